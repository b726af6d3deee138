"""Backtests whose limits drift out of reach, and what they pay for sales and shorts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev
from fbdev.errors import InputError
from fbdev.portfolio.backtest import backtest
from fbdev.portfolio.history import History
from fbdev.portfolio.strategy import Strategy

pytestmark = pytest.mark.filterwarnings("ignore::fbdev.support.doubts.InputWarning")
WINDOW, JUMP = 60, 65


def market(seed=0, jump=0.0):
    values = np.random.default_rng(seed).normal(0, 0.01, (90, 5))
    values[JUMP, 0] += jump
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=90), list("ABCDE"))


def run(returns, holdings=None, solve=None, **settings):
    strategy = Strategy(window=WINDOW, **settings)
    return backtest(History.from_frames(returns), strategy, solve, holdings=holdings)


def before_trading(result, returns):
    grown = result.strategy.weights.shift() * (1 + returns)
    return grown.div(grown.sum(axis=1), axis=0).loc[result.strategy.weights.index]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("cap", "step"), [({"max_turnover": 0.03}, 0.015), ({"max_trade": 0.02}, 0.02)]
)
def test_a_stock_that_jumps_is_sold_as_fast_as_the_cap_allows(seed, cap, step):
    returns = market(seed, jump=0.9)
    result = run(returns, upper=0.25, **cap)
    before, after, dates = (
        before_trading(result, returns),
        result.strategy.weights,
        result.out_of_reach.index,
    )
    assert result.failures.empty
    assert dates[0] == returns.index[JUMP]
    assert list(dates) == list(after.index[after.max(axis=1) > 0.25 + 1e-9])
    # Other stocks may drift over the bound meanwhile, and then share the turnover.
    sharing = list("ABCDE") if "max_turnover" in cap else ["A"]
    progress = (before.clip(0.25) - after.clip(0.25))[sharing].sum(axis=1)
    assert_allclose(progress[dates], step, atol=1e-8)
    assert (after <= before.clip(0.25) + 1e-9).iloc[1:].all(axis=None)
    assert result.strategy.turnover.max() <= cap.get("max_turnover", 1) + 1e-9
    assert result.strategy.weights.iloc[-1].max() <= 0.25 + 1e-9
    assert str(dates[0].date()) in result.notes[-1]


@pytest.mark.parametrize(
    ("settings", "excess"),
    [
        ({"groups": (fbdev.Group("AB", [0, 1], upper=0.3),)}, lambda w: w.A + w.B - 0.3),
        ({"exposures": (fbdev.Exposure("A", [2, 0, 0, 0, 0], 0.8, 0.8),)}, lambda w: w.A - 0.4),
        ({"max_leverage": 1.1}, lambda w: w.abs().sum(axis=1) - 1.1),
        ({"budget": (0.5, 0.7)}, lambda w: w.sum(axis=1) - 0.7),
    ],
)
def test_every_kind_of_limit_is_approached_from_the_first_day(settings, excess):
    holdings = np.array([0.6, 0.1, 0.3, 0.2, -0.2])
    result = run(market(), holdings, lower=-0.3, max_turnover=0.06, **settings)
    missed = excess(result.strategy.weights)
    assert result.failures.empty
    assert list(result.out_of_reach.index) == list(missed.index[missed > 1e-8])
    assert (missed[result.out_of_reach.index].diff().dropna() < 0).all()
    assert missed.iloc[0] > 0.1 > 1e-8 > missed.iloc[-1]
    assert result.strategy.turnover.max() <= 0.06 + 1e-9


def test_a_risk_cap_is_approached_too():
    returns = market()
    result = run(returns, np.eye(5)[0], max_turnover=0.1, max_risk=0.1)
    assert result.failures.empty
    assert "10% a year" in result.out_of_reach.iloc[0]
    last = returns.iloc[-WINDOW - 1 : -1] @ result.strategy.weights.iloc[-1]
    assert last.std(ddof=0) * 252**0.5 <= 0.1 + 1e-7


def test_a_storm_that_breaks_the_risk_cap_leads_to_the_least_risk():
    returns = market()
    returns.iloc[JUMP:] *= 5
    result = run(returns, max_risk=0.09)
    assert result.failures.empty
    assert result.out_of_reach.index[-1] == returns.index[-2]
    safest = np.linalg.solve(returns.iloc[-WINDOW - 1 : -1].cov(), np.ones(5))
    assert_allclose(result.strategy.weights.iloc[-1], safest / safest.sum(), atol=1e-6)


@pytest.mark.parametrize("limit", [{"upper": 0.1}, {"max_risk": 0.01}])
def test_limits_that_no_trading_meets_are_still_refused(limit):
    with pytest.raises(InputError, match="cannot be met"):
        run(market(), max_turnover=0.03, **limit)


def test_the_backtest_pays_what_the_optimiser_expects():
    expected = []

    def solve(problem, warm_start):
        solution = fbdev.solve(problem)
        expected.append(problem.cost(solution.x))
        return solution

    costs = {"linear_cost": 1e-5, "sell_cost": 4e-5, "impact_cost": 1e-4, "borrow_cost": 1e-5}
    result = run(market(), None, solve, horizon=1, mean_weight=1, lower=-0.5, **costs)
    assert result.strategy.weights.min(axis=None) < -0.1
    assert_allclose(result.strategy.cost, expected)


def test_shorts_pay_their_fee_on_every_row_that_they_are_held():
    holdings = np.array([0.6, 0.2, 0.2, 0.2, -0.2])
    strategy = Strategy(window=WINDOW, lower=-1, borrow_cost=21e-4, max_turnover=0)
    track = backtest(History.from_frames(market()), strategy, holdings=holdings, every=7).strategy
    assert_allclose(track.cost, -1e-4 * track.weights["E"], atol=1e-12)
