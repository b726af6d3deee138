"""Write results atomically, in a form that is safe to open in a spreadsheet."""

import csv
import json
import math
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files.names import escape
from fbdev.portfolio.files.sources import FilePath
from fbdev.support.atomic import replacing

# Streams such as /dev/stdout have no suffix.
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": ",", "": ","}


def write_text(text: str, path: FilePath) -> None:
    """Write `text` as UTF-8."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_table(frame: pd.DataFrame, path: FilePath) -> None:
    """Write `frame` as CSV, TSV, xlsx or a JSON list of records, by the suffix of `path`.

    The index is the first column, unless it is unnamed integers. Text that a spreadsheet would run
    as a formula gets a leading apostrophe in CSV and TSV, and the text type in xlsx.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (*_SEPARATORS, ".xlsx", ".json"):
        raise InputError(f"cannot write {path}: the suffix must be .csv, .tsv, .xlsx or .json")
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(heading) for heading in frame.columns]
    rows = [[_plain(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    with replacing(path) as temporary:
        if suffix == ".json":
            _write_json(header, rows, temporary)
        elif suffix == ".xlsx":
            _write_workbook([header, *rows], temporary)
        else:
            _write_delimited([header, *rows], temporary, _SEPARATORS[suffix])


def _plain(value: Any) -> str | float | None:
    """A value as one of the types that every format has."""
    if pd.isna(value):
        return None
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    return value if isinstance(value, int | float) and math.isfinite(value) else str(value)


def _write_json(header: list[str], rows: list[list[Any]], path: Path) -> None:
    records = [dict(zip(header, row, strict=True)) for row in rows]
    path.write_text(json.dumps(records, indent=2) + "\n", encoding="utf-8")


def _write_delimited(rows: list[list[Any]], path: Path, separator: str) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        for row in rows:
            writer.writerow([escape(cell) if isinstance(cell, str) else cell for cell in row])


def _write_workbook(rows: list[list[Any]], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    for i, row in enumerate(rows, start=1):
        for j, value in enumerate(row, start=1):
            cell = book.active.cell(i, j)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)
                cell.data_type = "s"  # openpyxl takes a leading = for a formula.
            else:
                cell.value = value
    book.save(path)
