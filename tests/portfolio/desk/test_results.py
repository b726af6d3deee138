"""What `rebalance` and `backtest` give back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev
from fbdev.portfolio.files import InputWarning


@pytest.mark.parametrize(
    "limits",
    [
        {"upper": 0.3, "max_turnover": 0.05},
        {"upper": 0.3, "max_trade": 0.02},
        {"max_risk": 0.19, "max_turnover": 0.03},
        {"max_risk": 0.2, "upper": 0.4, "max_turnover": 0.05, "budget": (0.9, 1)},
    ],
)
def test_approaching_limits_live_repeats_the_backtests_trades(returns, limits):
    held, settings = pd.Series({"A": 0.85, "B": 0.1}), {"window": 100, **limits}
    tested = fbdev.backtest(returns.iloc[:104], holdings=held, **settings)
    assert len(tested.out_of_reach) == 4
    with pytest.raises(fbdev.InputError, match="cannot be met"):
        fbdev.rebalance(returns.iloc[:100], holdings=held, **settings)
    for row, day in enumerate(tested.weights.index, 100):
        with pytest.warns(InputWarning, match="towards the limits"):
            live = fbdev.rebalance(returns.loc[:day], holdings=held, approach=True, **settings)
        assert_allclose(live.weights, tested.weights.loc[day], atol=1e-6)
        assert live.out_of_reach in " ".join(repr(live).split())
        gains = live.weights * returns.iloc[row]
        held = (live.weights + gains) / (1 + gains.sum())


@pytest.mark.parametrize("seed", range(6))
def test_the_limits_that_whole_shares_break_are_reported(returns, seed):
    rng = np.random.default_rng(seed)
    prices = pd.Series(rng.uniform(50, 400, 4), returns.columns)
    held, beta = pd.Series(rng.dirichlet(np.ones(4)), returns.columns), np.array([2, 1, 0.5, 0])
    result = fbdev.rebalance(
        returns,
        holdings=held,
        prices=prices,
        value=1e5,
        budget=(0.9, 1),
        risk_aversion=100,
        lower={"D": 0.3},
        groups=[fbdev.Group("AB", ["A", "B"], lower=0.55)],
        exposures=[fbdev.Exposure("beta", beta, lower=1.0)],
    )
    filled = held + result.trades["trade_shares"].astype(float) * prices / 1e5
    values = {"D": filled["D"], "AB": filled[:2].sum(), "beta": beta @ filled}
    values["the budget"], floors = (
        filled.sum(),
        {"D": 0.3, "AB": 0.55, "beta": 1, "the budget": 0.9},
    )
    broken = {name: value for name, value in values.items() if value < floors[name]}
    reported = {each["name"]: each["value"] for each in result.summary()["rounding_breaches"]}
    assert len(broken) >= 2
    assert reported == pytest.approx(broken)
    assert f"D at {100 * filled['D']:.4f}"[:9] in " ".join(repr(result).split())


def test_rounding_that_breaks_nothing_is_not_mentioned(returns):
    result = fbdev.rebalance(returns, holdings=0, prices=np.full(4, 77.7), value=1e5, upper=0.9)
    assert result.summary()["rounding_cash"] > 0
    assert "Rounding" not in repr(result)


def test_the_active_return_is_the_return_over_the_benchmarks(returns, tmp_path):
    index, views = pd.Series({"B": 0.7, "D": 0.3}), pd.Series([0.2, 0, 0.1, 0], returns.columns)
    result = fbdev.backtest(returns, benchmark=index, forecasts=views, every="W")
    active = (result.daily["wealth"].pct_change() - returns[index.index] @ index).dropna()
    assert_allclose(result.daily["active_return"].iloc[1:], active, atol=1e-14)
    assert result.performance.loc["active_return", "strategy"] == pytest.approx(252 * active.mean())
    assert f"{252 * active.mean():.2%}" in repr(result)
    drawn = result.plot().axes[2].lines[-1].get_ydata()
    assert_allclose(drawn, result.daily["wealth"] / result.daily["benchmark_wealth"] - 1)

    today = fbdev.rebalance(returns, benchmark=index, forecasts=views)
    assert today.summary()["active_return"] == pytest.approx(today.weights @ views)
    bars = today.plot(tmp_path / "trades.svg").axes[0].containers[1]
    assert_allclose(sorted(bars.datavalues), sorted(today.weights))
    assert "Benchmark" in (tmp_path / "trades.svg").read_text()


def test_a_group_without_limits_is_reported(returns):
    result = fbdev.rebalance(returns, groups=[fbdev.Group("AB", ["A", "B"])])
    assert result.sums.loc["AB", ["before", "after"]].tolist() == pytest.approx(
        [0.5, result.weights[:2].sum()]
    )
