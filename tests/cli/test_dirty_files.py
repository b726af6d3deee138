"""What the commands make of doubtful files and flags."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fbdev.cli import main


@pytest.fixture
def prices(command):
    """Four generated stocks, saved as four.csv."""
    moves = np.random.default_rng(0).normal(0, 0.015, (120, 4))
    dates = pd.bdate_range("2023-01-02", periods=120, name="date")
    frame = pd.DataFrame(100 * np.exp(moves.cumsum(0)), dates, ["AAA", "BBB", "CCC", "DDD"])
    frame.to_csv("four.csv")
    return frame


def holdings(outcome):
    return [outcome.json["weights"][name] - trade for name, trade in outcome.json["trades"].items()]


@pytest.mark.parametrize("line", ["solve", "backtest --no-plot --every 20"])
def test_a_warning_goes_to_stderr_and_into_the_json(command, prices, line):
    assert command(f"{line} four.csv --json").json["warnings"] == []
    prices.loc["2023-05-08", "CCC"] *= 100
    prices.to_csv("spike.csv")
    outcome = command(f"{line} spike.csv --json")
    [warning] = outcome.json["warnings"]
    assert "CCC" in warning
    assert "2023-05-08" in warning
    assert outcome.err.count(f"warning: {warning}") == 1


def test_a_frozen_price_trades_like_an_empty_one(command, prices):
    Path("held.csv").write_text("AAA,0.4\nBBB,0.3\nCCC,0.3")
    results = []
    for filler in (prices.iloc[19, 3], np.nan):
        prices.iloc[20:, 3] = filler
        prices.to_csv("stale.csv")
        results.append(command("solve stale.csv --holdings held.csv --json").json["weights"])
    assert results[0] == results[1]
    assert results[0]["DDD"] == 0


def test_a_file_for_each_asset_gives_the_same_weights(command, prices):
    for name, close in prices.items():
        quotes = {"Price": close, "Open": close, "High": 1.01 * close, "Low": 0.99 * close}
        pd.DataFrame(quotes | {"Vol.": "31.14M"})[::-1].to_csv(f"{name}.csv")
    joined = command("solve AAA.csv BBB.csv CCC.csv DDD.csv --json").json
    assert joined["weights"] == pytest.approx(command("solve four.csv --json").json["weights"])
    assert command("solve AAA.csv BBB.csv --output BBB.csv").status == 2


@pytest.mark.parametrize("end", ["2023-06-16", "2023-04-03"])
def test_shares_are_valued_on_the_day_of_the_trade(command, prices, end):
    Path("held.csv").write_text("AAA,10\nCCC,30")
    outcome = command(
        f"solve four.csv --holdings held.csv --holdings-units shares --json --end {end}"
    )
    worth = prices.loc[end].to_numpy() * [10, 0, 30, 0]
    assert holdings(outcome) == pytest.approx(worth / worth.sum())


@pytest.mark.parametrize(
    "flags",
    ["--upper 26", "--assets limits.csv", "--max-turnover 26", "--max-group 26 --assets g.csv"],
)
def test_a_limit_without_its_percent_sign_gets_a_warning(command, prices, flags):
    Path("limits.csv").write_text("asset,upper\nAAA,0.5\nBBB,26")
    Path("g.csv").write_text("asset,group\nAAA,x\nBBB,y")
    [warning] = command(f"solve four.csv --json {flags}").json["warnings"]
    assert "26 is 2,600%" in warning


def test_a_turnover_cap_of_2_gets_a_warning(command, prices):
    [warning] = command("solve four.csv --json --max-turnover 2").json["warnings"]
    assert "2 is 200%" in warning


def test_a_misspelt_column_and_an_asset_without_a_group_are_named(command, prices):
    Path("g.csv").write_text("asset,sector,uper,isin\nAAA,x,0.1,a\nBBB,y,0.1,b\nCCC,y,0.1,c")
    outcome = command("solve four.csv --json --assets g.csv --max-group 30%")
    assert outcome.json["warnings"] == ["g.csv: the column uper has no effect; did you mean upper?"]
    assert "No sector is given for DDD," in outcome.err
    assert "No sector" not in command("solve four.csv --assets g.csv").err


def test_cash_beyond_the_cap_points_to_the_budget(command, prices):
    line = "solve four.csv --from-cash --max-turnover 8%"
    assert "--budget 0:1" in command(line).err
    assert command(f"{line} --budget 0:1").status == 0


def test_a_limit_with_its_percent_sign_binds_quietly(command, prices):
    result = command("solve four.csv --json --upper 26%").json
    assert (max(result["weights"].values()), result["warnings"]) == (pytest.approx(0.26), [])


def test_several_group_columns_are_limited_at_once(command, prices):
    Path("g.csv").write_text(
        "asset,sector,country,GICS\nAAA,x,x,45\nBBB,x,US,10\nCCC,y,x,10\nDDD,y,US,10"
    )
    limits = "--group-limit sector:x=70%:70% --max-group country=50% --group-limit gics:45=25%:25%"
    weights = command(f"solve four.csv --json --assets g.csv {limits}").json["weights"]
    assert list(weights.values()) == pytest.approx([0.25, 0.45, 0.25, 0.05], abs=1e-6)
    assert "sector:x, country:x" in command("solve four.csv --assets g.csv --group-limit x=:1").err


def test_running_out_of_memory_names_the_file(command, prices, monkeypatch):
    monkeypatch.setattr("fbdev.portfolio.files.sources.split", lambda *_: bytearray(1 << 60))
    assert command("solve four.csv").err == "fbdev: error: out of memory while reading four.csv\n"


@pytest.mark.parametrize("line", ["solve é.csv --all", "backtest é.csv --every 30"])
def test_an_ascii_terminal_gets_escapes(prices, monkeypatch, line):
    prices.rename(columns={"AAA": "±Nestlé"}).to_csv("é.csv")
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(line.split()) == 0
    assert rb"\xe9" in terminal.buffer.getvalue()
