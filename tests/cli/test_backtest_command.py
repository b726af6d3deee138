from pathlib import Path

import pandas as pd
import pytest

SHORT = "backtest prices.csv --start 2023-10-02"


def test_the_report_and_the_default_plot(command):
    outcome = command(SHORT)
    assert outcome.status == 0
    for words in ("Equal weights", "Sharpe ratio", "Worst drawdown", "Turnover", "all converged"):
        assert words in outcome.out
    assert Path("outputs/backtest.png").read_bytes().startswith(b"\x89PNG")


def test_the_saved_files_agree_with_the_summary(command):
    summary = command(f"{SHORT} --json --no-plot --output days.csv --weights weights.csv").json
    days, weights = (pd.read_csv(name, index_col="date") for name in ("days.csv", "weights.csv"))
    returns = pd.read_csv("prices.csv", index_col=0).pct_change().shift(-1).loc[weights.index]
    wealth = ((1 - days["cost"]) * (1 + (weights * returns).sum(axis=1))).prod()
    assert days["wealth"].iloc[-1] == pytest.approx(wealth)
    assert summary["strategy"]["annual_return"] == pytest.approx(wealth ** (252 / len(weights)) - 1)
    assert (summary["start"], summary["end"]) == ("2023-10-02", days.index[-1])
    assert summary["iterations"] == days["iterations"].sum()
    assert not Path("outputs").exists()


def test_limits_hold_on_every_date(command):
    limits = "--assets assets.csv --max-group 27% --max-turnover 30% --lower=-1%"
    assert command(f"{SHORT} --no-plot --weights weights.csv -o days.csv {limits}").status == 0
    weights, terms = (pd.read_csv(name, index_col=0) for name in ("weights.csv", "assets.csv"))
    assert (weights.max() <= terms["upper"]).all()
    assert weights.T.groupby(terms["group"]).sum().max(axis=None) <= 0.27 + 1e-9
    assert pd.read_csv("days.csv")["turnover"].max() <= 0.3 + 1e-9


def test_days_that_do_not_converge_give_status_1(command):
    outcome = command(f"{SHORT} --json --no-plot --every 10 --max-iterations 1")
    assert (outcome.status, outcome.json["converged"]) == (1, False)
    assert "2023-10-02" in outcome.json["failures"]
    assert "rebalancings failed" in outcome.err


def test_a_file_without_dates_and_with_odd_names_is_plotted(command):
    prices = pd.read_csv("prices.csv", index_col=0).iloc[:40, :3]
    prices.set_axis(["$a^$", "=1+1", "_x"], axis=1).to_csv("bare.csv", index=False)
    assert command("backtest bare.csv --plot plot.svg --weights weights.csv").status == 0
    assert "$a^$" in Path("plot.svg").read_text()
    assert "'=1+1" in Path("weights.csv").read_text()


def test_real_late_listings_converge_throughout(command, real_data):
    file = real_data / "late_listings_prices.csv"
    assert command("backtest --json --no-plot --start 2010-01-01 --every 21", file).json[
        "converged"
    ]


def test_impact_from_real_volumes_slows_a_large_portfolio(command, real_data):
    def turnover(value):
        returns, volumes, sigmas = (
            real_data / f"dow28_{name}.csv" for name in ("returns", "volumes", "sigmas")
        )
        files = returns, "--volumes", volumes, "--volatilities", sigmas
        outcome = command(f"backtest --json --no-plot --value {value}", *files)
        assert "cash is taken as cash" in outcome.err
        return outcome.json["strategy"]["turnover"]

    assert turnover(1e12) < turnover(1e6) / 2
