import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev


def table(name):
    return pd.read_csv(name, index_col=0)


def weights(outcome):
    assert outcome.status == 0, outcome.err
    return pd.Series(outcome.json["weights"])


def test_every_input_together_gives_the_answer_of_cvxpy(command):
    outcome = command(
        "solve prices.csv --json --window 300 --horizon 42 --risk-aversion 3 --lower=-2% "
        "--holdings holdings.csv --assets assets.csv --expected-returns expected_returns.csv "
        "--volumes volumes.csv --value 1e6 --max-group 30% --group-limit finance=20%: "
        "--max-turnover 0.5"
    )
    window, terms = table("prices.csv").pct_change().iloc[-300:], table("assets.csv")
    holdings = table("holdings.csv")["weight"].reindex(window.columns, fill_value=0).to_numpy()
    impact = window.std(ddof=0) * np.sqrt(1e6 / table("volumes.csv").iloc[-21:].mean())
    x = cp.Variable(12)
    trade = cp.abs(x - holdings)
    variance = cp.quad_form(x, window.cov(ddof=0).to_numpy())
    expected = table("expected_returns.csv")["expected_return"].to_numpy() @ x
    cost = terms["linear_cost"].to_numpy() @ trade + impact.to_numpy() @ trade**1.5
    groups = pd.get_dummies(terms["group"], dtype=float)
    limits = [cp.sum(x) == 1, x >= -0.02, x <= terms["upper"].to_numpy(), cp.sum(trade) <= 0.5]
    limits += [groups.to_numpy().T @ x <= 0.3, groups["Finance"].to_numpy() @ x >= 0.2]
    objective = 42 * (1.5 * variance - expected / 252) + cost
    cp.Problem(cp.Minimize(100 * objective), limits).solve("CLARABEL")

    assert_allclose(weights(outcome), x.value, atol=1e-4)
    figures = {
        "objective": objective.value,
        "cost": cost.value,
        "turnover": trade.value.sum(),
        "volatility": np.sqrt(252 * variance.value),
        "expected_return": expected.value,
    }
    assert {key: outcome.json[key] for key in figures} == pytest.approx(figures, rel=1e-3)


def test_the_report_prints_the_defaults_that_the_help_promises(command):
    report, manual = command("solve prices.csv").out, " ".join(command("solve --help").out.split())
    for printed, promised in [
        ("sample covariance", "(default: sample)"),
        ("window 500 rows", "(default: 500 if daily)"),
        ("risk aversion 5", "(default: 5)"),
        ("0.1 x the window's mean", "(default: 0.1)"),
        ("linear 5 bp", "(default: 0.0005)"),
        ("impact 0.005", "(default: 0.005)"),
    ]:
        assert printed in report
        assert promised in manual
    assert all(word in report for word in ("Trade", "Turnover", "Cost", "volatility", "gap"))


@pytest.mark.parametrize("name", ["trades.csv", "trades.tsv", "trades.xlsx"])
def test_a_trade_list_reads_back_as_holdings(command, name):
    first = weights(command("solve prices.csv --json --output", name))
    second = command("solve prices.csv --json --linear-cost 1 --holdings", name)
    assert_allclose(weights(second), first, atol=1e-15)
    assert second.json["turnover"] < 1e-14


def test_a_json_file_is_what_json_prints(command):
    outcome = command("solve prices.csv --json --output result.json")
    assert json.loads(Path("result.json").read_text()) == outcome.json
    assert outcome.json["converged"] is True
    assert 0 <= outcome.json["gap"] < 1e-8


def test_prices_and_their_returns_agree(command):
    table("prices.csv").pct_change().iloc[1:].to_csv("returns.csv")
    assert_allclose(
        weights(command("solve returns.csv --kind returns --json")),
        weights(command("solve prices.csv --kind prices --json")),
        atol=1e-7,
    )


def test_an_end_date_is_a_shorter_file(command):
    table("prices.csv").loc[:"2022-12-30"].to_csv("short.csv")
    cut = command("solve prices.csv --json --end 2022-12-30").json
    assert cut["date"] == "2022-12-30"
    assert cut["weights"] == command("solve short.csv --json").json["weights"]


