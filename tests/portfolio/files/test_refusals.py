"""A file that cannot be read safely gets a message with the cause."""

import gzip
import zipfile

import pandas as pd
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import ReadOptions, limits, read_returns

GOOD = "Date,A,B\n2024-01-10,10,20\n2024-01-11,11,21\n2024-01-12,12,22\n2024-01-15,13,23\n"

FLAWED = {
    "the file is empty": "\n\n",
    "no rows of numbers": "Date,A,B\n",
    "too few rows": "Date,A\n2024-01-10,10\n2024-01-11,11\n",
    "duplicate asset name 'A'": GOOD.replace(",B", ", a"),
    "duplicate date 2024-01-11, on lines 3 and 4": GOOD.replace("01-12", "01-11"),
    "line 3, column 'B': the value is infinite": GOOD.replace("21", "inf"),
    "line 4, column 'B': the value is infinite": GOOD.replace("22", "1e999"),
    "line 3, column 'B': '#DIV/0!' is not a number": GOOD.replace("21", "#DIV/0!"),
    "line 3, column 'B' is 0, but a price must be positive": GOOD.replace("21", "0"),
    "'21,5' is not a number.*--decimal": GOOD.replace("20\n", "20.5\n").replace("21", '"21,5"'),
    "line 3 has 4 cells, not 3": GOOD.replace("21", "1,021"),
    "line 5 has 2 cells, not 3": GOOD.removesuffix(",23\n"),
    "line 3 opens a quote": GOOD.replace("21", '"21'),
    "line 4: '2024-02-30' is not a date": GOOD.replace("01-12", "02-30"),
    "line 2: '2024-0110' is not a date": GOOD.replace("01-10,10,20", "0110,10.5,20.5"),
    "line 2: '2024-010' is not a date": GOOD.replace("01-10", "010"),
    "line 4: '2024-0112' is not a date": GOOD.replace("01-12", "0112"),
    "line 5: '2024-0115' is not a date": GOOD.replace("01-15", "0115"),
    "line 4: the date is missing": GOOD.replace("2024-01-12", ""),
    "column 3 has numbers but no name": GOOD.replace(",B", ","),
    "percent sign.*--units": "A,B\n1%,-2%\n0.5,1%\n",
    "transpose": "Asset,2024-01-10,2024-01-11,2024-01-12\nA,10,11,12\nB,20,21,22\n",
    "describe one asset": "Date,Open,High,Low,Close\n2024-01-10,2,3,1,2\n",
    "different dates": "Date,A,Date,B\n2024-01-10,1,2024-01-10,2\n2024-01-11,1,2024-01-12,2\n",
    "duplicate date for 'A'": "Date,Ticker,Close\n2024-01-10,A,1\n2024-01-10,A,2\n",
    "web page": "<!DOCTYPE html><html>Too many requests</html>",
    "old or password-protected Excel": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "not a readable gzip": gzip.compress(GOOD.encode())[:-9],
    "not a readable xlsx": b"PK\x03\x04 cut short",
    "not a readable Parquet": b"PAR1\0 cut short",
    "not CSV, xlsx or Parquet": bytes(range(256)),
}


@pytest.mark.parametrize("cause", FLAWED)
def test_a_flaw_is_named_with_its_file(saved, cause):
    with pytest.raises(InputError, match=rf"data\.csv: .*{cause}"):
        read_returns(saved(FLAWED[cause]))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_returns(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="directory"):
        read_returns(tmp_path)


@pytest.mark.parametrize(
    "option", ["kind", "units", "decimal", "date_order", "separator", "encoding", "table"]
)
def test_a_bad_option_is_named_by_its_flag(saved, option):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read_returns(saved(GOOD), ReadOptions(**{option: "wrong"}))


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_every_format_has_the_limits_on_shape(tmp_path, monkeypatch, writer, limit):
    path = tmp_path / "data.xlsx"
    getattr(pd.DataFrame(1.0, range(5), list("ABCDE")), writer)(path)
    monkeypatch.setattr(limits, limit, 4)
    with pytest.raises(InputError, match="too large: the limit is 4 "):
        read_returns(path)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="too large"):
        read_returns(tmp_path / "huge.csv")


@pytest.mark.parametrize("members", [1, 20])
def test_gzip_is_limited_by_its_unpacked_size(saved, monkeypatch, members):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="too large"):
        read_returns(saved(gzip.compress(b"0" * (100_000 // members)) * members))


@pytest.mark.parametrize(
    ("member", "limit"), [("data.csv", "MAX_BYTES"), ("[Content_Types].xml", "MAX_WORKBOOK_BYTES")]
)
def test_archives_are_limited_by_their_unpacked_size(tmp_path, monkeypatch, member, limit):
    monkeypatch.setattr(limits, limit, 10_000)
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, "0" * 100_000)
    with pytest.raises(InputError, match="too large"):
        read_returns(tmp_path / "bomb")
