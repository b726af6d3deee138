"""Numbers as people write them: 1,234.5, 1.234,5, 1 234, (12), 5%, 3 bps, $10."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.files.sheet import Cell, Row, quoted, text_of

_GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "<na>", "nan", "null", "none", "nil"}
    | {"-", "--", "–", "—", ".", "..", "#nv", "nd"}
)
CURRENCY = re.compile(r"(?:US|[ACR])?\$|[€£¥₹₩₽]|USD|EUR|GBP|JPY|CHF|CAD|AUD")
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
    end, names = max(columns) + 1, list(columns.values())
    cells = np.array([row.cells[:end] for row in rows], dtype=object)[:, list(columns)]
    values, scaled = np.full(cells.shape, np.nan), np.zeros(cells.shape, dtype=bool)
    numbers = Numbers(values, scaled, text=np.zeros(len(names), dtype=bool))

    # Semicolons suggest a country where 1.234 is a whole number, so they need the closer look.
    plain = decimal == "." or (decimal is None and separator != ";")
    if not (plain and _fill_plain(values, cells)):
        decimal = decimal or _detect_decimal(cells, separator, notes)
        for j, name in enumerate(names):
            unread = _fill_column(numbers, j, cells[:, j].tolist(), decimal)
            if unread and _is_text(cells[unread, j], values[:, j]):
                numbers.text[j], values[:, j] = True, np.nan
            elif unread:
                text = text_of(cells[unread[0], j])
                hint = f" with the decimal mark '{decimal}' (--decimal)" if is_number(text) else ""
                raise InputError(
                    f"{place(rows[unread[0]].line, name)}: {quoted(text)} is not a number{hint}"
                )
    for i, j in np.argwhere(np.isinf(values))[:1]:
        raise InputError(f"{place(rows[i].line, names[j])}: the value is infinite")
    return numbers


def place(line: int, column: str) -> str:
    return f"line {line}, column {quoted(column)}"


def _fill_plain(values: np.ndarray, cells: np.ndarray) -> bool:
    """The fast path, for cells that are all empty or numbers as Python spells them."""
    try:
        values[...] = np.where(cells == "", math.nan, cells)
    except ValueError:
        return False
    return True


def _fill_column(numbers: Numbers, j: int, cells: list[Cell], decimal: str) -> list[int]:
    """Read one column into `numbers`; return the rows that are neither numbers nor gaps."""
    values, unread = [math.nan] * len(cells), []
    grouping = "," if decimal == "." else "."
    for i, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[i] = cell
        elif grouping not in cell and (value := _plain(cell.replace(decimal, "."))) is not None:
            values[i] = value
        elif number := _read(text_of(cell), decimal):
            values[i], numbers.scaled[i, j] = number
        elif not is_gap(text_of(cell)):
            unread.append(i)
    numbers.values[:, j] = values
    return unread


def _plain(text: str) -> float | None:
    with suppress(ValueError):
        return float(text)
    return None


def _read(text: str, decimal: str) -> tuple[float, bool] | None:
    """The value of a dressed-up number, and whether it carried a unit."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    text = CURRENCY.sub("", text.removeprefix("'"), count=1).strip()
    if text.startswith("(") and text.endswith(")"):  # The accountant's minus.
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    shape = _SHAPE.fullmatch(text) if len(text) < 100 else None
    if not shape or not _DIGITS[decimal].fullmatch(shape["digits"]):
        return None
    digits = re.sub(f"[^0-9{decimal}]", "", shape["digits"]).replace(",", ".")
    value = float(shape["sign"] + digits + (shape["exponent"] or ""))
    return value / _DIVISORS[shape["unit"]], shape["unit"] is not None


def _detect_decimal(cells: np.ndarray, separator: str | None, notes: list[str]) -> str:
    """The first number that only one mark can read decides. 1,234 and 1.234 decide nothing."""
    doubtful = ""
    for cell in cells.flat:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = (_read(text_of(cell), mark) for mark in ".,")
            if point and not comma:
                return "."
            if comma and not point:
                notes.append("decimal commas")
                return ","
            if point and ("," in cell or separator == ";"):
                doubtful = doubtful or text_of(cell)
    if doubtful and separator != ",":
        raise InputError(
            f"{quoted(doubtful)} could have a decimal mark or a thousands separator; "
            "pass --decimal point or --decimal comma"
        )
    if doubtful:
        notes.append(
            f"read the comma in {quoted(doubtful)} as thousands; else pass --decimal comma"
        )
    return "."


def _is_text(unread: np.ndarray, values: np.ndarray) -> bool:
    """Whether a column holds words, and not numbers with a flaw that must be reported."""
    if np.isfinite(values).any():
        return False
    flawed = sum(bool(re.fullmatch(r"#.*|\W*\d[\d., ]*\D{0,4}", text_of(cell))) for cell in unread)
    return flawed <= len(unread) / 2
