import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import read_holdings, write_table, write_text

NAMES = ["=1+1", "'+2", "-X", "@Y", 'a, "b"; c', "Café", "007", "Total"]
WEIGHTS = np.random.default_rng(0).dirichlet(np.ones(len(NAMES)))
TRADES = pd.DataFrame(
    {"holding": 0.125, "weight": WEIGHTS, "trade": WEIGHTS - 0.125}, pd.Index(NAMES, name="asset")
)


@pytest.mark.parametrize("suffix", [".csv", ".TSV", ".json", ".xlsx"])
@pytest.mark.parametrize("frame", [TRADES, TRADES.reset_index()], ids=["index", "column"])
def test_a_trade_list_reads_back_as_holdings(tmp_path, frame, suffix):
    write_table(frame, tmp_path / f"trades{suffix}")
    holdings = read_holdings(tmp_path / f"trades{suffix}", NAMES[::-1])
    # Workbooks keep 16 digits.
    np.testing.assert_allclose(holdings, WEIGHTS[::-1], rtol=1e-15 if suffix == ".xlsx" else 0)


def test_csv_escapes_formulas_but_not_negative_numbers(tmp_path):
    write_table(pd.DataFrame({"=h": ["=1+1", "ok"], "x": [-0.5, np.nan]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "'=h,x\n'=1+1,-0.5\nok,\n"


def test_a_workbook_stores_a_formula_as_text(tmp_path):
    write_table(TRADES, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet["B2"].value) == ("=1+1", "s", 0.125)


def test_json_is_a_list_of_records_with_null_for_gaps(tmp_path):
    dates = pd.DatetimeIndex(["2024-01-10"], name="date")
    write_table(pd.DataFrame({"n": [3], "x": [np.nan]}, dates), tmp_path / "t.json")
    expected = [{"date": "2024-01-10", "n": 3, "x": None}]
    assert json.loads((tmp_path / "t.json").read_text()) == expected


def test_an_unknown_suffix_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="suffix"):
        write_table(TRADES, tmp_path / "t.pdf")
    assert not list(tmp_path.iterdir())


def test_text_is_utf8(tmp_path):
    write_text("Café", tmp_path / "t.txt")
    assert (tmp_path / "t.txt").read_bytes() == b"Caf\xc3\xa9"
