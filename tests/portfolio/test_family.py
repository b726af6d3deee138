import numpy as np
import pandas as pd
import pytest

import fbdev
from fbdev.families import generator, held_out
from fbdev.portfolio.family import Rebalancing
from fbdev.portfolio.generated.markets import TimeSplit


@pytest.mark.parametrize("case", [1, 2])
def test_the_real_file_gives_the_papers_cases(real_data, paper_case, case):
    family = Rebalancing(path=str(real_data / "etf53_returns.csv"), first_rows=[0])
    batches = held_out(family, 50, 0, "test")[f"Case {case}"]
    solutions = np.concatenate([batch.solutions for batch in batches])
    np.testing.assert_allclose(solutions, paper_case(case)[1]["solutions"], atol=1e-11)


@pytest.mark.parametrize("rows", [760, 1000, 2519])
def test_no_row_of_a_file_is_in_two_splits(rows):
    history = TimeSplit(np.zeros((rows, 2)), 220)
    train, validation, test = map(history.rows, ("train", "validation", "test"))
    assert train[0] == 0
    assert train[-1] + 220 <= validation[0]
    assert validation[-1] + 220 <= test[0]
    assert test[-1] + 220 == rows


def test_training_on_a_file_never_reads_its_later_rows(tmp_path):
    dates = pd.bdate_range("2020-01-01", periods=300)
    returns = pd.DataFrame(
        0.01 * np.random.default_rng(0).standard_normal((300, 4)), dates, list("ABCD")
    )
    returns.to_csv(tmp_path / "one.csv")
    returns.iloc[180:] *= -2
    returns.to_csv(tmp_path / "other.csv")
    one, other = (
        Rebalancing(path=str(tmp_path / name), days=30).sample(400, generator(0, "train"), "train")
        for name in ("one.csv", "other.csv")
    )
    np.testing.assert_array_equal(one.solutions, other.solutions)
    with pytest.raises(fbdev.InputError, match="too few"):
        Rebalancing(path=str(tmp_path / "one.csv")).sample(2, generator(0, "train"), "train")


def test_an_asset_with_a_gap_is_left_out_of_that_window_only():
    returns = np.ones((50, 3))
    returns[:10, 1] = np.nan
    history, rng = TimeSplit(returns, 20), np.random.default_rng(0)
    assert history.windows([5], None, rng).shape == (1, 20, 2)
    assert history.windows([10], None, rng).shape == (1, 20, 3)


def test_splits_steps_and_ranks_have_their_own_streams():
    keys = [
        ("train",),
        ("validation",),
        ("test",),
        ("train", 0, 0),
        ("train", 0, 1),
        ("train", 1, 0),
    ]
    assert len({generator(0, *key).random() for key in keys}) == len(keys)


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_a_doubtful_date_gets_a_warning_only_once_a_window_holds_it(tmp_path, recwarn, kind):
    returns = np.random.default_rng(0).normal(0, 0.01, (300, 3))
    returns[100, 0], returns[200:220, 1] = -0.5, 0
    values = np.vstack([np.ones(3), 1 + returns]).cumprod(0) if kind == "prices" else returns
    dates = pd.bdate_range("2020-01-01", periods=len(values))
    pd.DataFrame(values, dates, list("ABC")).to_csv(tmp_path / "file.csv")

    def warned(row):
        recwarn.clear()
        family = Rebalancing(path=str(tmp_path / "file.csv"), days=30, first_rows=[row])
        family.cases(11, generator(0, "test"), "test")  # two batches of the same 50 rows
        return [str(each.message).split()[1] for each in recwarn]

    assert [warned(row) for row in (50, 51, 101, 219, 220)] == [[], ["A"], [], ["B"], []]
