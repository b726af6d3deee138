"""Name the columns of a history, whether it has no header row, one, or several."""

import re
from collections import Counter

from fbdev.errors import InputError
from fbdev.portfolio.files.dates import is_date_heading
from fbdev.portfolio.files.layout import Table
from fbdev.portfolio.files.names import name_key, snake_case, unescape
from fbdev.portfolio.files.numbers import is_gap, is_number
from fbdev.portfolio.files.sheet import Row, listed, quoted, skipped

# In order of preference: adjusted prices include dividends and splits.
PRICE_FIELDS = ("adj_close", "adjusted_close", "adjclose", "adjusted", "close", "price")
_FIELDS = {*PRICE_FIELDS, "open", "high", "low", "volume", "dividends", "stock_splits"}


def name_columns(
    table: Table, field: str | None, preferred: tuple[str, ...], notes: list[str]
) -> dict[int, str]:
    """The name of each column that has one, by position, leaving out the dates."""
    width = max(len(row.cells) for row in table.body)
    columns = [j for j in range(width) if j != table.date_column]
    columns = [j for j in columns if any(row.text(j) for row in table.body + table.above[-1:])]
    if not columns:
        raise InputError("it has dates but no values; if they are there, pass --separator")
    nearby = table.above[-4:]
    fields = next((row for row in nearby if len(nearby) > 1 and _lists_fields(row, columns)), None)
    header = _best_header([row for row in nearby if row is not fields], table, columns)
    if header is None:
        check_widths(table.body, columns[-1] + 1)
        notes += [*skipped(table.above), "no header, so the assets are numbered"]
        return {j: f"asset_{number}" for number, j in enumerate(columns, start=1)}

    unused = [row for row in table.above if row is not header and row is not fields]
    notes += skipped([row for row in unused if not is_date_heading(" ".join(row.filled()))])
    header = _aligned(header, table)
    names = {j: unescape(header.text(j)) for j in range(len(header.cells)) if header.text(j)}
    names.pop(table.date_column, None)  # type: ignore[arg-type]
    check_widths(table.body, max(names, default=0) + 1, len(header.cells))
    _check_unnamed(table, [j for j in columns if j not in names])
    if fields:
        offered = _spread(fields, columns)
        chosen = choose_field(list(dict.fromkeys(offered.values())), field, preferred, notes)
        names = {j: name for j, name in names.items() if offered.get(j) == chosen}
    return names


def choose_field(
    offered: list[str], wanted: str | None, preferred: tuple[str, ...], notes: list[str]
) -> str:
    """Which of several quantities per asset to read."""
    by_key = {snake_case(name): name for name in offered}
    keys = [snake_case(wanted)] if wanted else [*preferred, *(by_key if len(by_key) == 1 else ())]
    chosen = next((by_key[key] for key in keys if key in by_key), None)
    if chosen is None:
        raise InputError(f"it has the fields {listed(offered, 10)}; pass --field with one of them")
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
    return sum(key in _FIELDS for key in keys) > len(keys) / 2 and (
        len(keys) > 1 or row.text(0) == "Price" or keys[0] in PRICE_FIELDS
    )


def _spread(row: Row, columns: list[int]) -> dict[int, str]:
    """A merged cell has its text in the first of its columns only."""
    texts, current = {}, ""
    for j in columns:
        current = texts[j] = row.text(j) or current
    return texts


def _best_header(rows: list[Row], table: Table, columns: list[int]) -> Row | None:
    """The row that names the assets, rather than their groups or their units."""

    def merit(row: Row) -> tuple[bool, bool, bool, int, int]:
        names = [row.text(j) for j in columns if row.text(j)]
        label = row.text(table.date_column or 0)
        return (
            len(names) > len(columns) / 2,
            not all(re.fullmatch(r"[(\[].*[)\]]|%", name) for name in names),
            is_date_heading(label) or name_key(label) in ("ticker", "symbol", "symbols"),
            len(set(names)),
            row.line,
        )

    for row in rows[-1:]:
        # Tickers may be whole numbers, but a row of fractions is data with a mistyped date.
        numbers = [text for text in map(row.text, columns) if is_number(text)]
        if len(numbers) > len(columns) / 2 and not all(map(str.isdigit, numbers)):
            label = row.text(table.date_column or 0)
            if not is_date_heading(label) and (label or len(rows) > 1):
                raise InputError(f"line {row.line}: {quoted(label)} is not a date or a heading")
    candidates = [row for row in rows if 2 * sum(map(bool, map(row.text, columns))) >= len(columns)]
    return max(candidates, key=merit, default=None)


def _aligned(header: Row, table: Table) -> Row:
    """R, and text aligned by spaces, write no heading at all above the dates."""
    short = all(len(row.cells) == len(header.cells) + 1 for row in table.body)
    labelled = not header.text(0) or is_date_heading(header.text(0))
    used = any(row.text(len(header.cells)) for row in table.body)
    if short and used and table.date_column == 0 and not labelled:
        return Row(header.line, ["", *header.cells])
    return header


def _check_unnamed(table: Table, columns: list[int]) -> None:
    """Only row numbers and remarks may go without a name."""
    for j in columns:
        texts = [text for row in table.body if not is_gap(text := row.text(j))]
        counts_rows = j == 0 and all(map(str.isdigit, texts))
        if not counts_rows and any(map(is_number, texts)):
            raise InputError(f"column {j + 1} has numbers but no name")
