"""Current holdings as weights, from fractions, percentages or amounts of money."""

import math
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files.assets import AssetTable, column_key, heading_divisor, read_asset_table
from fbdev.portfolio.files.numbers import CURRENCY, is_number, place
from fbdev.portfolio.files.options import DETECT, ReadOptions
from fbdev.portfolio.files.sheet import listed, quoted
from fbdev.portfolio.files.sources import FilePath, blaming

_UNITS = ("fraction", "percent", "money")
# In order of preference. In a trade list, `weight` is what is held after the trades.
_WEIGHTS = ("weight", "weights", "allocation", "fraction", "percent", "percentage", "pct")
_MONEY = ("market_value", "current_value", "value", "amount", "money", "balance")
_EITHER = ("holding", "holdings", "position")
_SHARES = {"shares", "quantity", "qty", "units"}
_SIDES = ("side", "direction", "long_short")
_MAX_WEIGHT = 5  # More leverage than this suggests another unit.
_ROUNDING = 0.005  # Weights typed to a few digits, such as three of 0.333, miss 1 by this much.


def read_holdings(
    path: FilePath,
    assets: Iterable[Hashable],
    options: ReadOptions = DETECT,
    units: str | None = None,
) -> pd.Series:
    """Read holdings as weights over `assets`. An asset that the file leaves out has weight 0.

    `units` is "fraction", "percent" or "money"; None detects it. Money is divided by its total,
    which `attrs["value"]` keeps. Weights that miss 1 only by rounding are rescaled; any other sum
    stands, with a note in `attrs["notes"]`.
    """
    if units not in (None, *_UNITS):
        raise InputError(f"--holdings-units must be one of {listed(_UNITS)}, not {units!r}")
    index, notes = pd.Index(list(assets)), list[str]()
    with blaming(path):
        table = read_asset_table(path, index, options, notes)
        column = _holdings_column(table, units, notes)
        amounts, scaled = _read_amounts(table, column, options, notes)
        units = units or _detect_units(table, column, amounts, scaled)
        weights = _as_weights(amounts, scaled, units, notes)
    holdings = pd.Series(0.0, index, name="holding")
    holdings.iloc[table.positions] = weights
    holdings.attrs.update(notes=notes, value=math.fsum(amounts) if units == "money" else None)
    return holdings


def _key(heading: str) -> str:
    return column_key(CURRENCY.sub("", heading))


def _holdings_column(table: AssetTable, units: str | None, notes: list[str]) -> int:
    keys = {j: _key(heading) for j, heading in table.headings.items()}
    numeric = [j for j in keys if any(is_number(row.text(j)) for row in table.rows)]
    preferred = _MONEY + _EITHER + _WEIGHTS if units == "money" else _WEIGHTS + _MONEY + _EITHER
    named = [[j for j in keys if keys[j] == key] for key in preferred]
    candidates = next(filter(None, named), numeric or list(keys))
    if len(candidates) > 1:
        headings = listed(table.headings[j] for j in candidates)
        raise InputError(f"any of {headings} could be the holdings; name one 'weight' or 'value'")
    column = candidates[0]
    words = set(keys[column].split("_"))
    beside_prices = keys[column] in _EITHER and any("price" in key for key in keys.values())
    whole = all(row.text(column).lstrip("-").replace(",", "").isdigit() for row in table.rows)
    counted = words & _SHARES and not words & {*_WEIGHTS, *_MONEY}
    if units is None and (counted or (beside_prices and whole)):
        raise InputError(
            f"{quoted(table.headings[column])} counts shares, which says nothing of their worth; "
            "add a column 'weight' or 'value'"
        )
    if keys[column] and (len(numeric) > 1 or keys[column] not in preferred):
        notes.append(f"holdings from the column {quoted(table.headings[column])}")
    return column


def _read_amounts(
    table: AssetTable, column: int, options: ReadOptions, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    numbers = table.numbers([column], options.decimal, notes)
    amounts = numbers.values[:, 0]
    for i in np.flatnonzero(~(np.abs(amounts) < 1e18))[:1]:
        row = table.rows[i]
        raise InputError(
            f"{place(row.line, table.headings[column] or str(column + 1))}: "
            f"{quoted(row.text(column))} is not a holding; write 0 for an asset that is not held"
        )
    signs = {sign for row in table.rows for sign in CURRENCY.findall(row.text(column))}
    if len(signs) > 1:
        raise InputError(f"the holdings mix {listed(sorted(signs))}; convert them to one currency")
    for j in [j for j, heading in table.headings.items() if _key(heading) in _SIDES]:
        short = np.array([row.text(j).lower() in ("short", "s") for row in table.rows])
        amounts = np.where(short, -np.abs(amounts), amounts)
        notes.append(f"short positions from the column {quoted(table.headings[j])}")
    return amounts, numbers.scaled[:, 0]


def _detect_units(table: AssetTable, column: int, amounts: np.ndarray, scaled: np.ndarray) -> str:
    heading, total = table.headings[column], math.fsum(amounts)
    remedy = "pass --holdings-units with fraction, percent or money"
    if scaled.any():
        if (~scaled & (amounts != 0)).any():
            raise InputError(f"only some holdings have a percent sign; {remedy}")
        return "percent"
    if any(map(CURRENCY.search, [heading, *(row.text(column) for row in table.rows)])):
        return "money"
    if heading_divisor(heading) == 100 and abs(total - 1) > _ROUNDING:
        return "percent"
    if -_ROUNDING <= total <= 1 + _ROUNDING and np.abs(amounts).max() <= _MAX_WEIGHT:
        return "fraction"
    if _key(heading) in _MONEY:
        return "money"
    if abs(total / 100 - 1) <= _ROUNDING:
        return "percent"
    if total > 100 * _MAX_WEIGHT and _key(heading) not in _WEIGHTS:
        return "money"
    raise InputError(f"the holdings add up to {total:g}, which is neither 1 nor 100; {remedy}")


def _as_weights(
    amounts: np.ndarray, scaled: np.ndarray, units: str, notes: list[str]
) -> np.ndarray:
    if units == "money":
        total = math.fsum(amounts)
        if scaled.any():
            raise InputError("the holdings are percentages, not money; check --holdings-units")
        if total <= 1e-12 * np.abs(amounts).sum():
            raise InputError(f"the holdings are worth {total:g} in all, so they have no weights")
        notes.append(f"holdings in money, worth {total:,.2f}")
        return amounts / total
    if units == "percent":
        notes.append("holdings in percent")
        amounts = np.where(scaled, amounts, amounts / 100)
    total = math.fsum(amounts)
    if abs(total - 1) <= 1e-12:
        return amounts  # Untouched, so that a trade list reads back bit for bit.
    if abs(total - 1) <= _ROUNDING:
        notes.append(f"the holdings add up to {total:.10g}; rescaled to 1")
        return amounts / total
    notes.append(f"the holdings add up to {total:.6g}, not 1")
    return amounts
