"""A panel: numbers with one row per date and one column per asset."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files import limits
from fbdev.portfolio.files.dates import is_date, is_date_heading, read_dates, read_zone
from fbdev.portfolio.files.headers import FIELDS, check_unique, choose_field, name_columns
from fbdev.portfolio.files.identifiers import asset_columns, name_rows
from fbdev.portfolio.files.layout import Table, find_table
from fbdev.portfolio.files.names import name_key, snake_case
from fbdev.portfolio.files.numbers import is_gap, place, read_numbers
from fbdev.portfolio.files.options import DETECT, ReadOptions
from fbdev.portfolio.files.sheet import Row, counts_rows, listed, quoted, skipped
from fbdev.portfolio.files.sources import FilePath, blaming, load_sheets
from fbdev.portfolio.files.zones import DAY, Zone, are_midnights_further_east, on_one_clock, spacing

_COUNTERS = {"year", "quarter", "month", "week", "day", "weekday", "id", "index", "row"}
_ABBREVIATED = re.compile(r"\d[\d.,]* ?(?:[KMBT万亿億]|Mio|Mrd|Tsd|Md|mn|bn)\.?", re.I)
_IN_PERCENT = re.compile(r"(?<=\S)\s*[(\[](in )?%[)\]]$")


@dataclass(frozen=True)
class Panel:
    """A file's numbers, oldest row first.

    Attributes:
        values: (dates, assets), NaN at the gaps.
        scaled: (dates, assets), true where the cell had a percent sign, already applied.
        lines: (dates, assets), each value's line in the file.
        field: The quantity that was read, if the file has several for each asset.
        zone: That of the times in `index`.
        aliases: Other names that the file gives the assets, each with the one in `names`.
    """

    index: pd.Index
    names: list[str]
    values: np.ndarray
    scaled: np.ndarray
    lines: np.ndarray
    field: str | None = None
    zone: Zone = None
    aliases: tuple[tuple[str, str], ...] = ()

    def first(self, mask: np.ndarray) -> str:
        """The place and the value of the first cell in `mask`, for a message."""
        i, j = np.argwhere(mask)[0]
        return f"{place(self.lines[i, j], self.names[j])} is {self.values[i, j]:g}"

    def take(self, rows: np.ndarray | slice) -> "Panel":
        return self._part(rows, slice(None), self.names)

    def select(self, columns: list[int]) -> "Panel":
        return self._part(slice(None), columns, [self.names[j] for j in columns])

    def _part(self, rows: Any, columns: Any, names: list[str]) -> "Panel":
        blocks = {
            name: getattr(self, name)[rows, columns] for name in ("values", "scaled", "lines")
        }
        return replace(self, index=self.index[rows], names=names, **blocks)


def read_panel(path: FilePath, options: ReadOptions = DETECT) -> pd.DataFrame:
    """Read a table of numbers by date and asset, such as volumes or volatilities, as it is.

    The oldest row comes first and gaps are NaN. `options.kind` and `options.units` do not apply.
    """
    notes: list[str] = []
    with blaming(path):
        panel = parse_panel(path, options, (), notes)
        _check_plain(panel, options.field)
    frame = pd.DataFrame(panel.values, panel.index, panel.names, copy=False)
    frame = frame.rename(columns=dict(options.aliases))
    frame.attrs.update(notes=notes, zone=panel.zone)
    return frame


def parse_panel(
    path: FilePath, options: ReadOptions, preferred_fields: tuple[str, ...], notes: list[str]
) -> Panel:
    table = find_table(load_sheets(path, options, notes), options.table, notes)
    if table.date_column is None:
        table = _with_numeric_header(table)
    columns, field = name_columns(table, options.field, preferred_fields, notes)
    if 0 in columns and counts_rows(table.body):
        notes.append(f"skipped the row numbers in {quoted(columns.pop(0))}")
    for j in [j for j, name in columns.items() if name_key(name) in _COUNTERS]:
        if table.date_column is not None and all(row.text(j).isdigit() for row in table.body):
            notes.append(f"skipped the column {quoted(columns.pop(j))}")
    notes += skipped(table.ignored)
    index = _read_index(table, columns, options.date_order, notes)
    zone = None
    if (dated := table.date_column) is not None:
        index, zone = on_one_clock(index, [read_zone(row.text(dated)) for row in table.body])
    if not (naming := asset_columns(table, columns)):
        if preferred_fields and len(columns) > 1:
            _skip_abbreviated(table, columns, notes)
        panel = _read_block(table, index, columns, options, notes)
        check_unique(panel.names, "asset name")
    else:
        offered = {name: j for j, name in columns.items() if j not in naming}
        field = choose_field(list(offered), options.field, preferred_fields, notes)
        panel = _read_block(table, index, {offered[field]: field}, options, notes)
        names, aliases = name_rows(table.body, index.argsort().tolist(), naming)
        panel = replace(_pivot(panel, table.body, names), aliases=tuple(aliases.items()))
    if empty := [panel.names[j] for j in np.flatnonzero(np.isnan(panel.values).all(axis=0))]:
        notes.append(f"no values for {listed(empty)}")
    panel = _in_time_order(panel, notes)
    _check_one_clock(panel)
    if dated is not None and are_midnights_further_east(panel.index, zone):
        days = panel.index.ceil("D")
        late = int((days != panel.index).argmax())
        notes.append(f"read {panel.index[late]} as midnight of {days[late].date()} further east")
        panel, zone = replace(panel, index=days), None
    return replace(panel, field=field, zone=zone)


def _skip_abbreviated(table: Table, columns: dict[int, str], notes: list[str]) -> None:
    """Quote pages write volumes as 31.14M, and nobody writes a price or a return so."""
    sample = table.body[:: max(1, len(table.body) // 5)]
    for j in list(columns):
        texts = [text for row in sample if not is_gap(text := row.text(j))]
        if 2 * sum(bool(_ABBREVIATED.fullmatch(text)) for text in texts) > len(texts):
            notes.append(f"skipped {quoted(columns.pop(j))} as volume, not an asset")


def _with_numeric_header(table: Table) -> Table:
    """Without dates, tickers such as 7203 stand out only as whole numbers above fractions."""
    whole = [all(map(str.isdigit, row.filled())) for row in table.body[:5]]
    names = table.body[0].filled()
    distinct = len(set(names)) == len(names) > 1
    if not table.above and distinct and whole[0] and whole[1:] and not any(whole[1:]):
        return replace(table, above=table.body[:1], body=table.body[1:])
    return table


def _read_index(
    table: Table, columns: dict[int, str], order: str | None, notes: list[str]
) -> pd.Index:
    first = table.body[0]
    if table.date_column is None:
        for j, name in columns.items():
            if is_date_heading(name):
                raise InputError(
                    f"{place(first.line, name)}: {quoted(first.text(j))} is not a date"
                )
        notes.append("no dates, so the first row is taken as the oldest")
        return pd.RangeIndex(len(table.body))
    # Data terminals export each asset beside its own dates, and then a row is not one day.
    for j in [j for j in columns if is_date(first.text(j))]:
        for row in table.body:
            if row.text(j) != row.text(table.date_column):
                raise InputError(
                    f"line {row.line}: columns {table.date_column + 1} and {j + 1} have different "
                    "dates; keep one column of dates"
                )
    return read_dates(table.body, table.date_column, order, notes)


def _read_block(
    table: Table, index: pd.Index, columns: dict[int, str], options: ReadOptions, notes: list[str]
) -> Panel:
    if not columns:
        raise InputError("it has no named column of numbers")
    numbers = read_numbers(table.body, columns, options.decimal, table.sheet.separator, notes)
    names, keep = np.array(list(columns.values()), dtype=object), ~numbers.text
    if np.isnan(numbers.values).all():
        raise InputError(f"there are no numbers under {listed(names)}")
    if not keep.all():
        notes.append(f"skipped the text in {listed(names[~keep])}")
    headed = np.array([bool(_IN_PERCENT.search(name)) for name in names])
    values = numbers.values
    if headed.any():
        values[headed & ~numbers.scaled] /= 100
    if not keep.all():
        values = values[:, keep]
    lines = np.broadcast_to([[row.line] for row in table.body], values.shape)
    bare_names = [_IN_PERCENT.sub("", name) for name in names[keep]]
    return Panel(index, bare_names, values, (numbers.scaled | headed)[:, keep], lines)


def _check_plain(panel: Panel, field: str | None) -> None:
    if field and not panel.field and snake_case(field) not in FIELDS:
        raise InputError(f"it has no field {quoted(field)}; its columns are {listed(panel.names)}")
    if {"open", "high", "low"} <= set(map(name_key, panel.names)):
        raise InputError(
            f"the columns {listed(panel.names)} describe one asset; give one column per asset"
        )


def _pivot(long: Panel, rows: list[Row], names: list[str]) -> Panel:
    """From a row per date and asset to a column per asset."""
    i, dates = pd.factorize(long.index)
    j, assets = pd.factorize(np.array([name_key(name) for name in names], dtype=object))
    limits.check_shape(len(dates), len(assets))
    for k in np.flatnonzero(pd.Index(i * len(assets) + j).duplicated())[:1]:
        raise InputError(f"line {rows[k].line}: duplicate date for {quoted(names[k])}")

    def spread(column: np.ndarray, absent: float) -> np.ndarray:
        wide = np.full((len(dates), len(assets)), absent, dtype=column.dtype)
        wide[i, j] = column[:, 0]
        return wide

    first_spellings = [names[k] for k in np.unique(j, return_index=True)[1]]
    blocks = spread(long.values, np.nan), spread(long.scaled, False), spread(long.lines, 0)
    return Panel(dates.rename("date"), first_spellings, *blocks)


def _in_time_order(panel: Panel, notes: list[str]) -> Panel:
    index = panel.index
    if index.has_duplicates:
        date = index[index.duplicated()][0]
        first, second = panel.lines[index == date, 0][:2]
        shown = str(date).removesuffix(" 00:00:00")
        advice = "; give each date in one column, and head any column of assets' names 'ticker'"
        usual = advice if index.duplicated().mean() > 0.4 else ""
        raise InputError(f"duplicate date {shown}, on lines {first} and {second}{usual}")
    if index.is_monotonic_increasing:
        return panel
    notes.append("newest row first" if index.is_monotonic_decreasing else "sorted the rows by date")
    return panel.take(slice(None, None, -1) if index.is_monotonic_decreasing else index.argsort())


def _check_one_clock(panel: Panel) -> None:
    """Daily closes that are stamped at several hours would pass for rows within a day."""
    index = panel.index
    if not (isinstance(index, pd.DatetimeIndex) and spacing(index) < DAY):
        return
    if not any(spacing(index[quotes]) < DAY for quotes in ~np.isnan(panel.values.T)):
        raise InputError(
            "each asset has one value a day, but at different hours; "
            "drop the times, so that each trading day is one row"
        )
