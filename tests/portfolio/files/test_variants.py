"""One history, saved in the ways that people save it, always gives the same returns."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import ReadOptions, read_panel, read_returns

CLEAN = """\
Date,AAA,Café
2024-01-10,1000.5,20
2024-01-11,1100.55,19
2024-01-12,990.495,19
2024-01-15,990.495,20.9
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
DATES = pd.to_datetime(["2024-01-10", "2024-01-11", "2024-01-12", "2024-01-15"])
PRICES = pd.read_csv(io.StringIO(CLEAN), index_col=0, parse_dates=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_clean(returns):
    assert list(returns.columns) == ["AAA", "Café"]
    assert list(returns.index) == list(DATES[1:])
    np.testing.assert_allclose(returns, [[0.1, -0.05], [-0.1, 0], [0, 0.1]], atol=1e-14)
    assert returns.attrs["kind"] == "prices"


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("data.csv", text)
    return buffer.getvalue()


VARIANTS = {
    "clean": CLEAN,
    **{n: CLEAN.encode(n) for n in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", "   ", " , ")},
    "declared separator": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace(";1000", ";1.000").replace(";1100", ";1.100"),
    "thousands spaces": EUROPEAN.replace(";1000", ";1\u00a0000"),
    "thousands commas and currency": CLEAN.replace("1000.5", '"$1,000.50"'),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separators": each_line(lambda line: line + ","),
    "dates last": each_line(lambda line: ",".join(line.split(",")[1:] + line.split(",")[:1])),
    "remarks": each_line(lambda line: line + (",Note" if "Date" in line else ',"fine,\nok"')),
    "row numbers": PRICES.reset_index().reset_index().to_csv(index=False),
    "unnamed row numbers": PRICES.reset_index().to_csv(),
    "no heading for the dates": CLEAN.removeprefix("Date"),
    "no cell for that heading": CLEAN.removeprefix("Date,"),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "unsorted": HEADER + "".join(ROWS[2:] + ROWS[:2]),
    "titles": "Prices, adjusted\nExported,2024-02-01\n2024-02-01\n\n" + CLEAN,
    "groups above the names": ",Tech,Food\n" + CLEAN,
    "units below the names": HEADER + ",(USD),(EUR)\n" + "".join(ROWS),
    "footers": CLEAN + "\nAverage,1020.5,19.7\nSource: a bank, 2024\n",
    "blank rows": HEADER + "\n,,\n  \n".join(ROWS),
    "repeated header": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "comment among the rows": CLEAN.replace(ROWS[2], "# split, 2, for 1\n" + ROWS[2]),
    "holiday": CLEAN.replace(ROWS[3], "2024-01-13,#N/A,\n" + ROWS[3]),
    "long format": PRICES.rename_axis(columns="Ticker").stack().rename("Close").to_csv(),
}  # fmt: skip


@pytest.mark.parametrize("name", VARIANTS)
def test_a_text_variant_gives_the_clean_result(saved, name):
    assert_clean(read_returns(saved(VARIANTS[name])))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%y-%m-%d"),
        *("%d %b %Y", "%d-%b-%y", "%d%b%Y", '"%B %d, %Y"', '"%a, %d %b %Y"', "%Y年%m月%d日"),
        *("%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00 AM", "%d janv. %Y"),
    ],
)
def test_a_date_spelling_gives_the_clean_result(saved, spelling):
    text = re.sub(r"2024-01-\d\d", lambda day: pd.Timestamp(day[0]).strftime(spelling), CLEAN)
    assert_clean(read_returns(saved(text)))


@pytest.mark.parametrize(("tenth", "step"), [(45301, 1), (1704844800, 86400)])
def test_serial_numbers_and_unix_times_are_dates(saved, tenth, step):
    text = re.sub(r"2024-01-(\d\d)", lambda day: str(tenth + step * (int(day[1]) - 10)), CLEAN)
    assert_clean(read_returns(saved(text)))


def test_an_ambiguous_date_order_needs_the_flag(saved):
    path = saved("Date,A\n01/02/2024,10\n01/03/2024,11\n01/04/2024,12\n")
    with pytest.raises(InputError, match=r"01/02/2024.*--date-order"):
        read_returns(path)
    assert read_returns(path, ReadOptions(date_order="dmy")).index[0] == pd.Timestamp(2024, 3, 1)
    assert read_returns(path, ReadOptions(date_order="mdy")).index[0] == pd.Timestamp(2024, 1, 3)


def test_an_ambiguous_decimal_mark_needs_the_flag(saved):
    path = saved("Date;A\n2024-01-10;1.234\n2024-01-11;987\n")
    with pytest.raises(InputError, match=r"1\.234.*--decimal"):
        read_panel(path)
    assert list(read_panel(path, ReadOptions(decimal="comma"))["A"]) == [1234, 987]
    assert list(read_panel(path, ReadOptions(decimal="."))["A"]) == [1.234, 987]


