"""Numbers as people write them: 1,234.5, 1.234,5, 1 234, (12), 5%, 3 bps, $10, 250p."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.files.currencies import CURRENCY, HUNDREDTHS
from fbdev.portfolio.files.sheet import Cell, Percentage, Row, Unsplit, quoted, text_of
from fbdev.portfolio.files.stored import stored_numbers

_GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "null", "none", "nil"}
    | {"-", "--", "–", "—", ".", "..", "#nv", "nd"}
)
_SHAPE = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9.])?)(?P<exponent>[eE][+-]?[0-9]+)?"
    r" ?(?P<unit>%|bps?)?"
)
_DIVISORS = {None: 1, "%": 100, "bp": 10_000, "bps": 10_000}
# Groups of two are the Indian style, 1,23,456.
_GROUPED = r"[1-9][0-9]{{0,2}}(?:[{0}' ][0-9]{{2,3}})*[{0}' ][0-9]{{3}}"
_DIGITS = {
    ".": re.compile(rf"(?:[0-9]*|{_GROUPED.format(',')})(?:\.[0-9]*)?"),
    ",": re.compile(rf"(?:[0-9]*|{_GROUPED.format('.')})(?:,[0-9]*)?"),
}


@dataclass(frozen=True)
class Numbers:
    """A block of cells, read.

    Attributes:
        values: (rows, columns), NaN at the gaps and in the text columns.
        scaled: (rows, columns), true where a sign such as % gave the unit. It is already applied.
        text: (columns,), true for a column of words.
    """

    values: np.ndarray
    scaled: np.ndarray
    text: np.ndarray


def is_gap(text: str) -> bool:
    return text.lower() in _GAPS


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return any(_read(text, decimal) for decimal in ".,")


def read_numbers(
    rows: Sequence[Row],
    columns: dict[int, str],
    decimal: str | None,
    separator: str | None,
    notes: list[str],
) -> Numbers:
    """Read the named `columns` of `rows`, which must all reach the last of them."""
    if stored := stored_numbers(rows, list(columns)):
        numbers, worded = _bare(stored[0]), stored[1]
        if worded:
            items = list(columns.items())
            rest = dict(items[k] for k in worded)
            read = _read_cells(rows, rest, decimal or detect_decimal(rows, list(rest), None, notes))
            numbers.values[:, worded], numbers.scaled[:, worded] = read.values, read.scaled
            numbers.text[worded] = read.text
    else:
        decimal = decimal or detect_decimal(rows, list(columns), separator, notes)
        values = _read_plain_lines(rows, list(columns), decimal)
        numbers = _read_cells(rows, columns, decimal) if values is None else _bare(values)
    for i, j in np.argwhere(np.isinf(numbers.values))[:1]:
        raise InputError(f"{place(rows[i].line, list(columns.values())[j])}: the value is infinite")
    return numbers


def place(line: int, column: str) -> str:
    return f"line {line}, column {quoted(column)}"


def _bare(values: np.ndarray) -> Numbers:
    return Numbers(values, np.zeros(values.shape, bool), np.zeros(values.shape[1], bool))


def _read_plain_lines(rows: Sequence[Row], columns: list[int], decimal: str) -> np.ndarray | None:
    """The fast path, for lines of empty cells and bare numbers. None if there is anything else."""
    unsplit = [row.cells for row in rows if isinstance(row.cells, Unsplit)]
    if len(unsplit) < len(rows) or unsplit[0].separator == decimal:
        return None
    mark = unsplit[0].separator

    def prepared(line: str) -> str:
        if decimal == ",":  # A point would be a thousands separator, so it must not parse.
            line = line.replace(".", "x").replace(",", ".")
        line = f"{mark}{line}{mark}"
        while mark + mark in line:
            line = line.replace(mark + mark, f"{mark}nan{mark}")
        return line[1:-1]

    lines = (prepared(cells.line) for cells in unsplit)
    try:
        return np.loadtxt(lines, delimiter=mark, usecols=columns, comments=None, ndmin=2)
    except ValueError:
        return None


def _read_cells(rows: Sequence[Row], columns: dict[int, str], decimal: str) -> Numbers:
    numbers = _bare(np.empty((len(rows), len(columns))))
    split = [row.cells[:] if isinstance(row.cells, Unsplit) else row.cells for row in rows]
    for k, (j, name) in enumerate(columns.items()):
        unread = [rows[i] for i in _fill_column(numbers, k, [cells[j] for cells in split], decimal)]
        if unread and _is_text([row.text(j) for row in unread], numbers.values[:, k]):
            numbers.text[k], numbers.values[:, k] = True, np.nan
        elif unread:
            line, text = unread[0].line, unread[0].text(j)
            hint = f" with the decimal mark '{decimal}' (--decimal)" if is_number(text) else ""
            raise InputError(f"{place(line, name)}: {quoted(text)} is not a number{hint}")
    return numbers


def _fill_column(numbers: Numbers, j: int, cells: list[Cell], decimal: str) -> list[int]:
    """Read one column into `numbers`; return the rows that are neither numbers nor gaps."""
    values, unread = [math.nan] * len(cells), []
    for i, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[i], numbers.scaled[i, j] = cell, isinstance(cell, Percentage)
        elif number := _read_bare(cell, decimal) or _read(text_of(cell), decimal):
            values[i], numbers.scaled[i, j] = number
        elif not is_gap(text_of(cell)):
            unread.append(i)
    numbers.values[:, j] = values
    return unread


def _read_bare(text: str, decimal: str) -> tuple[float, bool] | None:
    """As `_read`, several times faster, for empty cells, bare numbers and percentages."""
    if not text:
        return math.nan, False
    if decimal == "," and "." in text:
        return None
    percent = text.endswith("%")
    try:
        value = float(text.removesuffix("%").replace(decimal, "."))
    except ValueError:
        return None
    return (value / 100 if percent else value), percent


def _read(text: str, decimal: str) -> tuple[float, bool] | None:
    """The value of a dressed-up number, and whether it carried a unit."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    text, hundredths = HUNDREDTHS.subn("", text.removeprefix("'"), count=1)
    text = CURRENCY.sub("", text, count=1).strip()
    if text.startswith("(") and text.endswith(")"):  # The accountant's minus.
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    shape = _SHAPE.fullmatch(text) if len(text) < 100 else None
    if not shape or not _DIGITS[decimal].fullmatch(shape["digits"]):
        return None
    digits = re.sub(f"[^0-9{decimal}]", "", shape["digits"]).replace(",", ".")
    value = float(shape["sign"] + digits + (shape["exponent"] or ""))
    return value / _DIVISORS[shape["unit"]] / 100**hundredths, shape["unit"] is not None


