"""The form that every file format is brought to: rows of cells."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

# A number that the format stores as a number stays one, so no decimal mark can misread it.
Cell = str | float


class Percentage(float):
    """A fraction that a workbook shows with a percent sign, so its unit is known."""


class Unsplit(Sequence[str]):
    """The cells of a line without quotes, split only on demand.

    Most lines of a large file are never split: the layout needs only their first cell, and NumPy
    reads their numbers from the whole line, in a fraction of the time and memory.
    """

    def __init__(self, line: str, separator: str) -> None:
        self.line, self.separator = line, separator
        self._first, self._length = line.partition(separator)[0], line.count(separator) + 1

    @cached_property
    def _cells(self) -> list[str]:
        return self.line.split(self.separator)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._first if index == 0 else self._cells[index]


@dataclass(frozen=True, slots=True)
class Row:
    """A row of cells, and its line in the file, counted from 1."""

    line: int
    cells: Sequence[Cell]

    def text(self, column: int) -> str:
        try:
            return text_of(self.cells[column])
        except IndexError:
            return ""

    def filled(self) -> list[str]:
        return [text for text in map(text_of, self.cells) if text]

    def is_blank(self) -> bool:
        return not (self.text(0) or any(map(text_of, self.cells)))


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, with a worksheet's name or a text file's separator."""

    rows: list[Row]
    name: str = ""
    separator: str | None = None


def text_of(cell: Cell) -> str:
    """A cell as a person sees it: no padding, no invisible marks, 7203 rather than 7203.0."""
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\ufeff]", "", cell)).strip()


def counts_rows(rows: Sequence[Row]) -> bool:
    """Whether the first column only numbers the rows, as pandas and R do."""
    return any(
        all(row.text(0) == str(number) for number, row in enumerate(rows, start))
        for start in (0, 1)
    )


def quoted(text: str) -> str:
    """A piece of a file for a message: short, and with its control characters escaped."""
    return repr(text if len(text) <= 50 else text[:49] + "…")


def listed(texts: Iterable[str], most: int = 5) -> str:
    items = list(texts)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + rest


def skipped(rows: Sequence[Row]) -> list[str]:
    """The note for rows that were left out, if there are any."""
    if not rows:
        return []
    more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
    return [f"skipped line {rows[0].line} ({quoted(rows[0].filled()[0])}){more}"]