def test_a_guessed_encoding_is_noted_and_can_be_set(saved):
    path = saved(CLEAN.replace("Café", "Газпром").encode("cp1251"))
    assert "--encoding" in read_returns(path).attrs["notes"][0]
    assert read_returns(path, ReadOptions(encoding="cp1251")).columns[1] == "Газпром"


@pytest.mark.parametrize(
    ("text", "value"),
    [("(1.5)", -1.5), ("1.5-", -1.5), ("−1.5", -1.5), ("1'234.5", 1234.5), ("2.5 %", 0.025),
     ("-$3.5", -3.5), ("3.5 EUR", 3.5), ("1,23,456.5", 123456.5), ("１２.５", 12.5),
     ("5 bps", 5e-4)],
)  # fmt: skip
def test_a_number_is_read_as_people_write_it(saved, text, value):
    assert read_panel(saved(f"Date\tA\n2024-01-10\t{text}\n"))["A"].item() == value


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_workbooks_and_parquet_give_the_clean_result(tmp_path, writer, index):
    path = tmp_path / "data.xlsx"  # The content decides, whatever the suffix.
    getattr(PRICES if index else PRICES.reset_index(), writer)(path, index=index)
    assert_clean(read_returns(path))


def test_a_workbook_needs_the_flag_only_if_several_sheets_have_dates(tmp_path):
    def save(sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name, startrow=2, startcol=1)
        return tmp_path / "book.xlsx"

    assert_clean(read_returns(save({"Holdings": PRICES.iloc[0].rename("value"), "Close": PRICES})))
    path = save({"Old": PRICES + 5, "Close": PRICES})
    with pytest.raises(InputError, match=r"--table.*'Old'.*'Close'"):
        read_returns(path)
    assert_clean(read_returns(path, ReadOptions(table="close")))
    assert_clean(read_returns(path, ReadOptions(table=2)))


@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_yfinance_gives_adjusted_closes_or_the_named_field(tmp_path, writer, by_ticker):
    fields = {"Close": PRICES + 5, "Adj Close": PRICES, "Volume": PRICES * 0 + 7}
    download = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    path = tmp_path / "download.xlsx"
    getattr(download.swaplevel(axis=1).sort_index(axis=1) if by_ticker else download, writer)(path)
    assert_clean(read_returns(path))
    assert (read_panel(path, ReadOptions(field="volume")) == 7).all(axis=None)
    with pytest.raises(InputError, match="--field"):
        read_panel(path)


def test_a_failed_yfinance_ticker_does_not_hide_the_closes(saved):
    header = "Price,Adj Close,Close,Close\nTicker,BAD,AAA,BAD\nDate,,,\n"
    rows = "2024-01-10,,10,\n2024-01-11,,11,\n2024-01-12,,11,\n"
    np.testing.assert_allclose(read_returns(saved(header + rows)), [[0.1, np.nan], [0, np.nan]])


FRENCH = """\
This file was created using the 202312 CRSP database.
It contains value- and equal-weighted returns, monthly and annual.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Food ,Soda ,Steel
192607,   0.56, -99.99,  -5.19
192608,   2.59, -99.99,  27.03
192609,  -1.16,   4.00,   4.02

  Average Value Weighted Returns -- Annual
,Food ,Soda ,Steel
  1927,  36.00,   -999,  22.50
  1928, -29.00,  10.00,   3.00

Copyright 2023 Kenneth R. French
"""


@pytest.mark.parametrize("separator", [",", " "])
def test_kenneth_french_gives_the_first_table_in_fractions(saved, separator):
    returns = read_returns(saved(FRENCH.replace(",", separator)))
    assert list(returns.columns) == ["Food", "Soda", "Steel"]
    assert returns.index[0] == pd.Timestamp(1926, 7, 31)
    np.testing.assert_allclose(returns.iloc[1], [0.0259, np.nan, 0.2703])
    assert len(returns) == 3
    assert any("first of 2 tables" in note for note in returns.attrs["notes"])


@pytest.mark.parametrize("table", [2, "2", "annual"])
def test_a_stacked_table_is_picked_by_number_or_title(saved, table):
    returns = read_returns(saved(FRENCH), ReadOptions(table=table))
    assert list(returns.index.year) == [1927, 1928]
    np.testing.assert_allclose(returns, [[0.36, np.nan, 0.225], [-0.29, 0.1, 0.03]])


@pytest.mark.parametrize(
    ("header", "names"),
    [("A,NA\n", ["A", "NA"]), ("7203,6758\n", ["7203", "6758"]), ("", ["asset_1", "asset_2"])],
)
def test_a_file_without_dates_keeps_its_order(saved, header, names):
    returns = read_returns(saved(header + "0.01,-0.02\n,0.03\n-0.01,0.00\n"))
    assert list(returns.columns) == names
    assert list(returns.index) == [0, 1, 2]
    np.testing.assert_array_equal(returns, [[0.01, -0.02], [np.nan, 0.03], [-0.01, 0]])
