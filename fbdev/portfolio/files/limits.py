"""How large a file may be. Each limit is checked before the work that it guards."""

from fbdev.errors import InputError

MAX_BYTES = 500_000_000
MAX_WORKBOOK_BYTES = 200_000_000  # A workbook's XML parses far more slowly than text.
MAX_LINE = 10_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 50_000_000
MAX_SETTINGS_BYTES = 100_000


def check_bytes(size: int, *, workbook: bool = False) -> None:
    limit = MAX_WORKBOOK_BYTES if workbook else MAX_BYTES
    if size > limit:
        raise InputError(f"it is too large: the limit is {limit:,} bytes, uncompressed")


def check_settings(size: int) -> None:
    _check(size, MAX_SETTINGS_BYTES, "bytes of settings")


def check_line(length: int) -> None:
    if length > MAX_LINE:
        raise InputError(f"it is too large: the limit is {MAX_LINE:,} characters a line")


def check_shape(rows: int, columns: int) -> None:
    _check(rows, MAX_ROWS, "rows")
    _check(columns, MAX_COLUMNS, "columns")
    _check(rows * columns, MAX_CELLS, "cells")


def check_scanned(rows: int, cells: int) -> None:
    _check(rows, MAX_ROWS, "rows")
    _check(cells, MAX_CELLS, "cells")


def _check(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(f"it is too large: the limit is {limit:,} {unit}")
