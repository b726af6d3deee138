"""Every term of a mandate in both commands, from flags, columns and a file of settings."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev
from fbdev.portfolio.generated.mandates import Book

DAYS = 250
INDEX = "--assets assets.csv --benchmark benchmark.csv"


def write_mandate(name, returns, holdings, sectors):
    """Save one of the library's mandates as files, and give its problem as Python states it."""
    book = Book.of(returns, holdings, sectors)
    columns = {"sector": sectors, "beta": book.beta(0, 0)[0].loadings, "benchmark": book.equal}
    lines = {
        "index": "risk_aversion,50 group_band,3% exposure,beta=0.98:1.02 max_turnover,60% "
        "sell_cost,10bp",
        "130-30": f"lower,{-4 / book.n} upper,{book.top} borrow_cost,4bp max_leverage,130% "
        f"max_trade,{3 / book.n}",
    }[name]
    kept = list(columns) if name == "index" else ["sector"]
    pd.DataFrame(columns, returns.columns)[kept].rename_axis("asset").to_csv("terms.csv")
    pd.Series(holdings, returns.columns, name="weight").rename_axis("asset").to_csv("held.csv")
    shared = f"assets,terms.csv holdings,held.csv window,{len(returns)} budget,1"
    Path("terms.txt").write_text("\n".join(f"{shared} {lines}".split()))
    return fbdev.Portfolio(**book.terms(name))


@pytest.fixture
def returns(command):
    rng = np.random.default_rng(5)
    moves = rng.normal(0, 0.01, (DAYS + 30, 1)) * rng.uniform(0.5, 1.5, 20)
    moves += rng.normal(5e-4, 0.012, moves.shape)
    dates = pd.bdate_range("2020-01-01", periods=len(moves), name="date")
    frame = pd.DataFrame(moves, dates, [f"S{j}" for j in range(20)])
    frame.to_csv("returns.csv")
    return frame


@pytest.mark.parametrize("name", ["index", "130-30"])
def test_both_commands_agree_with_python(command, returns, name):
    holdings = np.random.default_rng(6).dirichlet(np.full(20, 3.0))
    problem = write_mandate(name, returns.iloc[:DAYS], holdings, np.arange(20) % 4)
    x = fbdev.solve(problem).x
    flags = "returns.csv --json --mandate terms.txt"
    result = command(f"solve {flags} --end {returns.index[DAYS - 1].date()}").json
    assert_allclose(list(result["weights"].values()), x, atol=1e-7)
    assert result["gross_exposure"] == pytest.approx(np.abs(x).sum())
    assert result["groups"]["1"]["before"] == pytest.approx(holdings[1::4].sum())
    assert result["groups"]["1"]["after"] == pytest.approx(x[1::4].sum())
    assert command(f"backtest {flags} --no-plot --weights weights.csv").json["converged"]
    assert_allclose(pd.read_csv("weights.csv", index_col=0).iloc[0], x, atol=1e-7)


@pytest.mark.parametrize("name", ["index", "130-30"])
def test_real_stocks_agree_with_python(command, real_data, name):
    windows = json.loads((real_data.parent / "reference/mandates.json").read_text())["windows"]
    window = next(window for window in windows if window["data"] == "sp431")
    first, days = window["first_row"], window["days"]
    table = pd.read_csv(real_data / "sp431_returns.csv.gz", index_col=0, nrows=first + days + 10)
    table.iloc[first:].to_parquet("sp431.parquet")
    rows = table.iloc[first : first + days, :431]
    x = [*fbdev.solve(write_mandate(name, rows, window["holdings"], window["sectors"])).x, 0]
    flags = "sp431.parquet --json --mandate terms.txt"
    result = command(f"solve {flags} --end {rows.index[-1]}").json
    assert_allclose(list(result["weights"].values()), x, atol=1e-7)
    assert command(f"backtest {flags} --every 5 --no-plot --weights weights.csv").json["converged"]
    assert_allclose(pd.read_csv("weights.csv", index_col=0).iloc[0], x, atol=1e-7)


def test_the_report_names_what_binds_and_the_tracking_error(command):
    flags = f"solve prices.csv {INDEX} --max-risk 1% --mean-weight 3 --group-band 1%"
    result, report = command(f"{flags} --json").json, command(flags).out
    index = pd.read_csv("benchmark.csv", index_col=0)["weight"]
    active = pd.Series(result["weights"]) - index
    assert result["tracking_error"] == pytest.approx(0.01)
    distances = active.groupby(pd.read_csv("assets.csv", index_col=0)["group"]).sum()
    assert distances.abs().max() == pytest.approx(0.01)
    tight = distances[distances.abs() > 0.01 - 1e-9]
    assert set(result["binding"]) - {"upper", "lower"} == {"max_risk", *tight.index}
    for group, distance in tight.items():
        assert f"{group} at its {'most' if distance > 0 else 'least'}" in report
    assert "1.00% tracking error" in report