def test_a_monthly_file_gets_monthly_defaults(command):
    prices = table("prices.csv")
    prices.set_axis(pd.to_datetime(prices.index)).resample("ME").last().to_csv("monthly.csv")
    report = command("solve monthly.csv").out
    assert "12 a year" in report
    assert "horizon 1," in report


@pytest.mark.parametrize("covariance", ["sample", "ledoit-wolf", "exponential", "factor"])
def test_more_assets_than_days_is_fine(command, covariance):
    result = weights(command("solve prices.csv --json --window 8 --covariance", covariance))
    assert result.sum() == pytest.approx(1, abs=1e-12)
    assert result.min() >= 0


def test_a_delisted_holding_is_kept_and_named(command):
    prices = table("prices.csv")
    prices.loc["2023-09-01":, ["ALDER", "OAK"]] = np.nan
    prices.to_csv("delisted.csv")
    outcome = command("solve delisted.csv --json --holdings holdings.csv")
    assert weights(outcome)[["ALDER", "OAK"]].tolist() == [0.1, 0.0]
    assert "Kept as held, with no recent return: ALDER" in outcome.err
    assert "Left out, with no recent return: OAK" in outcome.err


def test_a_weekend_market_beside_a_stock_leaves_its_yearly_figures_alone(command):
    prices = table("prices.csv")
    prices = prices.set_axis(pd.to_datetime(prices.index)).asfreq("D")
    prices.assign(COIN=1 + np.arange(len(prices)) / 1000).to_csv("mixed.csv")
    Path("alder.csv").write_text("asset,weight\nALDER,1\n")
    line = "solve --json --holdings alder.csv --window"
    alone = command(line, 500, "prices.csv", "--periods-per-year", 365 * 5 / 7).json
    mixed = command(line, 700, "mixed.csv").json
    for figure in ("volatility_before", "expected_return_before"):
        assert mixed[figure] == pytest.approx(alone[figure])


def test_holdings_in_money_give_the_value_for_impact(command):
    (1e8 * table("holdings.csv")).set_axis(["value"], axis=1).to_csv("money.csv")
    line = "solve prices.csv --json --volumes volumes.csv --holdings"
    assert_allclose(
        weights(command(line, "money.csv")),
        weights(command(line, "holdings.csv", "--value", "1e8")),
        atol=1e-7,
    )


def test_a_stated_impact_overrides_the_volumes_and_a_misspelt_column_is_named(command):
    terms = pd.DataFrame({"impact_cost": 0.005, "uper": 0.1}, table("assets.csv").index)
    terms.to_csv("terms.csv")
    outcome = command(
        "solve prices.csv --json --assets terms.csv --volumes volumes.csv --value 1e9"
    )
    assert_allclose(weights(outcome), weights(command("solve prices.csv --json")))
    assert "ignored uper" in outcome.err


def test_a_checkpoint_reaches_the_same_weights_by_its_own_route(command):
    slow = fbdev.Solver(gamma=0.05, splitting="two-resolvent", relative=True)
    fbdev.save(slow, "plain.safetensors")
    default = command("solve prices.csv --json")
    plain = command("solve prices.csv --json --checkpoint plain.safetensors")
    assert_allclose(weights(plain), weights(default), atol=1e-6)
    assert plain.json["iterations"] > default.json["iterations"]


def test_starting_from_cash_buys_everything(command):
    assert command("solve prices.csv --json --from-cash").json["turnover"] == pytest.approx(1)


def test_running_out_of_iterations_is_status_1(command):
    outcome = command("solve prices.csv --json --max-iterations 1")
    assert (outcome.status, outcome.json["converged"]) == (1, False)
    assert "NOT CONVERGED" in command("solve prices.csv --max-iterations 1").out


def test_the_defaults_are_the_market_workload(command, real_data):
    case = json.loads((real_data.parent / "reference/market_cases.json").read_text())["etf53"][0]
    file = real_data / "etf53_returns.csv"
    end = table(file).index[case["first_row"] + case["days"] - 1]
    result = weights(command("solve --json --no-cash --window", case["days"], "--end", end, file))
    assert_allclose(result, case["solution"], atol=1e-6)


@pytest.mark.parametrize(
    "name", ["dow28_returns.csv", "etf53_returns.csv", "late_listings_prices.csv"]
)
def test_real_files_need_no_flags(command, real_data, name):
    assert weights(command("solve --json", real_data / name)).sum() == pytest.approx(1, abs=1e-12)
