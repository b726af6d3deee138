"""Open a file of any supported format as sheets. Its content decides the format, not its suffix."""

import gzip
import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from typing import IO, Any

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files import limits
from fbdev.portfolio.files.delimited import decode, split
from fbdev.portfolio.files.options import ReadOptions
from fbdev.portfolio.files.sheet import Cell, Percentage, Row, Sheet
from fbdev.portfolio.files.stored import Stored

FilePath = str | os.PathLike[str]

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF-": "a PDF document",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
}
# In a number format: quoted text, [colours], and a character that is escaped, pads or fills.
_ONLY_PRINTED = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')
# Decompressors and C++ report a failed allocation under other types than MemoryError.
_NO_MEMORY = re.compile(r"bad_alloc|(not enough|out of|allocate|insufficient) memory", re.I)


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Start each error's message with the file's name: a command reads several files."""
    try:
        yield
    except InputError as error:
        error.args = (f"{os.fspath(path)}: {error}",)
        raise
    except MemoryError as error:
        error.add_note(f"while reading {os.fspath(path)}")
        raise


def load_sheets(path: FilePath, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    """The file's sheets that have content; there is at least one."""
    sheets = [sheet for sheet in _parse(read_bytes(path), options, notes) if sheet.rows]
    if not sheets:
        raise InputError("the file is empty")
    return sheets


def read_bytes(path: FilePath) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            limits.check_bytes(os.fstat(file.fileno()).st_size)
            data = _read_to_limit(file)
    except (OSError, ValueError) as error:
        raise InputError(getattr(error, "strerror", None) or str(error)) from None
    return _gunzip(data) if data.startswith(b"\x1f\x8b") else data


def _gunzip(data: bytes) -> bytes:
    # The last four bytes state the size, unless the file is cut short. Deflate gains at most 1032.
    if limits.MAX_BYTES < int.from_bytes(data[-4:], "little") <= 1032 * len(data):
        raise InputError(f"it is cut short, or too large: the limit is {limits.MAX_BYTES:,} bytes")
    with _damaged("gzip"), gzip.open(io.BytesIO(data)) as stream:
        return _read_to_limit(stream)