def test_columns_state_the_same_terms_as_flags(command):
    terms = {"sell_cost": 0.002, "borrow_cost": 0.001, "max_trade": 0.11, "benchmark": 1 / 12}
    pd.DataFrame(terms, pd.read_csv("assets.csv", index_col=0).index).to_csv("terms.csv")
    line = "solve prices.csv --json --lower=-10% --mean-weight 1"
    flags = "--sell-cost 20bp --borrow-cost 10bp --max-trade 11% --benchmark equal"
    result = command(f"{line} {flags}").json
    assert min(result["weights"].values()) < 0
    assert command(f"{line} --assets terms.csv").json["weights"] == pytest.approx(result["weights"])


def test_an_exposure_stays_near_the_benchmarks(command, returns):
    size = pd.Series(np.linspace(-1, 2, 20), returns.columns, name="Size")
    size.rename_axis("asset").to_csv("terms.csv")
    flags = "--assets terms.csv --benchmark equal --exposure-band size=0.001 --mean-weight 1"
    weights = pd.Series(command(f"solve returns.csv --json {flags}").json["weights"])
    assert abs(size @ weights - 0.5) == pytest.approx(0.001)


def test_a_backtest_is_compared_with_its_benchmark(command, returns):
    flags = "returns.csv --benchmark equal --window 200 --every 10 --plot plot.svg"
    result = command(f"backtest {flags} --json -o days.csv").json
    wealth = pd.read_csv("days.csv")["wealth"].to_numpy()
    active = wealth[1:] / wealth[:-1] - 1 - returns.iloc[200:].mean(axis=1)
    assert result["tracking_error"] == pytest.approx(active.std() * 252**0.5)
    assert result["information_ratio"] == pytest.approx(active.mean() / active.std() * 252**0.5)
    assert "Benchmark" in Path("plot.svg").read_text()


@pytest.mark.parametrize(("scale", "period"), [(1, "row"), (21, "month"), (252, "year")])
def test_your_own_risk_model_is_brought_to_the_horizon(command, returns, scale, period):
    rng, names = np.random.default_rng(7), returns.columns.rename("asset")
    loadings = pd.DataFrame(rng.normal(1, 0.3, (20, 2)), names, ["market", "size"])
    factors = pd.DataFrame([[1e-4, 1e-5], [1e-5, 2e-5]], loadings.columns, loadings.columns)
    daily = loadings @ factors @ loadings.T + 1.5e-4 * np.eye(20)
    (scale * daily).iloc[::-1, ::-1].to_csv("matrix.csv")
    (scale * factors).to_csv("factors.csv")
    loadings.assign(specific_variance=scale * 1.5e-4).to_csv("loadings.csv")
    returns.assign(cash=1e-4).to_csv("returns.csv")
    costs = {"linear_cost": 5e-4, "impact_cost": 5e-3}
    x = fbdev.solve(fbdev.Portfolio(21 * daily, 2.1 * returns.mean(), 0.05, 5, **costs)).x
    for flags in (
        "--covariance matrix.csv",
        "--factor-model loadings.csv --factor-covariance factors.csv",
    ):
        outcome = command(f"solve returns.csv --json --budget 1 {flags}")
        assert_allclose(list(outcome.json["weights"].values()), [*x, 0], atol=1e-7)
        assert f"risk of one {period}" in outcome.err
    wrong = "year" if scale == 1 else "row"
    doubted = command(f"solve returns.csv --json --covariance matrix.csv --risk-period {wrong}")
    assert "check its units" in doubted.json["warnings"][0]


TABLE = "setting,value\nassets,../assets.csv\nupper,0.15\ngroup_limit,Energy=30%:\nfrom_cash,yes\n"
FLAGS = "--assets assets.csv --upper 0.15 --group-limit Energy=30%: --from-cash"


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("m.csv", TABLE, "utf-16"),
        ("m.csv", TABLE.replace(",", ",,"), "utf-8"),
        ("m.csv", re.sub("(.*),(.*)", r"\2,\1", TABLE), "utf-8"),
        ("m.csv", TABLE.replace(",", ",a remark,"), "utf-8"),
        ("m.csv", "Fonds Défense, 2024\n\n" + TABLE.replace("upper", "UPPER"), "cp1252"),
        ("m.csv", TABLE.replace(",", ";").replace("0.15", "0,15"), "utf-8-sig"),
        ("m.tsv", TABLE.replace("group_limit", "Group Limit").replace(",", "\t")[14:], "utf-8"),
        (
            "m.yaml",
            TABLE[14:].replace("Energy=30%:", "['Energy=30%:']").replace(",", ": "),
            "utf-8",
        ),
        ("m.toml", TABLE[14:].replace(",", " = '").replace("\n", "'\n"), "utf-16"),
        ("m.json", json.dumps(dict(line.split(",") for line in TABLE.split()[1:])), "utf-8"),
    ],
)
def test_a_mandate_file_says_what_its_flags_would(command, name, text, encoding):
    Path("fund").mkdir()
    Path("fund", name).write_text(text, encoding)
    result = command(f"solve prices.csv --json --mandate fund/{name}").json
    assert result["weights"] == command(f"solve prices.csv --json {FLAGS}").json["weights"]


