"""Name the columns of a history, whether it has no header row, one, or several."""

import re
from collections import Counter
from itertools import pairwise

from fbdev.errors import InputError
from fbdev.portfolio.files.dates import is_date_heading
from fbdev.portfolio.files.layout import Table
from fbdev.portfolio.files.names import ASSET_HEADINGS, name_key, snake_case, unescape
from fbdev.portfolio.files.numbers import is_gap, is_number
from fbdev.portfolio.files.sheet import Row, listed, quoted, skipped

# In order of preference: adjusted prices include dividends and splits.
PRICE_FIELDS = (
    *("adj_close", "adjusted_close", "adjclose", "close_adj", "closeadj"),
    *("adj_price", "adjusted_price", "adjusted", "close", "price"),
)
FIELDS = {*PRICE_FIELDS, "open", "high", "low", "volume", "dividends", "stock_splits"}
_ANY_FIELD = "|".join(key.replace("_", "[ _.]") for key in sorted(FIELDS, key=len, reverse=True))
_JOINED = [
    re.compile(rf"(?P<asset>.+?)[ _.:-](?P<field>{_ANY_FIELD})", re.I),
    re.compile(rf"(?P<field>{_ANY_FIELD})[ _.:-](?P<asset>.+)", re.I),
]


class FieldError(InputError):
    """A file has several quantities for each asset, and none of those `offered` was chosen."""

    offered: list[str]


def name_columns(
    table: Table, field: str | None, preferred: tuple[str, ...], notes: list[str]
) -> tuple[dict[int, str], str | None]:
    """Each named column's name by position, without the dates; and the field, if one was chosen."""
    nearby = [_aligned(row, table) for row in table.above[-4:]]
    columns = _used_columns(nearby + table.body, table)
    fields = next((row for row in nearby if len(nearby) > 1 and _lists_fields(row, columns)), None)
    if fields:
        nearby = [_unmerged(row, columns) for row in nearby if row is not fields]
    header = _best_header(nearby, table, columns)
    if header is None:
        check_widths(table.body, max(table.date_column or 0, *columns) + 1)
        notes += [*skipped(table.above), "no header, so the assets are numbered"]
        return {j: f"asset_{number}" for number, j in enumerate(columns, start=1)}, None

    used = {row.line for row in (header, fields) if row}
    unused = [row for row in table.above if row.line not in used]
    notes += skipped([row for row in unused if not all(map(is_date_heading, row.filled()))])
    named = [j for j in range(len(header.cells)) if header.text(j) and j != table.date_column]
    check_widths(table.body, max(table.date_column or 0, *named) + 1, len(header.cells))
    _check_unnamed(table, sorted(set(columns) - set(named)))
    chosen = None
    if not fields:
        header, fields = _split_fields(header, named)
    if fields:
        fields = _unmerged(fields, columns)
        counts = Counter(fields.text(j) for j in named)
        # yfinance adds an empty Adj Close for each failed ticker alone; that is not the field.
        complete = [name for name in counts if field or counts[name] == max(counts.values())]
        chosen = choose_field(complete, field, preferred, notes)
        named = [j for j in named if fields.text(j) == chosen]
    return {j: unescape(header.text(j)) for j in named}, chosen


def is_unit(text: str) -> bool:
    return re.fullmatch(r"[(\[].*[)\]]|%", text) is not None


def choose_field(
    offered: list[str], wanted: str | None, preferred: tuple[str, ...], notes: list[str]
) -> str:
    """Which of several quantities per asset to read."""
    by_key = {snake_case(name): name for name in offered}
    keys = [snake_case(wanted)] if wanted else [*preferred, *(by_key if len(by_key) == 1 else ())]
    chosen = next((by_key[key] for key in keys if key in by_key), None)
    if chosen is None:
        error = FieldError(
            f"it has the fields {listed(offered, 10)}; pass --field with one of them"
        )
        error.offered = offered
        raise error
    notes.append(f"read the field {quoted(chosen)}")
    return chosen


def check_unique(names: list[str], what: str) -> None:
    counts = Counter(map(name_key, names))
    for name in names:
        if counts[name_key(name)] > 1:
            raise InputError(f"duplicate {what} {quoted(name)}")


