"""Cash in both commands, and trade lists in money and shares."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev

EAGER = "--expected-returns eager.csv --from-cash --max-turnover 8% --linear-cost 10bp"


@pytest.fixture
def prices(command):
    """Four generated stocks and a deposit, saved as five.csv."""
    moves = np.random.default_rng(0).normal(0, 0.01, (120, 5))
    moves[:, 4] = np.linspace(1e-4, 2e-4, 120)
    dates = pd.bdate_range("2023-01-02", periods=120, name="date")
    frame = pd.DataFrame(100 * np.exp(moves.cumsum(0)), dates, [*"ABCD", "Cash"])
    frame.to_csv("five.csv")
    Path("eager.csv").write_text("asset,expected_return\nA,0.3\nB,0.3\nC,0.3\nD,0.3")
    return frame


@pytest.mark.parametrize("covariance", ["sample", "ledoit-wolf", "exponential", "factor"])
def test_a_cap_of_8_percent_buys_8_percent_and_pays_for_that_alone(command, prices, covariance):
    flags = f"five.csv --json {EAGER} --impact-cost 0 --upper 5% --covariance {covariance}"
    result = command(f"solve {flags}").json
    assert result["weights"]["Cash"] == result["cash"] == pytest.approx(0.92)
    assert (result["turnover"], result["cost"]) == pytest.approx((0.08, 0.8e-4))
    assert command(f"backtest {flags} --no-plot --every 30 -o days.csv").status == 0
    first = pd.read_csv("days.csv").iloc[0]
    assert first[["turnover", "cost", "cash"]].tolist() == pytest.approx([0.08, 0.8e-4, 0.92])


def test_cash_is_a_riskless_free_asset_that_groups_may_count(command, prices):
    Path("terms.csv").write_text("asset,group,lower\nA,safe,\nB,x,\nCash,safe,10%")
    outcome = command(
        "solve five.csv --json --assets terms.csv --group-limit safe=:45% --mean-weight 1"
    )
    returns, x = prices.pct_change().iloc[1:], cp.Variable(5)
    trade = cp.abs(x[:4] - 0.25)
    risk = cp.quad_form(x[:4], returns.iloc[:, :4].cov(ddof=0).to_numpy())
    objective = 21 * (2.5 * risk - returns.mean().to_numpy() @ x)
    objective += 5e-4 * cp.sum(trade) + 5e-3 * cp.sum(trade**1.5)
    limits = [cp.sum(x) == 1, x >= 0, x[4] >= 0.1, x[0] + x[4] <= 0.45]
    cp.Problem(cp.Minimize(100 * objective), limits).solve("CLARABEL")
    assert_allclose(list(outcome.json["weights"].values()), x.value, atol=1e-4)
    assert outcome.json["objective"] == pytest.approx(objective.value, abs=1e-8)
    assert outcome.json["groups"]["safe"]["after"] == pytest.approx(x.value[[0, 4]].sum(), abs=1e-4)
    assert "Cash is taken as cash" in outcome.err


def test_cash_earns_its_return_in_a_backtest(command, prices):
    command("backtest five.csv --no-plot --from-cash --budget 0 --window 60 -o days.csv")
    wealth = pd.read_csv("days.csv")["wealth"]
    assert_allclose(wealth, prices["Cash"].iloc[60:] / prices["Cash"].iloc[60])


def test_recognising_cash_takes_a_name_and_no_risk(command, prices):
    prices.set_axis(["CASH", *"BCD", "Bills"], axis=1).to_csv("bank.csv")
    outcome = command("solve bank.csv --json")
    assert (outcome.json["cash"], "Hardly any risk in Bills" in outcome.err) == (0, True)
    named = command("solve bank.csv --json --cash bills").json
    assert named["cash"] == named["weights"]["Bills"] > 0
    assert "volatility of" in command("solve bank.csv --json --cash CASH").json["warnings"][0]
    assert command("solve five.csv --json --no-cash").json["cash"] == 0
    assert "did you mean 'Bills'" in command("solve bank.csv --cash Bill").err


def test_a_solver_that_cannot_hold_cash_still_solves_the_file(command, prices):
    fbdev.save(fbdev.Solver(splitting="two-resolvent", relative=True), "plain.safetensors")
    outcome = command("solve five.csv --checkpoint plain.safetensors")
    assert (outcome.status, "like any asset" in outcome.err) == (0, True)


@pytest.mark.parametrize(
    ("file", "text", "flags"),
    [
        ("five.csv", "asset,value\nA,600\nCash,400", ""),
        ("five.csv", "asset,value\nA,600\nSweep account,400", ""),
        ("five.csv", "asset,weight\nA,0.6", ""),
        ("five.csv", "asset,shares,price\nA,6,100\nCash,400,", ""),
        ("prices.csv", "asset,value\nOAK,600\nPiggy,400", "--cash Piggy"),
        ("prices.csv", "asset,value\nOAK,600\nCash,400", "--budget 0:1"),
    ],
)
def test_cash_in_the_holdings_may_stay(command, prices, file, text, flags):
    Path("held.csv").write_text(text)
    result = command(f"solve {file} --json --holdings held.csv --max-turnover 0 {flags}").json
    assert (result["cash_before"], result["cash"]) == pytest.approx((0.4, 0.4))
    assert not any(np.round(list(result["trades"].values()), 12))


def test_a_misspelt_cash_row_is_refused(command):
    outcome = command("solve prices.csv --holdings holdings.csv --cash Piggy")
    assert (outcome.status, "neither a column nor a holding" in outcome.err) == (2, True)


@pytest.mark.parametrize("name", ["trades.csv", "trades.xlsx"])
def test_whole_shares_never_overspend_and_the_list_reads_back(command, prices, name):
    Path("held.csv").write_text("asset,shares\nA,70\nB,31\nCash,5000")
    Path("views.csv").write_text("asset,expected_return\nA,-0.5\nB,0.03\nC,0.06\nD,0.04")
    result = command(
        "solve five.csv --json --holdings held.csv --holdings-units shares "
        f"--expected-returns views.csv -o {name}"
    ).json
    last, shares = prices.iloc[-1, :4], pd.Series(result["trade_shares"])
    value = last @ [70, 31, 0, 0] + 5000
    assert shares["A"] == -70
    assert all(type(count) is int for count in result["trade_shares"].values())
    left = value * pd.Series(result["trades"])[:4] - shares * last
    assert ((left > -1e-6) & (left < last)).all()
    assert result["rounding_cash"] == pytest.approx(left.sum())
    assert 5000 - shares @ last == pytest.approx(value * result["cash"] + left.sum())
    again = command(f"solve five.csv --json --holdings {name} --max-turnover 0").json
    assert (again["weights"], again["warnings"]) == (pytest.approx(result["weights"]), [])


@pytest.mark.parametrize("file", ["five.csv", "returns.csv"])
@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Amount,Price\nA,100,500.50\nB,900,2.25",
        "Account,Symbol,Shares,Price,Value\n1,A,60,7.5,450\n2,A,40,7.5,300\n1,B,900,2.25,2025",
        "Symbol,Shares,Price,Value (EUR)\nA,100,500.50,46046\nB,900,2.25,2025",
    ],
)
def test_a_sale_counts_shares_at_the_statements_own_prices(command, prices, file, text):
    prices.pct_change().iloc[1:].to_csv("returns.csv")
    Path("held.csv").write_text(text)
    Path("banned.csv").write_text("asset,upper\nA,0\nB,0")
    outcome = command(f"solve {file} --json --holdings held.csv --assets banned.csv")
    shares = outcome.json["trade_shares"]
    assert (shares["A"], shares["B"]) == (-100, -900)
    assert ("at the holdings' prices" in outcome.err) == (file == "five.csv")


def test_a_row_of_cash_may_be_spent_but_is_not_added_to(command):
    Path("held.csv").write_text("asset,value\nOAK,600\nELM,300\nKAS (EUR),100")
    Path("gloom.csv").write_text("asset,expected_return\nOAK,-0.5\nELM,-0.5")
    line = "solve prices.csv --json --holdings held.csv --expected-returns gloom.csv"
    outcome = command(f"{line} -o trades.csv")
    assert outcome.json["weights"]["Cash"] == pytest.approx(0.1)
    assert outcome.json["trades"]["Cash"] == 0
    assert "10.00% in cash is the asset Cash" in outcome.err
    assert command(f"{line} --budget 0:1").json["weights"]["Cash"] > 0.5
    assert command(f"{line} --no-cash").json["cash"] == 0
    again = command("solve prices.csv --json --holdings trades.csv --max-turnover 0").json
    assert again["weights"] == pytest.approx(outcome.json["weights"])


def test_a_statement_of_cash_alone_is_invested_within_the_cap(command, prices):
    prices.drop(columns="Cash").to_csv("four.csv")
    Path("held.csv").write_text("asset,value\nCash,10000")
    flags = f"four.csv --json {EAGER.replace('--from-cash', '--holdings held.csv')} --impact-cost 0"
    result = command(f"solve {flags}").json
    assert (result["weights"]["Cash"], result["cost"]) == pytest.approx((0.92, 0.8e-4))
    command(f"backtest {flags} --no-plot -o days.csv")
    assert pd.read_csv("days.csv")["turnover"].max() == pytest.approx(0.08)


def test_a_stock_named_cash_is_not_the_statements_cash(command, prices):
    prices.iloc[:, :4].set_axis(["CASH", *"BCD"], axis=1).to_csv("bank.csv")
    Path("held.csv").write_text("asset,value\nCASH,600\nB,300\nSweep account,100")
    result = command("solve bank.csv --json --holdings held.csv --max-turnover 0").json
    assert list(result["weights"].values()) == pytest.approx([0.6, 0.3, 0, 0, 0.1])
