"""Soft limits, CVaR, the Sharpe ratio and the frontier, from the commands."""

import numpy as np
import pandas as pd
import pytest

import fbdev


@pytest.fixture
def returns(command):
    prices = pd.read_csv("prices.csv", index_col=0).iloc[-101:].dropna(axis=1).iloc[:, :6]
    prices.to_csv("six.csv")
    pd.DataFrame({"sector": list("aabbcc")}, prices.columns.rename("asset")).to_csv("sectors.csv")
    return prices.pct_change().dropna()


def tail_loss(returns, weights):
    return -(returns @ pd.Series(weights)).nsmallest(len(returns) // 10).mean()


def test_the_windows_returns_are_the_scenarios(command, returns):
    free = tail_loss(returns, command("solve six.csv --json").json["weights"])
    capped = command(f"solve six.csv --json --cvar-level 90% --max-cvar {0.97 * free}").json
    assert tail_loss(returns, capped["weights"]) == pytest.approx(0.97 * free)
    assert capped["cvar"] == pytest.approx(0.97 * free)
    assert "max_cvar" in capped["binding"]
    assert "mean loss" in command("solve six.csv --cvar-aversion 1").out
    assert "least possible CVaR" in command("solve six.csv --max-cvar 1bp").err
    assert "--cvar-level needs" in command("solve six.csv --cvar-level 90%").err


def test_trades_go_towards_a_cvar_cap_that_is_out_of_reach(command, returns):
    flags = "solve six.csv --json --cvar-level 90% --approach --max-turnover 1% --max-cvar"
    equal = tail_loss(returns, dict.fromkeys(returns, 1 / 6))
    summary = command(f"{flags} {0.9 * equal}").json
    assert "max_cvar" in summary["out_of_reach"]
    assert 0.9 * equal < summary["cvar"] < equal
    assert summary["turnover"] == pytest.approx(0.01)


def test_a_penalty_lets_a_limit_bend_and_the_reports_say_how_far(command, returns):
    flags = "six.csv --assets sectors.csv --max-group 30%"
    assert "add up to 90%" in command(f"solve {flags}").err
    summary = command(f"solve {flags} --penalty B=1 --json").json
    assert summary["breaches"] == {"b": pytest.approx(0.1)}
    assert "b by 10%" in command(f"solve {flags} --penalty b=1").out
    assert "z has no limit" in command(f"solve {flags} --penalty z=1").err
    # The hard limits are out of reach at first, and widening them must keep the soft one.
    past = command(f"backtest {flags} --penalty b=1 --max-turnover 5% --every 10 --no-plot --json")
    assert past.json["out_of_reach"]
    assert past.json["breaches"]["b"] >= 0.1 - 1e-9


def test_no_point_of_the_frontier_has_a_greater_sharpe_ratio(command, returns, tmp_path):
    flags = "six.csv --max-sharpe --risk-free -3% --upper 50% --mean-weight 1 --json"
    summary = command(f"solve {flags} --frontier --points 40 --plot frontier.svg").json
    points = pd.DataFrame(summary["frontier"]["points"])
    ratios = (points["return"] + 0.03) / points["risk"]
    assert 0.99 * summary["sharpe_ratio"] < ratios.max() <= summary["sharpe_ratio"] + 1e-9
    assert summary["frontier"]["holdings"]["risk"] == pytest.approx(summary["volatility_before"])
    assert (tmp_path / "frontier.svg").exists()
    assert "No portfolio beats" in command("solve six.csv --max-sharpe --risk-free 45%").err


def test_a_backtest_trades_as_a_rebalancing_does(returns):
    settings = {"max_sharpe": True, "risk_free": -0.3, "max_cvar": 0.1, "window": 60}
    past = fbdev.backtest(returns, every=20, **settings)
    first = fbdev.rebalance(returns.iloc[:60], **settings)
    assert past.failures.empty
    assert "sharpe_ratio" in first.summary()
    np.testing.assert_allclose(past.weights.iloc[0], first.weights, atol=1e-7)
