"""Files that name one asset or group in two ways, or quote it in another unit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest


def prices(names):
    moves = np.random.default_rng(0).normal(0, 0.01, (60, 3))
    levels = np.exp(moves.cumsum(0) - moves.sum(0)) * [250, 2500, 2500]
    return pd.DataFrame(levels, pd.bdate_range("2023-01-02", periods=60, name="Date"), names)


@pytest.mark.parametrize("held", [("AAA", "CCC"), ("10001", "10003")])
@pytest.mark.parametrize(
    "columns", ["PERMNO Ticker Date", "Date Symbol Security", "Instrument Name Date tic"]
)
def test_tickers_name_the_assets_beside_numbers(command, columns, held):
    long = (
        prices(["AAA", "BBB", "CCC"]).stack().rename_axis(["Date", "Ticker"]).reset_index(name="P")
    )
    numbers = long["Ticker"].map({"AAA": 10001, "BBB": 10002, "CCC": 10003})
    long["Name"] = long["Ticker"] + " Inc"
    long.loc[:60, "Ticker"] = long["Ticker"].replace({"AAA": "OLD"})
    long = long.assign(Symbol=long["Ticker"], tic=long["Ticker"], Price=long["P"])
    long = long.assign(PERMNO=numbers, Security=numbers, Instrument=numbers)
    long[[*columns.split(), "Price"]].sample(frac=1, random_state=0).to_csv("l.csv", index=False)
    Path("w.csv").write_text(f"asset,weight\n{held[0]},0.1\n{held[1]},0.9")
    result = command("solve l.csv --json --holdings w.csv --max-turnover 0").json
    assert result["weights"] == pytest.approx({"AAA": 0.1, "BBB": 0, "CCC": 0.9})


@pytest.mark.parametrize(
    ("name", "sign", "scale"),
    [
        ("{}.L", "£", ".L=0.01"),
        ("{} LN Equity", "", "0.01"),
        ("{}.JO", "", ".jo=1%"),
        ("{}", "£", "0.01"),
    ],
)
def test_prices_that_may_be_in_pence_get_a_warning_and_a_flag(command, name, sign, scale):
    names = [name.format(letter) for letter in "ABC"]
    prices(names).to_csv("p.csv")
    values = [f"{sign}{value}" for value in (10_000, 30_000, 60_000)]
    pd.Series(values, pd.Index(names, name="asset"), name="value").to_csv("h.csv")
    line = "solve p.csv --json --holdings h.csv --upper 40% --linear-cost 1%"
    [warning] = command(line).json["warnings"]
    assert names[2] in warning
    assert "--price-scale 0.01" in warning
    result = command(f"{line} --price-scale {scale}").json
    assert (result["trade_shares"][names[2]], result["warnings"]) == (-800, [])
    assert command(f"{line} --price-scale 1").json["warnings"] == []


def test_a_statement_in_pounds_shows_that_the_other_prices_are_pence(command):
    prices(list("ABC")).to_csv("p.csv")
    Path("h.csv").write_text("Symbol,Qty,Price\nA,1000,2.5\nB,100,25")
    [warning] = command("solve p.csv --json --holdings h.csv").json["warnings"]
    assert "prices of C may be in pence" in warning


def test_shares_of_two_exchanges_are_valued_in_one_unit(command):
    prices(["A.L", "B", "C"]).to_csv("p.csv")
    Path("h.csv").write_text("Symbol,Qty\nA.L,1000\nB,1")
    line = "solve p.csv --json --holdings h.csv --holdings-units shares --max-turnover 0"
    assert "A.L may be in pence" in command(line).json["warnings"][0]
    assert command(f"{line} --price-scale A.L=0.01").json["weights"]["B"] == pytest.approx(0.5)


@pytest.mark.parametrize("cells", ["Tech.|Tech", "Tech.|Tech.", "tech,|TECH"])
def test_a_stray_mark_does_not_hide_a_group(command, cells):
    table = pd.DataFrame({"asset": ["OAK", "ELM"], "group": cells.split("|")})
    table.to_csv("g.csv", index=False)
    weights = command("solve prices.csv --json --assets g.csv --group-limit Tech=50%:").json[
        "weights"
    ]
    assert weights["OAK"] + weights["ELM"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Values,|setting,value|upper,10%", None),
        ("value,setting|no,from_cash|10%,upper", None),
        ("setting,value|,(unit)|upper,10%", "header has several rows"),
        ("Rule,Rule|what,how much|upper,10%", "header has several rows"),
        ("setting|upper|lower", "a single column"),
        ("value|10%", "a single column"),
        ("upper,lower|10%,0", "run along line 1"),
    ],
)
def test_a_mandates_layout_is_read_or_named(command, text, cause):
    Path("m.csv").write_text(text.replace("|", "\n"))
    outcome = command("solve prices.csv --json --mandate m.csv")
    if cause:
        assert (outcome.status, cause in outcome.err) == (2, True)
    else:
        assert max(outcome.json["weights"].values()) == pytest.approx(0.1)