def _read_to_limit(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """Pipes and compressed streams reveal their size only as they are read."""
    content = io.BytesIO()
    while chunk := stream.read(1 << 22):
        content.write(chunk)
        limits.check_bytes(content.tell())
    return content.getvalue()


def _parse(data: bytes, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    if data.startswith(b"PAR1") and b"\0" in data:
        return [_parquet(data)]
    if data.startswith(b"PK\x03\x04"):
        with _damaged("xlsx or zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "[Content_Types].xml" in archive.namelist():
                size = sum(member.file_size for member in archive.infolist())
                limits.check_bytes(size, workbook=True)
                return _workbook(data)
            data = _only_member(archive)
    for magic, description in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise InputError(f"it is {description}; save it as CSV, xlsx or Parquet")
    text = decode(data, options.encoding, notes)
    start = "".join(text[:200].split()).lower()
    if start.startswith(("<!doctype", "<html", "<?xml")):
        raise InputError("it is a web page or XML, not a table; did a download fail?")
    if start.startswith(('{"', '[{"')):
        return [_json(text)]
    return [split(text, options.separator)]


@contextmanager
def _damaged(format_name: str) -> Iterator[None]:
    """Parsers raise all kinds of exception on a damaged file, and document few of them."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if _NO_MEMORY.search(str(error)):
            raise MemoryError(str(error)) from error
        reason = str(error).partition("\n")[0][:100] or type(error).__name__
        raise InputError(f"it is not a readable {format_name} file ({reason})") from error


def _only_member(archive: zipfile.ZipFile) -> bytes:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    ]
    if len(members) != 1:
        raise InputError(f"it is an archive of {len(members)} files; unpack the one to read")
    limits.check_bytes(members[0].file_size)
    with archive.open(members[0]) as stream:
        return _read_to_limit(stream)


def _workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and extensions, never values.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        with closing(book):
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [_sheet(_worksheet_rows(sheet), sheet.title) for sheet in visible]


def _worksheet_rows(sheet: Any) -> Iterator[list[Any]]:
    def value(cell: Any) -> Any:
        is_number = type(cell.value) in (int, float)
        scales = is_number and _shows_percent(cell.number_format, cell.value)
        return Percentage(cell.value) if scales else cell.value

    sheet.reset_dimensions()  # Many writers state them wrongly.
    return ([value(cell) for cell in cells] for cells in sheet.iter_rows())


def _shows_percent(number_format: str, value: float) -> bool:
    """Whether the format multiplies by 100. Its second section, if any, is for negative numbers."""
    if "%" not in number_format:
        return False
    sections = _ONLY_PRINTED.sub("", number_format).split(";")
    return "%" in sections[1 if value < 0 and len(sections) > 1 else 0]


def _parquet(data: bytes) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _damaged("Parquet"):
        metadata = pq.read_metadata(pa.BufferReader(data))
        limits.check_shape(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        # As dictionaries, repeated strings are stored once, so the checked size is the true one.
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=metadata.schema.names)
        frame = _in_slices(file).to_pandas(use_threads=False, split_blocks=True)
        levels = []
        if frame.index.name or not isinstance(frame.index, pd.RangeIndex):
            levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
        labels = [level.name for level in levels]
        header = [
            [*(labels if k == 0 else [None] * len(labels)), *frame.columns.get_level_values(k)]
            for k in range(frame.columns.nlevels)
        ]
        columns = [_column(values) for values in (*levels, *(c for _, c in frame.items()))]
        rows = [Row(line, list(map(_cell, cells))) for line, cells in enumerate(header, start=1)]
        rows += [Row(len(header) + 1 + i, Stored(columns, i)) for i in range(len(frame))]
        del frame, file
        pa.default_memory_pool().release_unused()
        return Sheet([row for row in rows if not row.is_blank()])


def _in_slices(file: Any) -> Any:
    """A Parquet file's table. Arrow keeps buffers for every column that it reads at once."""
    import pyarrow as pa

    schema = file.schema_arrow
    names = schema.names
    if len(set(names)) < len(names):
        return file.read(use_threads=False)
    columns = []
    for start in range(0, len(names), 50):
        wanted = names[start : start + 50]
        columns += file.read(wanted, use_threads=False).select(wanted).columns
    return pa.Table.from_arrays(columns, schema=schema)


def _column(values: pd.Series | pd.Index) -> np.ndarray:
    """A copy, so that Arrow's memory can be given back."""
    if values.dtype.kind in "fiu":
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if values.dtype == object:  # Lists, for one, cannot be hashed.
        return np.array(list(map(_cell, values.to_numpy(na_value=None))), dtype=object)
    codes, distinct = pd.factorize(values)
    return np.array([*map(_cell, distinct.tolist()), ""], dtype=object)[codes]


def _json(text: str) -> Sheet:
    """A list of records, as `write_table` writes, or weights by name, as `--json` prints."""
    limits.check_shape(text.count("{"), text.count(",") // text.count("{"))
    with _damaged("JSON"):
        content = json.loads(text)
        if isinstance(content, dict):
            return _sheet([("asset", "weight"), *content.get("weights", content).items()])
        header = list({key: None for record in content for key in record})
        limits.check_shape(len(content), len(header))
        return _sheet([header, *([record.get(key) for key in header] for record in content)])


def _sheet(records: Iterable[Sequence[Any]], name: str = "") -> Sheet:
    """Typed values as a rectangular sheet."""
    rows: list[Row] = []
    width = scanned = 0
    for line, values in enumerate(records, start=1):
        # Empty cells that only have a format cost time to pass, but are no part of the table.
        scanned += len(values)
        limits.check_scanned(line, scanned)
        cells = list(map(_cell, values))
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (row := Row(line, cells)).is_blank():
            rows.append(row)
            width = max(width, len(cells))
            limits.check_shape(len(rows), width)
    padded = [Row(row.line, [*row.cells, *[""] * (width - len(row.cells))]) for row in rows]
    return Sheet(padded, name)


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, float):
        return value
    if isinstance(value, int | Decimal) and not isinstance(value, bool):
        return float(value)
    return str(value)
