"""Columns that are not assets, and headings that say more than a name."""

import numpy as np
import pandas as pd
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import ReadOptions, read_returns

DATES = pd.bdate_range("2024-01-01", periods=40, name="date")
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 4e-4, (40, 2)), DATES, ["A", "B"])
PRICES = 50 * (1 + RETURNS).cumprod()
LONG = PRICES.rename_axis(columns="tic").stack().to_frame("closeadj")


@pytest.mark.parametrize(
    "table",
    [
        PRICES.add_suffix("_Close").join((1e6 + 0 * PRICES).add_suffix("_Volume")),
        (PRICES + 9).add_suffix(".Close").join(PRICES.add_suffix(".Adjusted")),
        (PRICES + 9).add_prefix("Close_").join(PRICES.add_prefix("Adj Close_")),
        PRICES.assign(Year=2024, id=range(1, 41)),
        LONG.assign(close=LONG["closeadj"] + 9),
        100 * RETURNS.iloc[1:].add_suffix(" (%)"),
    ],
)
def test_each_gives_the_clean_returns(saved, table):
    returns = read_returns(saved(table.to_csv()))
    assert list(returns) == ["A", "B"]
    np.testing.assert_allclose(returns, RETURNS.iloc[1:], atol=1e-14)


def test_daily_closes_at_different_hours_are_refused(saved):
    later = PRICES["B"].set_axis(DATES + pd.Timedelta(hours=5))
    with pytest.raises(InputError, match="different hours"):
        read_returns(saved(PRICES[["A"]].join(later, how="outer").to_csv()))


def test_a_long_file_with_an_unknown_heading_is_told_which_to_use(saved):
    with pytest.raises(InputError, match="'ticker'"):
        read_returns(saved(LONG.rename_axis(["date", "stock"]).to_csv()))


def test_gross_returns_are_not_sent_on_as_prices(saved):
    with pytest.raises(InputError, match="subtract 1"):
        read_returns(saved((1 + RETURNS).to_csv()), ReadOptions(kind="returns"))
