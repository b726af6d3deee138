"""The commands and the Python calls are the same."""

import pandas as pd
import pytest

import fbdev
from fbdev.portfolio.files import InputWarning

FLAGS = "cash.csv --json --holdings held.csv --benchmark equal --upper 20% --max-turnover 10%"
SETTINGS = {"benchmark": "equal", "upper": 0.2, "max_turnover": 0.1}
HELD = pd.Series({"OAK": 0.5, "ELM": 0.4}, name="weight").rename_axis("asset")


@pytest.fixture
def returns(command):
    prices = pd.read_csv("prices.csv", index_col=0).iloc[-300:].dropna(axis=1)
    prices["Cash"] = [1.0001**row for row in range(300)]
    prices.to_csv("cash.csv")
    HELD.to_csv("held.csv")
    return prices.pct_change()


def assert_same(summary, printed):
    for key in summary.keys() - {"solver_seconds", "binding", "gap"}:
        assert summary[key] == pytest.approx(printed[key], abs=1e-9), key


def test_solve_approaches_limits_as_rebalance_does(command, returns):
    assert "--approach" in command(f"solve {FLAGS}").err
    outcome = command(f"solve {FLAGS} --approach")
    with pytest.warns(InputWarning, match="towards the limits"):
        result = fbdev.rebalance(returns, holdings=HELD, approach=True, **SETTINGS)
    assert_same(result.summary(), outcome.json)
    assert outcome.status == 0
    assert result.weights[HELD.index].sum() == pytest.approx(0.8)


def test_a_backtest_at_month_ends_is_the_same(command, returns):
    printed = command(f"backtest {FLAGS} --every ME --risk-free 2% --no-plot").json
    result = fbdev.backtest(returns, holdings=HELD, every="ME", risk_free=0.02, **SETTINGS)
    assert_same(result.summary(), printed)
    assert printed["start"] == "2023-05-31"
