"""Tables with one row per asset, matched to the assets by name and never by position."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files.delimited import GUESSED_ENCODING
from fbdev.portfolio.files.headers import check_unique, check_widths, is_unit
from fbdev.portfolio.files.names import (
    ASSET_HEADINGS,
    Names,
    label_key,
    name_key,
    snake_case,
    unescape,
)
from fbdev.portfolio.files.numbers import Numbers, is_gap, is_number, read_numbers
from fbdev.portfolio.files.options import DETECT, ReadOptions
from fbdev.portfolio.files.sheet import Row, Sheet, counts_rows, listed, quoted, skipped
from fbdev.portfolio.files.sources import FilePath, blaming, load_sheets

LABEL_COLUMNS = ("group", "sector", "industry", "country", "region")
_TOTAL = re.compile(r"(?:grand |sub|account |portfolio )?(?:totals?|sum|summe|gesamt)\b.*")
_UNIT = re.compile(
    r"[\s_(\[]*(?:\bin )?(?:(%|(?<![a-z])(?:pct|percent))|(?<![a-z])bps?)[)\]]?$", re.I
)


@dataclass(frozen=True)
class AssetTable:
    """The rows of data, the column of their names, and the headings of the other columns."""

    rows: list[Row]
    name_column: int
    headings: dict[int, str]
    separator: str | None
    known: Names

    @property
    def names(self) -> list[str]:
        return [row.text(self.name_column) for row in self.rows]

    def position(self, row: Row, notes: list[str]) -> int:
        """The position of the row's asset, which must be known."""
        name = row.text(self.name_column)
        if not name:
            raise InputError(f"line {row.line}: the asset's name is missing")
        if (position := self.known.find(name)) is None:
            garbled = GUESSED_ENCODING in notes and not name.isascii()
            hint = GUESSED_ENCODING if garbled else self.known.suggestion(name)
            raise InputError(f"line {row.line}: unknown asset {quoted(name)}; {hint}")
        return position

    def positions(self, notes: list[str]) -> list[int]:
        """The position of each row's asset, which must be known and have no other row."""
        first: dict[int, Row] = {}
        for row in self.rows:
            if (earlier := first.setdefault(self.position(row, notes), row)) is not row:
                raise self.duplicate(earlier, row)
        return list(first)

    def duplicate(self, earlier: Row, row: Row) -> InputError:
        name = quoted(row.text(self.name_column))
        return InputError(f"duplicate asset {name}, on lines {earlier.line} and {row.line}")

    def numbers(self, columns: Iterable[int], decimal: str | None, notes: list[str]) -> Numbers:
        headings = {j: self.headings[j] for j in columns}
        return read_numbers(self.rows, headings, decimal, self.separator, notes)


def heading_divisor(heading: str) -> int:
    """100 for "Return (%)", 10,000 for "Cost (bps)", and 1 for a heading without a unit."""
    unit = _UNIT.search(heading)
    return 100 if "%" in heading or (unit and unit[1]) else 10_000 if unit else 1


def column_key(heading: str) -> str:
    """A heading in snake case, without its unit."""
    unit = _UNIT.search(heading)
    return snake_case(heading[: unit.start()] if unit else heading) or snake_case(heading)


