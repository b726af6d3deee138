"""A symmetric matrix with named rows and columns: whole, as one triangle, or as a list of pairs."""

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.files import limits
from fbdev.portfolio.files.assets import choose_sheet, matches_by_column
from fbdev.portfolio.files.headers import check_widths
from fbdev.portfolio.files.names import Names
from fbdev.portfolio.files.numbers import is_number, place, read_numbers
from fbdev.portfolio.files.options import ReadOptions
from fbdev.portfolio.files.sheet import Row, Sheet, listed, quoted, skipped
from fbdev.portfolio.files.sources import FilePath, load_sheets

_TITLE_ROWS = 20


def read_matrix(
    path: FilePath, names: list[str], options: ReadOptions, notes: list[str]
) -> np.ndarray:
    """The entries in the order of `names`, each gap filled from across the diagonal."""
    limits.check_shape(len(names), len(names))
    known = Names(names)
    sheet = choose_sheet(load_sheets(path, options, notes), known, options.table)
    narrow = max(len(row.cells) for row in sheet.rows) <= 5
    named = sorted(matches_by_column(sheet.rows, known, least=2)) if narrow else []
    if len(named) == 2:
        matrix = _from_pairs(sheet, named, known, options.decimal, notes)
    else:
        matrix = _from_square(sheet, known, options.decimal, notes)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for i, j in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(f"it has no value for {quoted(names[i])} with {quoted(names[j])}")
    return matrix


def _from_square(sheet: Sheet, known: Names, decimal: str | None, notes: list[str]) -> np.ndarray:
    header = max(sheet.rows[:_TITLE_ROWS], key=lambda row: known.count(row.filled()))
    below = [row for row in sheet.rows if row.line > header.line]
    if not below or not known.count(header.filled()):
        raise InputError(f"it needs a row of names such as {listed(known.names)} above the numbers")
    if max(len(row.cells) for row in below) == len(header.cells) + 1 and header.text(0):
        header = Row(header.line, ["", *header.cells])  # R writes no corner cell.
    width = len(header.cells)
    labels = _row_labels(header, below)
    columns = _locate([header.text(j) for j in range(width)], known, "column")
    body = [below[i] for i in _locate(labels, known, "row")]
    headed = Names(header.filled())
    others = [row for row, label in zip(below, labels, strict=True) if headed.find(label) is None]
    notes += skipped([row for row in sheet.rows if row.line < header.line] + others)
    if unused := len(below) - len(others) - len(body):
        notes.append(f"left out {unused} of its {unused + len(body)} rows and columns")
    check_widths(body, 0, width)
    body = [_padded(row, width) for row in body]
    return _numbers(body, {j: header.text(j) for j in columns}, decimal, sheet, notes)


def _row_labels(header: Row, rows: list[Row]) -> list[str]:
    """Each row's name. Rows without any follow the order of the columns."""
    headed, sample = Names(header.filled()), rows[:_TITLE_ROWS]
    counts = [headed.count(row.text(j) for row in sample) for j in range(len(header.cells))]
    if any(counts):
        column = counts.index(max(counts))
        return [row.text(column) for row in rows]
    if len(rows) == len(headed.names) and all(is_number(row.text(0)) for row in sample):
        return headed.names
    raise InputError(
        f"it is not a square matrix: the names on line {header.line} must name the rows too"
    )


def _locate(labels: list[str], known: Names, what: str) -> list[int]:
    """Where each known name is among the labels."""
    found: dict[int, int] = {}
    for index, label in enumerate(labels):
        position = known.find(label)
        if position is not None and found.setdefault(position, index) != index:
            raise InputError(f"duplicate {what} {quoted(label)}")
    if absent := [name for k, name in enumerate(known.names) if k not in found]:
        raise InputError(f"it has no {what} for {listed(absent)}")
    return [found[k] for k in range(len(known.names))]


def _padded(row: Row, width: int) -> Row:
    """A triangle's rows may stop at the diagonal."""
    short = width - len(row.cells)
    return Row(row.line, [*row.cells, *[""] * short]) if short > 0 else row


def _from_pairs(
    sheet: Sheet, named: list[int], known: Names, decimal: str | None, notes: list[str]
) -> np.ndarray:
    pairs: dict[tuple[int | None, ...], Row] = {}
    for row in sheet.rows:
        pair = tuple(known.find(row.text(j)) for j in named)
        if None not in pair and (earlier := pairs.setdefault(pair, row)) is not row:
            raise InputError(f"lines {earlier.line} and {row.line} are for the same pair")
    rows = list(pairs.values())
    width = min((len(row.cells) for row in rows), default=0)
    numeric = [
        j for j in range(width) if j not in named and any(is_number(r.text(j)) for r in rows)
    ]
    # Numbers before the names count the rows, unless there are no others.
    columns = [j for j in numeric if j > named[0]] or numeric
    if len(columns) != 1:
        raise InputError("a list of pairs needs two names and one number on each line")
    column = columns[0]
    check_widths(rows, width)
    notes.append(f"a list of pairs, of which {len(rows)} were read")
    values = _numbers(rows, {column: str(column + 1)}, decimal, sheet, notes)
    matrix = np.full((len(known.names),) * 2, np.nan)
    matrix[tuple(np.array(list(pairs)).T)] = values[:, 0]
    return matrix


def _numbers(
    rows: list[Row], columns: dict[int, str], decimal: str | None, sheet: Sheet, notes: list[str]
) -> np.ndarray:
    numbers = read_numbers(rows, columns, decimal, sheet.separator, notes)
    for k in np.flatnonzero(numbers.text)[:1]:
        raise InputError(f"{place(rows[0].line, list(columns.values())[k])} has words, not numbers")
    return numbers.values
