"""Calendars, starts and dated forecasts."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev
from fbdev.portfolio.files import InputWarning


def traded(returns, **options):
    result = fbdev.backtest(returns, window=40, **options)
    days = result.solves.index
    assert not result.strategy.turnover.drop(days).any()
    return [f"{day:%m-%d}" for day in days]


INDEXES = {
    "dates": lambda index: index,
    "closes in New York": lambda index: (index + pd.Timedelta("16h")).tz_localize("US/Eastern"),
    "text": lambda index: index.strftime("%Y-%m-%d"),
    "periods": lambda index: index.to_period("D"),
}


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize(
    ("options", "days"),
    [
        ({"every": "ME"}, "02-28 03-31 04-29 05-29 06-30 07-31"),
        ({"every": "MS"}, "03-02 04-01 05-01 06-01 07-01 08-03"),
        ({"every": "QE", "start": "2020-03-14"}, "03-16 03-31 06-30"),
        ({"every": 30, "start": date(2020, 6, 1)}, "06-01 07-13"),
        ({"every": ["2020-07-04", "2020-01-05", "2020-04-01", "2021-01-01"]}, "04-01 07-03"),
    ],
)
def test_a_calendar_trades_on_its_rows(returns, kind, options, days):
    returns = returns.drop(pd.Timestamp("2020-04-30"))
    assert traded(returns.set_axis(INDEXES[kind](returns.index)), **options) == days.split()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"every": "monthly"}, "no calendar"),
        ({"every": 2.5}, "no calendar"),
        ({"every": 0}, "at least 1"),
        ({"every": "YE"}, "has no date"),
        ({"every": [50, 60]}, "takes dates"),
        ({"start": "June"}, "takes dates|not full until"),
        ({"start": "2020-01-10"}, "not full until 2020-02-25"),
    ],
)
def test_a_bad_calendar_or_start_is_refused(returns, options, cause):
    with pytest.raises(fbdev.InputError, match=cause):
        traded(returns, **options)


def test_a_calendar_needs_dates(returns):
    with pytest.raises(fbdev.InputError, match="with dates"):
        traded(returns.reset_index(drop=True), every="ME")


def forecasts_like(returns, step):
    return pd.DataFrame(0.05, returns.index[::step], returns.columns)


@pytest.mark.parametrize("step", [1, 5, 21])
@pytest.mark.parametrize("run", [fbdev.rebalance, fbdev.backtest])
def test_missing_and_stale_forecasts_are_named(returns, step, run):
    forecasts = forecasts_like(returns, step)
    run(returns, forecasts=forecasts)
    with pytest.warns(InputWarning, match="no forecast for 'C', so 0.1 x the window's mean"):
        run(returns, forecasts=forecasts.drop(columns="C"))
    forecasts.loc["2020-03-01":, "B"] = np.nan
    with pytest.warns(InputWarning, match=f"stop for B on {forecasts['B'].dropna().index[-1]:%F}"):
        run(returns, forecasts=forecasts)


def test_forecasts_that_start_after_the_first_trade_get_a_warning(returns):
    forecasts = forecasts_like(returns, 1)
    forecasts.loc[:"2020-04-14", "D"] = np.nan
    with pytest.warns(InputWarning, match="for 'D' start late.* as late as 2020-03-31"):
        traded(returns, forecasts=forecasts, every="ME")
    traded(returns, forecasts=forecasts, start="2020-04-15")


def test_staggered_forecasts_and_those_of_a_delisted_stock_are_in_order(returns):
    forecasts = forecasts_like(returns, 1).where(np.arange(160)[:, None] % 20 == [0, 5, 10, 15])
    returns.iloc[90:, 0] = forecasts.iloc[90:, 0] = np.nan
    assert len(traded(returns, forecasts=forecasts, every=10)) == 12


def test_a_series_of_forecasts_applies_at_every_date(returns):
    views = pd.Series({"D": 0.3, "C": 0.0, "B": 0.1, "A": -0.1})
    dated = forecasts_like(returns, 1) * 0 + views
    first, second = (fbdev.backtest(returns, forecasts=f, every=20) for f in (views, dated))
    assert_allclose(first.weights, second.weights)
    assert first.weights.iloc[-1].idxmax() == "D"
