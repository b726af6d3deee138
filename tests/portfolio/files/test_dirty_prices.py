"""Generated histories with the faults of real exports."""

import numpy as np
import pandas as pd
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import InputWarning, ReadOptions, prices_at, read_returns
from fbdev.portfolio.history import History, infer_periods_per_year

pytestmark = pytest.mark.filterwarnings("error::fbdev.portfolio.files.InputWarning")

NAMES = ["AAA", "BBB", "CCC", "DDD"]
GERMAN = ["Eröffnung", "Hoch", "Tief", "Schluss", "Umsatz"]


def market(seed=0, rows=120):
    rng = np.random.default_rng(seed)
    moves = 0.008 * rng.standard_t(5, (rows, 1)) + 0.01 * rng.standard_t(5, (rows, 4))
    dates = pd.bdate_range("2023-01-02", periods=rows, name="date")
    return pd.DataFrame(rng.uniform(20, 300, 4) * np.exp(moves.cumsum(0)), dates, NAMES).round(2)


def bars(seed, headings, rows=60):
    """Open, high, low, close and volume, from twenty trades a day."""
    rng = np.random.default_rng(seed)
    day = 50 * np.exp(rng.normal(0, 0.004, 20 * rows).cumsum()).reshape(rows, 20)
    columns = [day[:, 0], day.max(1), day.min(1), day[:, -1], rng.lognormal(13, 0.4, rows).round()]
    return pd.DataFrame(np.transpose(columns), market(rows=rows).index, headings).round(2)


def assert_returns(returns, prices):
    assert list(returns.columns) == list(prices.columns)
    np.testing.assert_allclose(returns, prices.pct_change()[1:], atol=1e-14)


@pytest.mark.parametrize("rows", [10, 25, 300])
def test_clean_histories_are_whole_and_quiet(saved, rows):
    for seed in range(15):
        prices = market(seed, rows)
        prices = 100 * prices / prices.iloc[0] if seed % 2 else prices
        assert_returns(read_returns(saved(prices.to_csv())), prices)


@pytest.mark.parametrize("factor", [1000, 100, 10, 2, 0.1, 0.01])
@pytest.mark.parametrize("row", [0, 1, 57, 119])
def test_a_wrong_price_is_named_once_and_kept(saved, factor, row):
    prices = market(row)
    prices.iloc[row, 2] *= factor
    with pytest.warns(InputWarning, match=f"CCC.*{prices.index[row].date()}") as issued:
        returns = read_returns(saved(prices.to_csv()))
    assert returns.attrs["warnings"] == [str(issued[0].message)]
    assert_returns(returns, prices)


@pytest.mark.parametrize("factor", [2 / 3, 1 / 2, 1 / 3, 1 / 20, 1.7, 10])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_an_unadjusted_split_is_named(saved, factor, kind):
    prices = market(1)
    prices.iloc[80:, 0] *= factor
    table = prices if kind == "prices" else prices.pct_change()[1:]
    with pytest.warns(InputWarning, match=f"AAA.*{prices.index[80].date()}.*split"):
        read_returns(saved(table.to_csv()))


def test_a_large_move_in_a_crisis_is_no_fault(saved):
    returns = market().pct_change()[1:]
    returns.iloc[40:80] *= 8
    returns.iloc[60, 1] = -0.45
    assert read_returns(saved(returns.to_csv())).attrs["warnings"] == []


@pytest.mark.parametrize(("start", "length"), [(0, 30), (40, 10), (19, 100)])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_a_frozen_price_is_a_gap(saved, start, length, kind):
    prices = market(2)
    prices.iloc[start : start + length + 1, 3] = prices.iloc[start, 3]
    table = prices if kind == "prices" else prices.pct_change()[1:]
    with pytest.warns(
        InputWarning, match=f"DDD.*{length} rows from {prices.index[start + 1].date()}"
    ):
        returns = read_returns(saved(table.to_csv()))
    gaps = np.argwhere(np.isnan(History.from_frames(returns).returns))
    assert gaps.tolist() == [[row, 3] for row in range(start, start + length)]


def test_cash_holidays_and_coarse_ticks_are_not_frozen(saved):
    prices = market(3, 300)
    prices.iloc[100:108] = prices.iloc[100]
    prices["Cash"] = 1.0
    prices["Bills"] = 100 * np.cumprod(1 + 1e-4 * (np.arange(300) > 150))
    prices["Penny"] = (0.4 * prices["AAA"] / prices["AAA"].iloc[0]).round(2)
    assert_returns(read_returns(saved(prices.to_csv())), prices)


def test_a_frame_from_python_is_screened_too():
    returns = market().pct_change()[1:]
    returns.iloc[50, 1] = 9.0
    with pytest.warns(InputWarning, match=f"BBB.*{returns.index[50].date()}"):
        History.from_frames(returns)