def check_widths(rows: list[Row], least: int, most: int | None = None) -> None:
    """A lost or added separator shifts values to other columns, so a ragged row is an error."""
    most = most or least
    for row in rows:
        if len(row.cells) < least:
            raise InputError(f"line {row.line} has {len(row.cells)} cells, not {least}")
        if any(row.text(j) for j in range(most, len(row.cells))):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, not {most}; "
                "quote any value that contains the separator, or pass --separator"
            )


def _lists_fields(row: Row, columns: list[int]) -> bool:
    """Whether this is yfinance's row of Close, High, Low and so on."""
    keys = [snake_case(row.text(j)) for j in columns if row.text(j)]
    return sum(key in FIELDS for key in keys) > len(keys) / 2 and (
        len(keys) > 1 or row.text(0) == "Price" or keys[0] in PRICE_FIELDS
    )


def _split_fields(header: Row, named: list[int]) -> tuple[Row, Row | None]:
    """Headings such as AAPL_Close and AAPL_Volume, as a row of assets and a row of fields."""
    for pattern in _JOINED:
        parts = {j: match for j in named if (match := pattern.fullmatch(header.text(j)))}
        if len(parts) == len(named) and len({match["field"] for match in parts.values()}) > 1:
            assets, fields = (
                [parts[j][part] if j in parts else "" for j in range(len(header.cells))]
                for part in ("asset", "field")
            )
            return Row(header.line, assets), Row(header.line, fields)
    return header, None


def _used_columns(rows: list[Row], table: Table) -> list[int]:
    width = max(len(row.cells) for row in table.body)
    others = (j for j in range(width) if j != table.date_column)
    columns = [j for j in others if any(row.text(j) for row in rows)]
    if not columns:
        raise InputError("it has dates but no values; if they are there, pass --separator")
    return columns


def _unmerged(row: Row, columns: list[int]) -> Row:
    """A merged cell has its text in the first of its columns only."""
    cells = [row.text(j) for j in range(max(len(row.cells), columns[-1] + 1))]
    for left, j in pairwise(columns):
        cells[j] = cells[j] or cells[left]
    return Row(row.line, cells)


def _best_header(rows: list[Row], table: Table, columns: list[int]) -> Row | None:
    """The row that names the assets, rather than their groups or their units."""

    def names(row: Row) -> list[str]:
        return [text for text in map(row.text, columns) if text]

    def label(row: Row) -> str:
        return row.text(table.date_column or 0)

    def is_numeric(row: Row) -> bool:
        return sum(map(is_number, names(row))) > len(names(row)) / 2

    def merit(row: Row) -> tuple[int, ...]:
        return (
            len(names(row)) > len(columns) / 2,
            not all(map(is_unit, names(row))),
            is_date_heading(label(row)) or name_key(label(row)) in ASSET_HEADINGS,
            not is_numeric(row),
            len(set(names(row))),
            row.line,
        )

    candidates = [row for row in rows if len(names(row)) >= len(columns) / 2]
    header = max(candidates, key=merit, default=None)
    for row in rows:
        # Tickers may be whole numbers; other numbers here are data with a mistyped date.
        has_tickers = row is header and all(name.isalnum() for name in names(row))
        if header and row.line >= header.line and is_numeric(row) and not has_tickers:
            raise InputError(f"line {row.line}: {quoted(label(row))} is not a date or a heading")
    return header


def _aligned(header: Row, table: Table) -> Row:
    """R, and text aligned by spaces, write no heading at all above the dates."""
    short = all(len(row.cells) == len(header.cells) + 1 for row in table.body)
    labelled = not header.text(0) or is_date_heading(header.text(0))
    last = (row.text(len(header.cells)) for row in table.body)
    if short and table.date_column == 0 and not labelled and any(last):
        return Row(header.line, ["", *header.cells])
    return header


def _check_unnamed(table: Table, columns: list[int]) -> None:
    """Only row numbers and remarks may go without a name."""
    for j in columns:
        texts = [text for row in table.body if not is_gap(text := row.text(j))]
        counts_rows = j == 0 and all(map(str.isdigit, texts))
        if not counts_rows and any(map(is_number, texts)):
            raise InputError(f"column {j + 1} has numbers but no name")