def read_assets(
    path: FilePath,
    assets: Iterable[Hashable],
    options: ReadOptions = DETECT,
    *,
    labels: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table of expected returns, costs, limits, groups or the like, indexed by `assets`.

    Headings become snake case. An asset or a cell that the file leaves out is NaN. A column of
    words stays text, and so do `LABEL_COLUMNS` and `labels`, whose groups may have numbers for
    names. Percentages and basis points, marked in the cell or the heading, become fractions.
    """
    index, notes = pd.Index(list(assets)), list[str]()
    with blaming(path):
        table = read_asset_table(path, index, options, notes)
        positions = table.positions(notes)
        keys = {j: column_key(heading) for j, heading in table.headings.items()}
        if not all(keys.values()):
            raise InputError("each column needs a heading, as in 'asset,expected_return'")
        check_unique(list(keys.values()), "column")
        columns = {j: _labels(table.rows, j) for j in keys}
        worded = {*LABEL_COLUMNS, *map(column_key, labels)}
        if measured := [j for j, key in keys.items() if key not in worded]:
            numbers = table.numbers(measured, options.decimal, notes)
            divisors = [heading_divisor(table.headings[j]) for j in measured]
            values = numbers.values / np.where(numbers.scaled, 1, divisors)
            columns |= {j: values[:, k] for k, j in enumerate(measured) if not numbers.text[k]}
    frame = pd.DataFrame({keys[j]: values for j, values in columns.items()}, positions)
    frame = frame.reindex(range(len(index))).set_axis(index)
    frame.attrs["notes"] = notes
    return frame


def exposure_loadings(table: pd.DataFrame, heading: str) -> pd.Series:
    """A column of what `read_assets` gave, such as beta, with a number for every asset.

    A gap is refused: taken as 0, it would let that asset slip past a limit on the exposure.
    """
    if (key := column_key(heading)) not in table:
        raise InputError(f"there is no column {quoted(heading)}, only {listed(table.columns, 10)}")
    loadings = pd.to_numeric(table[key], errors="coerce").astype(float)
    if len(absent := table.index[loadings.isna()]):
        raise InputError(
            f"the column {quoted(heading)} has no number for {listed(map(str, absent))}; "
            "write 0 for an asset without that exposure"
        )
    return loadings


def _labels(rows: list[Row], column: int) -> np.ndarray:
    """A column of text, in which 'Tech' and 'tech.' take the commoner spelling. NA is a label."""
    texts = [unescape(row.text(column)) for row in rows]
    spellings: dict[str, str] = {}
    for text, _ in sorted(
        Counter(texts).items(), key=lambda each: (-each[1], len(each[0]), each[0])
    ):
        spellings.setdefault(label_key(text), text)
    labels = [spellings[label_key(text)] or np.nan for text in texts]
    return np.array(labels, dtype=object)


def read_asset_table(
    path: FilePath, assets: pd.Index, options: ReadOptions, notes: list[str]
) -> AssetTable:
    known = Names([str(asset) for asset in assets], options.aliases)
    sheet = choose_sheet(load_sheets(path, options, notes), known, options.table)
    rows = _upright(sheet.rows, known)
    column = _name_column(rows, known)
    header = _find_header(rows, column, known)
    below = [row for row in rows if header is None or row.line > header.line]
    if header:  # A statement repeats its header for each account.
        below = [row for row in below if row.filled() != header.filled()]
    body = [row for row in below if _names_an_asset(row, column, known, below)]
    if not body:
        raise InputError("it has no row with an asset's name and a value")
    used = {row.line for row in body} | {header.line if header else 0}
    notes += skipped([row for row in rows if row.line not in used])

    width = len(header.cells) if header else min(len(row.cells) for row in body)
    headings = {j: header.text(j) if header else "" for j in range(width) if j != column}
    headings = {
        j: heading
        for j, heading in headings.items()
        if heading or (any(row.text(j) for row in body) and not (j == 0 and counts_rows(body)))
    }
    if not headings:
        raise InputError("it has names but no values; if they are there, pass --separator")
    check_widths(body, max(*headings, column) + 1, width)
    return AssetTable(body, column, headings, sheet.separator, known)


def choose_sheet(sheets: list[Sheet], known: Names, wanted: str | int | None) -> Sheet:
    """The sheet that lists assets. `wanted` only breaks a tie: it may be meant for the history."""
    if len(sheets) == 1:
        return sheets[0]
    lists = [sheet for sheet in sheets if matches_by_column(sheet.rows, known, least=2)]
    lists = lists or [sheet for sheet in sheets if matches_by_column(sheet.rows, known)] or sheets
    for number, sheet in enumerate(lists, start=1):
        if len(lists) == 1 or name_key(str(wanted)) in (name_key(sheet.name), str(number)):
            return sheet
    names = listed(sheet.name for sheet in lists)
    raise InputError(f"several sheets could be meant; pass --table with one of {names}")


def matches_by_column(rows: list[Row], known: Names, least: int = 1) -> Counter[int]:
    width = min(max(len(row.cells) for row in rows), 30)
    counts = {j: known.count(row.text(j) for row in rows[:1000]) for j in range(width)}
    return Counter({j: count for j, count in counts.items() if count >= least})


def _upright(rows: list[Row], known: Names) -> list[Row]:
    """Transpose a table that has the names along a row."""
    down = max(matches_by_column(rows, known).values(), default=0)
    for start, row in enumerate(rows[:20]):
        if known.count(row.filled()) > max(down, 1):
            if len(rows) - start > 30:
                raise InputError("it looks like a history; one row per asset is expected")
            columns = zip_longest(*(below.cells for below in rows[start:]), fillvalue="")
            turned = [Row(line, cells) for line, cells in enumerate(columns, start=1)]
            return [row for row in turned if not row.is_blank()]
    return rows


def _name_column(rows: list[Row], known: Names) -> int:
    for column, _ in matches_by_column(rows, known).most_common(1):
        return column
    headed = (
        j for row in rows[:20] for j in range(len(row.cells)) if _is_asset_heading(row.text(j))
    )
    return next(headed, 0)


def _is_asset_heading(text: str) -> bool:
    return snake_case(text) in ASSET_HEADINGS


def _find_header(rows: list[Row], column: int, known: Names) -> Row | None:
    """A row above the first known asset: one headed 'asset' or the like, else the last of words."""
    for i, row in enumerate(rows):
        if known.find(row.text(column)) is not None:
            # An asset may be called NAME or ASSET, but the header still has no numbers.
            is_heading = _is_asset_heading(row.text(column)) or _is_listed_again(rows[i:], column)
            rows = rows[: i + (is_heading and not _has_numbers(row, column))]
            break

    def is_worded(row: Row) -> bool:
        texts = _beside(row, column)
        return not all(is_gap(text) or is_unit(text) for text in texts) and (
            # pandas heads columns that have no names ",0,1,2".
            not any(map(is_number, texts))
            or (not row.text(column) and texts == list(map(str, range(len(texts)))))
        )

    headed = [row for row in rows if _is_asset_heading(row.text(column)) and _beside(row, column)]
    worded = list(filter(is_worded, rows))
    grouped = [row for row in worded if set(map(snake_case, row.filled())) & {*LABEL_COLUMNS}]
    candidates = headed or grouped or worded
    return candidates[-1] if candidates else None


def _is_listed_again(rows: list[Row], column: int) -> bool:
    """Whether the first row's name has numbers further down, as KEY has under the heading Key."""
    name = name_key(rows[0].text(column))
    return any(name_key(row.text(column)) == name and _has_numbers(row, column) for row in rows[1:])


def _beside(row: Row, column: int) -> list[str]:
    """The filled cells other than the name."""
    return [text for j in range(len(row.cells)) if j != column and (text := row.text(j))]


def _has_numbers(row: Row, column: int) -> bool:
    return any(map(is_number, _beside(row, column)))


def _names_an_asset(row: Row, column: int, known: Names, rows: list[Row]) -> bool:
    """False for totals, units and remarks. True for a misspelt name, which must be reported."""
    name = row.text(column)
    if known.find(name) is not None:
        return True
    texts = row.filled()
    if _TOTAL.fullmatch(name_key(name or texts[0])) or texts[0].startswith("#"):
        return False
    if _has_numbers(row, column):
        return True
    if not name or all(map(is_unit, _beside(row, column))):
        return False
    is_prose = " " in name or name.endswith(":")
    # In a table of words alone, such as groups, prose cannot be told from data.
    return not is_prose or not any(_has_numbers(other, column) for other in rows[:20])
