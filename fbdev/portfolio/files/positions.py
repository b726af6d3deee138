"""Which rows of a statement may be added up: cash, totals, repeats and currencies."""

import math
import re

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.files.currencies import (
    CURRENCY,
    currencies_in,
    is_cash,
    is_currency,
    names_a_currency,
)
from fbdev.portfolio.files.names import label_key
from fbdev.portfolio.files.numbers import is_gap
from fbdev.portfolio.files.sheet import Row, listed, quoted
from fbdev.portfolio.files.statement import Roles, Statement

_CONVERTED = re.compile(r"base|reporting|converted")
_CURRENCY_HEADINGS = {"currency", "ccy", "cur", "curr", "währung", "valuta", "devise", "moneda"}


def other_rows(
    statement: Statement,
    roles: Roles,
    amounts: np.ndarray,
    lots: np.ndarray,
    notes: list[str],
    doubts: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the rows that name no asset are cash, and which are totals or `lots`."""
    table = statement.table
    cash, totals = np.zeros((2, len(amounts)), bool)
    details = [j for j in (roles.quantity, roles.price) if j is not None and j != roles.amount]
    prices = statement.values.get(-1 if roles.price is None else roles.price)
    for i in np.flatnonzero(~statement.listed & ~lots).tolist():
        row = table.rows[i]
        name = row.text(table.name_column)
        unpriced = bool(details) and all(is_gap(row.text(j)) for j in details)
        at_par = prices is not None and prices[i] == 1
        texts = row.filled() if unpriced or at_par or not name else [name]
        where = f"line {row.line} ({quoted(name or row.filled()[0])})"
        # A code such as NOK is also a ticker, and then it has a price.
        is_code = CURRENCY.fullmatch(name) and (unpriced or at_par or not details)
        if is_code or (any(map(is_cash, texts)) and (unpriced or at_par or prices is None)):
            cash[i] = True
            notes.append(f"{where} is cash")
        elif (unpriced or not name or not name.isupper()) and _is_total(amounts, totals, lots, i):
            totals[i] = True
            (notes if unpriced else doubts).append(f"skipped {where}, the sum of other rows")
        elif at_par or (unpriced and roles.amount != roles.quantity):
            cash[i] = True
            reason = "a price of 1" if at_par else "no quantity or price"
            doubts.append(f"{where} is no known asset and has {reason}, so it is taken as cash")
    return cash, totals | lots


def _is_total(amounts: np.ndarray, totals: np.ndarray, lots: np.ndarray, i: int) -> bool:
    """Whether row `i` adds up all the other rows, those above it, or those since the last total."""
    rows = np.flatnonzero(~totals & ~lots)
    since = max(np.flatnonzero(totals), default=-1)
    parts = rows[rows != i], rows[rows < i], rows[(since < rows) & (rows < i)]
    return any(
        len(part) > 1 and math.isclose(amounts[part].sum(), amounts[i], rel_tol=1e-5)
        for part in parts
    )


def check_one_currency(
    statement: Statement, roles: Roles, cash: np.ndarray, counted: np.ndarray
) -> None:
    table, heading = statement.table, statement.table.headings[roles.amount]
    rows = [row for row, counts in zip(table.rows, counted, strict=True) if counts]
    in_shares = roles.amount == roles.quantity
    own = roles.price if in_shares and roles.price is not None else roles.amount
    found = currencies_in([row.text(own) for row in rows])
    # A statement may list each asset's own currency beside a value that is already converted.
    converted = found or CURRENCY.search(heading) or _CONVERTED.search(heading.lower())
    if len(found) < 2 and (in_shares or not (converted or _has_exchange_rates(statement, roles))):
        signs = [row.text(roles.price) for row in rows] if roles.price is not None else []
        found = currencies_in(signs + [table.names[i] for i in np.flatnonzero(cash & counted)])
        for j, key in statement.keys.items():
            texts = [text for row in rows if not is_gap(text := row.text(j))]
            codes = [text if text == "GBp" else label_key(text).upper() for text in texts]
            if len(found) < 2 and codes and all(map(is_currency, codes)):
                found = sorted(
                    {*currencies_in(codes + found), *(c for c in codes if not CURRENCY.match(c))}
                )
            elif len(found) < 2 and j not in statement.numeric and _are_currencies(key, texts):
                found = sorted(set(codes))
    if len(found) > 1:
        raise InputError(f"the holdings mix {listed(found)}; convert them to one currency")


def _are_currencies(key: str, texts: list[str]) -> bool:
    return key in _CURRENCY_HEADINGS or (bool(texts) and all(map(names_a_currency, texts)))


def _has_exchange_rates(statement: Statement, roles: Roles) -> bool:
    """Whether value over quantity times price differs between rows, as a conversion makes it."""
    columns = [j for j in (roles.amount, roles.quantity, roles.price) if j in statement.values]
    if len(columns) < 3:
        return False
    value, quantity, price = (np.abs(statement.values[j]) for j in columns if j is not None)
    rates = value / (quantity * price)
    # Options, bonds and pence bring in powers of ten, which are no exchange rates.
    decades = np.log10(rates[np.isfinite(rates) & (rates > 0)])
    return bool((np.abs(decades - decades.round()) > 0.005).any())


def check_repeats(
    statement: Statement,
    rows: list[Row],
    positions: list[int],
    units: str,
    notes: list[str],
    doubts: list[str],
) -> None:
    """An asset may be held in several accounts or lots, but a row may also be pasted twice."""
    table, first = statement.table, dict[int, Row]()
    for row, position in zip(rows, positions, strict=True):
        if (earlier := first.setdefault(position, row)) is row:
            continue
        differs = [j for j in table.headings if row.text(j) != earlier.text(j)]
        if units != "money" and not (differs and len(table.headings) > 1):
            raise table.duplicate(earlier, row)
        name = quoted(row.text(table.name_column))
        message = f"added up {name}, on lines {earlier.line} and {row.line}"
        if differs:
            notes.append(message)
        else:
            doubts.append(f"{message}, though the two are alike; remove one if it is a copy")
