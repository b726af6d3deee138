from pathlib import Path

import pytest

FILES = {
    "returns.csv": "date,A,B\n2024-01-02,0.01,-0.02\n2024-01-03,-0.01,0.01\n2024-01-04,0,-0.01\n",
    "two_rows.csv": "date,A,B\n2024-01-02,0.01,-0.02\n2024-01-03,-0.01,0.01\n",
    "unknown.csv": "asset,weight\nALDER,0.5\nPINE,0.5\n",
    "negative.csv": "asset,linear_cost\nALDER,-0.001\n",
    "words.csv": "asset,upper\nALDER,high\n",
    "percent.csv": "asset,mu\nALDER,5\nASPEN,7\n",
    "empty.csv": "",
    "dated.csv": "date,ALDER,ASPEN\n2021-01-05,5,7\n2021-01-06,5,7\n",
    "misspelt.csv": "date,ALDR,ASPEN\n2021-01-05,0.05,0.07\n2021-01-06,0.05,0.07\n",
    "fields.csv": "date,ALDER_Close,ALDER_Volume\n2021-01-05,5,7\n2021-01-06,5,7\n",
}


@pytest.mark.parametrize("name", ["solve", "backtest"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.csv", "missing.csv"),
        ("empty.csv", "empty.csv"),
        ("two_rows.csv", "Too few rows"),
        ("returns.csv --kind prices", "look like returns"),
        ("prices.csv --window 5000", "Too few rows"),
        ("prices.csv --window 1", "Too few rows"),
        ("prices.csv --forecasts dated.csv", "over 100% a year"),
        ("prices.csv --forecasts misspelt.csv", "ALDR"),
        ("prices.csv --volumes volumes.csv --value 1e7 --volatilities dated.csv", "over 300%"),
        ("prices.csv --volumes fields.csv --value 1e7", "one field"),
        ("prices.csv --window many", "--window"),
        ("prices.csv --end 1999-01-01", "up to 1999-01-01"),
        ("prices.csv --holdings unknown.csv", "PINE"),
        ("prices.csv --assets negative.csv", "ALDER is negative"),
        ("prices.csv --assets words.csv", "ALDER is not a number"),
        ("prices.csv --assets holdings.csv", "none of the columns"),
        ("prices.csv --expected-returns percent.csv", "Write 5% or 0.05"),
        ("prices.csv --linear-cost=-1bp", "negative"),
        ("prices.csv --risk-aversion nan", "not a number"),
        ("prices.csv --upper 1%", "upper"),
        ("prices.csv --lower 0.3 --upper 0.2", "above the upper"),
        ("prices.csv --max-group 0.3", "group column"),
        ("prices.csv --assets assets.csv --max-group 0.1", "cannot be met"),
        ("prices.csv --assets assets.csv --group-limit Mining=:0.1", "no group Mining"),
        ("prices.csv --group-limit Energy", "Energy=5%:20%"),
        ("prices.csv --volumes volumes.csv", "--value"),
        ("prices.csv --factors 3", "--covariance factor"),
        ("prices.csv --checkpoint nothing", "nothing"),
        ("prices.csv --output nowhere/result.csv", "no folder"),
        ("prices.csv --output result.doc", ".csv"),
        ("prices.csv --output .", "folder"),
    ],
)
def test_bad_input_gets_status_2_and_its_cause(command, name, arguments, cause):
    for file, text in FILES.items():
        Path(file).write_text(text)
    outcome = command(f"{name} --json {arguments}")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize(
    "line",
    [
        "solve prices.csv --output ./prices.csv",
        "solve prices.csv --output link.csv",
        "solve prices.csv --holdings holdings.csv --output holdings.csv",
        "backtest prices.csv --weights prices.csv",
        "backtest prices.csv --weights new.csv --output new.csv",
    ],
)
def test_an_output_never_overwrites_a_file_in_use(command, line):
    Path("link.csv").symlink_to("prices.csv")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    outcome = command(line)
    assert (outcome.status, "would overwrite" in outcome.err) == (2, True)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_outputs_are_checked_before_anything_is_read(command):
    assert "--plot" in command("backtest missing.csv --plot nowhere/plot.png").err