def detect_decimal(
    rows: Sequence[Row], columns: list[int], separator: str | None, notes: list[str]
) -> str:
    """The first number that only one mark can read decides. 1,234 and 1.234 decide nothing."""
    doubtful = ""
    for cell in (row.cells[j] for row in rows for j in columns):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = (_read(text_of(cell), mark) for mark in ".,")
            if point and not comma:
                return "."
            if comma and not point:
                notes.append("decimal commas")
                return ","
            # Semicolons suggest a country where 1.234 is a whole number.
            if point and ("," in cell or separator == ";"):
                doubtful = doubtful or text_of(cell)
    if doubtful and separator != ",":
        raise InputError(
            f"{quoted(doubtful)} could have a decimal mark or a thousands separator; "
            "pass --decimal point or --decimal comma"
        )
    if doubtful:
        notes.append(f"read {quoted(doubtful)} as a whole number; if not, pass --decimal comma")
    return "."


def _is_text(unread: list[str], values: np.ndarray) -> bool:
    """Whether a column holds words, and not numbers with a flaw that must be reported."""
    if np.isfinite(values).any():
        return False
    flawed = sum(bool(re.fullmatch(r"#.*|\W*\d[\d., ]*\D{0,4}", text)) for text in unread)
    return flawed <= len(unread) / 2
