"""Find the tables of a history among titles, footers and one another."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from fbdev.errors import InputError
from fbdev.portfolio.files import dates
from fbdev.portfolio.files.names import name_key
from fbdev.portfolio.files.numbers import is_gap, is_number
from fbdev.portfolio.files.sheet import Row, Sheet, listed, quoted


@dataclass(frozen=True)
class Table:
    """Rows of data, with the rows above them (titles and headers) and the rest around them."""

    sheet: Sheet
    date_column: int | None
    above: list[Row]
    body: list[Row]
    ignored: list[Row]

    @property
    def title(self) -> str:
        lone = [texts[0] for texts in map(Row.filled, self.above) if len(texts) == 1]
        return self.sheet.name or (lone[-1] if lone else f"from line {self.body[0].line}")


def find_table(sheets: list[Sheet], wanted: str | int | None, notes: list[str]) -> Table:
    """The table that `wanted` names, else the first one of the only sheet that has any."""
    named = [sheet for sheet in sheets if name_key(sheet.name) == name_key(str(wanted))]
    if named:
        sheets, wanted = named, None
    columns = [(sheet, _find_date_column(sheet.rows)) for sheet in sheets]
    # Beside a sheet with dates, the others hold notes or holdings.
    dated = [(sheet, column) for sheet, column in columns if column is not None]
    tables = [table for sheet, column in dated or columns for table in _tables(sheet, column)]
    if not tables:
        raise InputError(_why_no_table(sheets[0]))
    if wanted is not None:
        return _pick(tables, str(wanted))
    if any(table.sheet is not tables[0].sheet for table in tables):
        raise InputError(f"several sheets have data; pass --table with one of {_menu(tables)}")
    if len(tables) > 1:
        notes.append(f"read the first of {len(tables)} tables; --table picks from {_menu(tables)}")
    return tables[0]


def _pick(tables: list[Table], wanted: str) -> Table:
    matches = [table for number, table in enumerate(tables, 1) if str(number) == wanted]
    matches = matches or [table for table in tables if name_key(wanted) in name_key(table.title)]
    if len(matches) != 1:
        raise InputError(f"--table {quoted(wanted)} must pick exactly one of {_menu(tables)}")
    return matches[0]


def _menu(tables: list[Table]) -> str:
    return ", ".join(f"{i} {quoted(table.title)}" for i, table in enumerate(tables[:12], 1))


def _find_date_column(rows: list[Row]) -> int | None:
    sample = rows[:: max(1, len(rows) // 20)] + rows[-3:]
    width = max(len(row.cells) for row in sample)
    near_an_edge = sorted({*range(min(width, 8)), *range(max(width - 4, 0), width)})

    def mostly_dates(column: int) -> bool:
        numbers = [text for row in sample if is_number(text := row.text(column))]
        return sum(map(dates.is_date_or_stamp, numbers)) > len(numbers) / 2

    spelt = Counter(j for j in near_an_edge for row in sample if dates.is_date(row.text(j)))
    with_numbers = sum(any(is_number(row.text(j)) for j in near_an_edge) for row in sample)
    for column, count in spelt.most_common(1):
        if count > with_numbers / 3:  # More than a date in the title.
            return column
    # A serial number or a year could be a price, so only its heading makes it a date.
    for column in near_an_edge:
        if any(_heads_dates(row, column) for row in rows[:50]) and mostly_dates(column):
            return column
    compact = sum(dates.is_compact_date(row.text(0)) for row in sample)
    return 0 if compact > len(sample) / 10 and mostly_dates(0) else None


def _heads_dates(row: Row, column: int) -> bool:
    if text := row.text(column):
        return dates.is_date_heading(text)
    return column == 0 and not any(map(is_number, row.filled()))


def _tables(sheet: Sheet, date_column: int | None) -> list[Table]:
    def is_data(row: Row) -> bool:
        if date_column is not None:
            return dates.is_date_or_stamp(row.text(date_column))
        texts = map(row.text, range(len(row.cells)))
        return is_number(next((text for text in texts if not is_gap(text)), "0"))

    tables: list[Table] = []
    pending: list[Row] = []
    for data, group in groupby(sheet.rows, is_data):
        rows = list(group)
        if not data or (not tables and not any(_has_values(row, date_column) for row in rows)):
            pending += rows
            continue
        if tables and not _starts_a_table(pending, tables[-1], rows[0]):
            _ignore(pending, tables[-1], totals=False)
            tables[-1].body.extend(rows)
        else:
            tables.append(Table(sheet, date_column, above=pending, body=rows, ignored=[]))
        pending = []
    if tables:
        _ignore(pending, tables[-1], totals=True)
    # Export details such as "2024-01-31, 17" look like a table of one row.
    return [table for table in tables if len(table.body) > 1] or tables


def _has_values(row: Row, date_column: int | None) -> bool:
    """False for a title that happens to be a date."""
    return any(is_number(row.text(j)) for j in range(len(row.cells)) if j != date_column)


def _starts_a_table(between: list[Row], previous: Table, following: Row) -> bool:
    """Whether the rows between two runs of data hold a header, other than a page's repeat."""
    headers = [row.filled() for row in previous.above]
    if all(row.filled() in headers for row in between):
        return False
    for texts in map(Row.filled, between):
        words = sum(not is_number(text) and not is_gap(text) for text in texts)
        wide = words > len(texts) / 2 and len(texts) >= max(2, len(following.filled()) - 1)
        if texts in headers[-1:] or (wide and not texts[0].startswith("#")):
            return True
    return False


def _ignore(rows: list[Row], table: Table, *, totals: bool) -> None:
    """Set aside remarks, and totals if allowed. Any other row of numbers is data with a flaw."""
    for row in rows:
        texts = row.filled()
        label = texts[0] if table.date_column is None else row.text(table.date_column)
        is_header = any(texts == header.filled() for header in table.above)
        is_total = totals and label[:3].isalpha() and not is_gap(label)
        if any(map(is_number, texts)) and not (is_header or is_total or label.startswith("#")):
            expected = "number" if table.date_column is None else "date"
            problem = f"{quoted(label)} is not a {expected}" if label else "the date is missing"
            raise InputError(f"line {row.line}: {problem}")
    table.ignored.extend(rows)


def _why_no_table(sheet: Sheet) -> str:
    for row in sheet.rows[:20]:
        if sum(map(dates.is_date, row.filled()[:10])) > 2:
            return f"the dates run along line {row.line}; transpose it to one row per date"
    last = sheet.rows[-1]
    texts = last.filled()
    if any(map(is_number, texts)):
        return f"line {last.line}: {quoted(texts[0])} is not a date or a number"
    return (
        f"it has no rows of numbers; line {last.line} reads as {listed(texts)}. "
        "If that is split wrongly, pass --separator"
    )