def test_rows_per_year_follow_the_trading_hours():
    hours = pd.date_range("2023-01-02 05:00", periods=1000, freq="h")
    weekdays = hours[hours.day_of_week < 5]
    assert infer_periods_per_year(hours) == 8766
    assert infer_periods_per_year(hours[::4]) == 8766 / 4
    assert infer_periods_per_year(hours.delete(slice(100, 170))) == 8766
    assert infer_periods_per_year(weekdays) == 24 * 252
    assert infer_periods_per_year(weekdays[(weekdays.hour > 9) & (weekdays.hour < 17)]) == 7 * 252


def test_a_column_headed_volume_is_skipped_with_a_note(saved):
    prices = market(rows=60)
    returns = read_returns(saved(prices.assign(Volume=bars(0, GERMAN)["Umsatz"]).to_csv()))
    assert_returns(returns, prices)
    assert "'Volume'" in returns.attrs["notes"][0]


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("position", range(5))
def test_volume_shows_in_the_numbers(saved, unit, position):
    prices = market(position, 300)
    table = prices.copy()
    table.insert(position, "出来高", bars(position, GERMAN, 300)["Umsatz"] / unit)
    with pytest.warns(InputWarning, match="skipped '出来高' as volume"):
        assert_returns(read_returns(saved(table.to_csv())), prices)


def test_a_volume_that_falls_back_slowly_is_kept_with_a_warning(saved):
    steps = np.random.default_rng(0).normal(0, 0.25, 120)
    millions = 2.5 * np.exp(np.convolve(steps, 0.8 ** np.arange(30))[:120])
    with pytest.warns(InputWarning, match="'Z' moves over 5 times as much"):
        assert "Z" in read_returns(saved(market().assign(Z=millions).to_csv()))
    wild_stock = market().assign(Z=50 * np.exp(0.6 * steps.cumsum()))
    assert read_returns(saved(wild_stock.to_csv())).attrs["warnings"] == []


def test_a_file_named_after_a_ticker_names_its_asset(saved):
    headings = {"BMW.csv": "KURS", "export.csv": "SAP", "IBM_US.csv": "IBM"}
    files = [saved(market()["AAA"].rename(text).to_csv(), name) for name, text in headings.items()]
    assert list(read_returns(files)) == ["BMW", "SAP", "IBM"]


def test_field_all_keeps_every_column(saved):
    table = bars(0, GERMAN).iloc[:, :4]
    assert_returns(read_returns(saved(table.to_csv()), ReadOptions(field="all")), table)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rows", [25, 200])
def test_one_assets_high_and_low_show_in_any_language_and_order(saved, seed, rows):
    order = np.random.default_rng(seed).permutation(5)
    first, second = bars(seed, GERMAN, rows), bars(seed + 9, list("始高安終量"), rows)
    files = [
        saved(first.iloc[:, order].to_csv(), "SAP.csv"),
        saved(second[::-1].to_csv(), "7203.T.csv"),
    ]
    with pytest.raises(InputError, match="describe one asset"):
        read_returns(files[0])
    assert_returns(
        read_returns(files), pd.DataFrame({"SAP": first["Schluss"], "7203.T": second["終"]})
    )


def test_an_unknown_field_is_refused(saved):
    with pytest.raises(InputError, match="no field 'Nonsense'"):
        read_returns(saved(market().to_csv()), ReadOptions(field="Nonsense"))


def test_files_are_joined_by_date_not_by_row(saved):
    prices = market()
    late = prices["BBB"].rename("Close")[30:].drop(prices.index[50])
    files = [saved(prices["AAA"].rename("Close").to_csv(), "A.csv"), saved(late.to_csv(), "B.csv")]
    returns = read_returns(files)
    np.testing.assert_allclose(returns["A"], prices["AAA"].pct_change()[1:], atol=1e-14)
    pd.testing.assert_series_equal(
        returns["B"].dropna(), late.pct_change()[1:], check_names=False, check_index_type=False
    )
    np.testing.assert_allclose(prices_at(returns, 69), prices.iloc[70, :2])


def test_files_that_do_not_belong_together_are_named(saved):
    prices = market()
    first = saved(prices[["AAA", "BBB"]].to_csv(), "first.csv")
    for cause, table in {
        "both have the asset 'BBB'": prices[["BBB", "CCC"]].to_csv(),
        "second.csv holds returns": prices["CCC"].pct_change().to_csv(),
        "second.csv: it has no dates": prices["CCC"].to_csv(index=False),
    }.items():
        with pytest.raises(InputError, match=cause):
            read_returns([first, saved(table, "second.csv")])
    with pytest.warns(InputWarning, match="weekly.csv has only"):
        read_returns([first, saved(prices["CCC"][::5].to_csv(), "weekly.csv")])
