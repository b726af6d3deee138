import numpy as np
import openpyxl
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import read_assets

ASSETS = ["A", "B", "C"]


def test_columns_are_renamed_converted_and_aligned(saved):
    text = "Ticker,Expected Return (%),linearCost bps,Upper,Group,Style\nc,5,10,30%,10,Old\n"
    table = read_assets(saved(text + "A,-2%,,0.5,20,old\n"), ASSETS)
    assert list(table.index) == ASSETS
    assert list(table.columns) == ["expected_return", "linear_cost", "upper", "group", "style"]
    expected = [[-0.02, np.nan, 0.5], [np.nan] * 3, [0.05, 0.001, 0.3]]
    np.testing.assert_array_equal(table.iloc[:, :3], expected)
    assert table["group"].dropna().to_dict() == {"A": "20", "C": "10"}
    assert table["style"].dropna().to_dict() == {"A": "Old", "C": "Old"}


def test_a_workbook_percentage_is_not_divided_twice(tmp_path):
    book = openpyxl.Workbook()
    for row in (["asset", "upper (%)"], ["A", 0.25], ["B", 30]):
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "limits.xlsx")
    table = read_assets(tmp_path / "limits.xlsx", ASSETS)
    np.testing.assert_array_equal(table["upper"], [0.25, 0.3, np.nan])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,group\nZ,Tech\nA,Oil\n", "unknown asset 'Z'"),
        ("asset,group\nA,Oil\nZ,Tech\n", "unknown asset 'Z'"),
        ("fund,group\nZ,Tech\nA,Oil\n", "unknown asset 'Z'"),
        ("asset,group,upper\nA,Oil,0.5\nZ,Tech,\n", "unknown asset 'Z'"),
        ("asset,upper\nA,0.5\nB,half\n", "line 3, column 'upper': 'half' is not a number"),
        ("asset,Upper,upper\nA,0.5,0.6\n", "duplicate column 'upper'"),
        ("A,0.5\nB,0.6\n", "needs a heading"),
    ],
)
def test_a_flaw_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_assets(saved(text), ASSETS)
