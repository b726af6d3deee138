import tracemalloc
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import Workbook

from fbdev.portfolio.files import ReadOptions, read_panel, read_returns


def workbook(rows, number_format="General"):
    book = Workbook()
    book.active.append(["date", "A"])
    for day in pd.bdate_range("2024-01-01", periods=rows):
        book.active.append([day, 0.5 if day.day % 2 else -0.5])
        book.active.cell(book.active.max_row, 2).number_format = number_format
    return book


@pytest.mark.filterwarnings("ignore::fbdev.portfolio.files.InputWarning")
@pytest.mark.parametrize(
    ("number_format", "size"),
    [
        *((printed, 0.005) for printed in ("0.00_%", '0.0" % p.a."', r"0.0\%", "0*%", "[$%-409]0")),
        *((scaling, 0.5) for scaling in ("0.00%", '0%" p.a."', "0.0%_);[Red](0.0%)")),
    ],
)
def test_only_a_bare_percent_sign_in_a_format_scales(tmp_path, number_format, size):
    workbook(4, number_format).save(tmp_path / "book.xlsx")
    returns = read_returns(tmp_path / "book.xlsx", ReadOptions(units="percent"))
    assert returns["A"].tolist() == [size, -size, size, -size]


@pytest.mark.parametrize("cell", ["BZ1048576", "XFD5000"])
def test_a_formatted_empty_cell_is_no_part_of_the_table(tmp_path, cell):
    book = workbook(61)
    book.active[cell].number_format = "0.00"
    book.save(tmp_path / "book.xlsx")
    assert read_panel(tmp_path / "book.xlsx").shape == (61, 1)


def test_the_numbers_of_a_parquet_file_never_become_objects(tmp_path):
    values = np.random.default_rng(0).normal(0, 0.01, (1000, 600))
    frame = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=1000)).add_prefix("A")
    frame.to_parquet(tmp_path / "returns.parquet")
    read_panel(tmp_path / "returns.parquet")  # Imports allocate too.
    tracemalloc.start()
    panel = read_panel(tmp_path / "returns.parquet")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(panel, values)
    # A Python float and a pointer to it take four times the room of the number.
    assert peak < 4 * values.nbytes


@pytest.mark.parametrize(
    "error",
    [MemoryError(), pa.ArrowMemoryError("malloc failed"), zlib.error("insufficient memory")],
)
def test_running_out_of_memory_is_not_blamed_on_the_file(tmp_path, monkeypatch, error):
    def exhausted(*args, **kwargs):
        raise error

    pd.DataFrame({"A": [1.0, 2.0]}).to_parquet(tmp_path / "big.parquet")
    monkeypatch.setattr(pq.ParquetFile, "read", exhausted)
    with pytest.raises(MemoryError, match=r"while reading .*big\.parquet"):
        read_returns(tmp_path / "big.parquet")