def test_flags_override_the_file_and_keep_its_other_limits(command):
    Path("m.csv").write_text(
        "assets,assets.csv\nfrom_cash,yes\nrisk_aversion,9\nevery,5\nmax_turnover,1%\n"
        "group_limit,Energy=30%:\ngroup_limit,Health=40%:\ncovariance,factor\nfactors,2"
    )
    flags = (
        "solve prices.csv --json --holdings holdings.csv --risk-aversion 0 --max-turnover 2 "
        "--group-limit Health=:5% --covariance sample"
    )
    alone = command(f"{flags} --assets assets.csv --group-limit Energy=30%:").json
    assert command(f"{flags} --mandate m.csv").json["weights"] == alone["weights"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("m.csv", "max_turnovr,5%\nupper,20%", "line 1: unknown setting 'max_turnovr'; did you"),
        ("m.csv", "upper,20%\nlower,a lot", "line 2: lower: 'a lot' is not a number"),
        ("m.csv", "upper,20%\nupper,30%", "given twice"),
        ("m.csv", "upper,0,2", "more than a setting and its value"),
        ("m.csv", "upper\nlower,0", "upper has no value"),
        ("m.csv", "value;1,000", "not a number"),
        ("m.csv", "upper,20%\noutput,prices.csv", "unknown setting 'output'"),
        ("m.csv", "from_cash,maybe", "yes or no"),
        ("m.csv", "group_limit,a=1:2\n" * 9000, "too large"),
        ("m.yaml", "# padding\n" * 11_000, "too large"),
        ("m.yaml", "[" * 600, "not valid YAML"),
        ("m.toml", "[limits]\nupper = 0.2", "must be text"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_mandate_is_refused_with_its_cause(command, name, text, cause):
    Path(name).write_text(text)
    outcome = command(f"solve prices.csv --mandate {name}")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--from-cash --max-turnover 10%", "Pass --max-turnover 100% or more"),
        ("--assets assets.csv --max-group 22.5%", "add up to 90%"),
        ("--assets assets.csv --group-band 3%", "--benchmark"),
        ("--assets assets.csv --exposure beta=1", "no column beta"),
        ("--exposure beta=1", "--assets"),
        ("--budget 1:0", "from low to high"),
        ("--covariance ledoit", "ledoit-wolf"),
        ("--max-risk 1%", "max_risk = 1% a year cannot be met"),
        ("--upper 0.1 --max-trade 1% --holdings holdings.csv", "ALDER|BEECH|BIRCH|CEDAR|ELM|HAZEL"),
        ("--mandate mandate.csv -o benchmark.csv", "would overwrite"),
    ],
)
def test_terms_that_cannot_hold_are_refused(command, flags, cause):
    outcome = command(f"solve prices.csv {flags}")
    assert outcome.status == 2
    assert any(words in outcome.err for words in cause.split("|")), outcome.err


@pytest.mark.parametrize("cap", ["1%", "47%"])
def test_the_turnover_that_a_risk_cap_needs_is_just_enough(command, cap):
    line = "solve prices.csv --mandate mandate.csv --holdings holdings.csv --max-turnover"
    enough = float(re.search(r"Pass --max-turnover (.*)% or more", command(line, cap).err)[1])
    assert command(line, f"{enough}%").status == 0
    assert command(line, f"{enough - 0.02}%").status == 2


def test_a_solver_without_budget_ranges_trades_towards_distant_limits(command):
    fbdev.save(fbdev.Solver(splitting="two-resolvent", relative=True), "plain.safetensors")
    line = "backtest prices.csv --json --no-plot --every 20 --holdings holdings.csv --upper 15%"
    result = command(f"{line} --max-turnover 5% --checkpoint plain.safetensors").json
    assert (result["failures"], len(result["out_of_reach"]) > 1) == ({}, True)


def test_ranges_nulls_and_negative_numbers_are_written_as_usual(command):
    Path("m.json").write_text('{"budget": [0.5, 0.7], "lower": -0.05, "max_turnover": null}')
    line = "solve prices.csv --json --mean-weight 1"
    weights = command(f"{line} --budget 50%:70% --lower -5%").json["weights"]
    assert min(weights.values()) == pytest.approx(-0.05)
    assert command(f"{line} --mandate m.json").json["weights"] == weights


def test_doubts_about_a_benchmark_name_no_flag_of_the_holdings(command):
    Path("caps.csv").write_text("asset,market cap\nALDER,5000000\nOAK,4500000")
    [warning] = command("solve prices.csv --json --benchmark caps.csv").json["warnings"]
    assert "under the heading 'value'" in warning
