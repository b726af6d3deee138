"""Statements that list a position both as a whole and lot by lot."""

import math
import re
from collections import defaultdict

import numpy as np

from fbdev.portfolio.files.names import name_key, snake_case
from fbdev.portfolio.files.sheet import listed, quoted
from fbdev.portfolio.files.statement import ACCOUNT, Statement

_WHOLE = re.compile(r"\b(?:summary|(?:sub)?total\w*|sum\w{0,2}|position|all|gesamt\w*|totaal)\b")
_PART = re.compile(r"\b(?:(?:tax)?lots?|details?|tranche)\b")
_ROUNDING = 1e-3  # Each lot's value or weight is rounded by itself.


def find_lots(
    statement: Statement, amounts: np.ndarray, notes: list[str], doubts: list[str]
) -> np.ndarray:
    """The rows that another row of the same asset already adds up.

    Equal sums may be chance, as with two accounts that hold the same. So it takes a column that
    tells the two kinds of row apart, or else several assets whose sums agree.
    """
    table, lots = statement.table, np.zeros(len(amounts), bool)
    groups = _repeated(table.names, amounts)
    if not groups:
        return lots
    found = _by_label(statement, groups, amounts, doubts)
    sure = bool(found)
    found = found or _by_sums(statement, groups, amounts, doubts)
    if found:
        lots[np.concatenate(found)] = True
        first = table.rows[int(lots.argmax())].line
        message = f"skipped {lots.sum()} lot(s), from line {first} on, which other rows add up"
        advice = "; if they are separate holdings, add them up yourself"
        (notes if sure else doubts).append(message if sure else message + advice)
    return lots


def _repeated(names: list[str], amounts: np.ndarray) -> list[np.ndarray]:
    """The rows of each name that has several. Rows without one may be the lots of the row above."""
    rows = defaultdict[str, list[int]](list)
    starts = [i for i, name in enumerate(names) if name]
    for start, end in zip(starts, [*starts[1:], len(names)], strict=False):
        sums = np.cumsum(amounts[start + 1 : end])
        below = [k + 1 for k, total in enumerate(sums) if _agree(amounts[start], total)]
        rows[name_key(names[start])] += range(start, start + 1 + min(below, default=0))
    return [np.array(each) for each in rows.values() if len(each) > 1]


def _by_label(
    statement: Statement, groups: list[np.ndarray], amounts: np.ndarray, doubts: list[str]
) -> list[np.ndarray]:
    """Each asset's lots, if some column marks the rows that add them up."""
    table = statement.table
    for j in (table.name_column, *table.headings):
        texts = np.array([name_key(row.text(j)) for row in table.rows], dtype=object)
        wholes, parts = (np.array([bool(w.search(t)) for t in texts]) for w in (_WHOLE, _PART))
        blank, is_account = texts == "", ACCOUNT.search(snake_case(table.headings.get(j, "")))
        marks = [(wholes, True), (~parts, True), (~blank, j == table.name_column), (blank, False)]
        if not is_account:
            marks += [(texts == text, False) for text in texts[groups[0][[0, -1]]]]
        for marked, worded in marks:
            pairs = [(rows[marked[rows]], rows[~marked[rows]]) for rows in groups]
            pairs = [(whole, lots) for whole, lots in pairs if len(whole) and len(lots)]
            agree = [_agree(amounts[whole].sum(), amounts[lots].sum()) for whole, lots in pairs]
            split = sum(len(lots) > len(whole) for whole, lots in pairs)
            if pairs and all(agree) and (worded or split > (0 if marked is blank else 1)):
                return [lots for _, lots in pairs]
            if pairs and marked is wholes and all(parts[lots].all() for _, lots in pairs):
                names = listed(
                    table.names[pairs[k][0][0]] for k in np.flatnonzero(~np.array(agree))
                )
                doubts.append(f"the lots of {names} do not add up to the summary, which is used")
                return [lots for _, lots in pairs]
    return []


def _by_sums(
    statement: Statement, groups: list[np.ndarray], amounts: np.ndarray, doubts: list[str]
) -> list[np.ndarray]:
    """Each asset's lots, if the first or last row of every repeated asset adds up its others."""
    table, wholes = statement.table, []
    for rows in groups:
        ends = [i for i in rows[[0, -1]] if _agree(2 * amounts[i], amounts[rows].sum())]
        wholes.append(ends[0] if ends else None)
    split = [i for i, rows in zip(wholes, groups, strict=True) if i is not None and len(rows) > 2]
    if len(split) > 1 and None not in wholes:
        return [rows[rows != i] for i, rows in zip(wholes, groups, strict=True)]
    doubts += [
        f"line {table.rows[i].line} equals the sum of the other rows of {quoted(table.names[i])}, "
        "and is added to them; remove it if it is their summary"
        for i in split[:5]
    ]
    return []


def _agree(whole: float, parts: float) -> bool:
    return whole != 0 and math.isclose(whole, parts, rel_tol=_ROUNDING)
