"""Current holdings as weights, from fractions, percentages, money or numbers of shares."""

import math
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files.assets import heading_divisor, read_asset_table
from fbdev.portfolio.files.currencies import CURRENCY, currencies_in, is_cash
from fbdev.portfolio.files.lots import find_lots
from fbdev.portfolio.files.numbers import place
from fbdev.portfolio.files.options import DETECT, ReadOptions
from fbdev.portfolio.files.positions import check_one_currency, check_repeats, other_rows
from fbdev.portfolio.files.sheet import listed, quoted
from fbdev.portfolio.files.sources import FilePath, blaming
from fbdev.portfolio.files.statement import EITHER, MONEY, WEIGHTS, Roles, Statement
from fbdev.support.doubts import warn

_UNITS = ("fraction", "percent", "money", "shares")
_SIDES = ("side", "direction", "long_short", "l_s")
_SHORT = {"short", "s", "sell", "sold", "leer", "court", "corto", "kort", "売", "空"}
_LONG = {"long", "l", "buy", "bought", "lang", "largo", "lungo", "買", "多"}
_MAX_WEIGHT = 5  # More leverage than this suggests another unit.
_ROUNDING = 0.005  # Weights typed to a few digits, such as three of 0.333, miss 1 by this much.


def read_holdings(
    path: FilePath,
    assets: Iterable[Hashable],
    options: ReadOptions = DETECT,
    units: str | None = None,
    prices: pd.Series | Mapping[Hashable, float] | None = None,
) -> pd.Series:
    """Read holdings as weights over `assets`. An asset that the file leaves out has weight 0.

    `units` is "fraction", "percent", "money" or "shares"; None detects it. Shares are valued at the
    file's own prices, or else at `prices`, by asset. Money is divided by its total, which
    `attrs["value"]` keeps. Rows of cash count in that total, and `attrs["cash"]` is their weight.
    `attrs["prices"]` has, by asset, the money that the file gives one share, if it counts shares.
    `attrs["at_market"]` says whether `prices` valued them, and `attrs["currencies"]` which
    currencies the file mentions.
    Weights that miss 1 only by rounding are rescaled; any other sum stands, with a note in
    `attrs["notes"]`. Each of `attrs["warnings"]` is also issued as an `InputWarning`.
    """
    if units not in (None, *_UNITS):
        raise InputError(f"--holdings-units must be one of {listed(_UNITS)}, not {units!r}")
    return _read(path, assets, options, units, prices)


def read_benchmark(
    path: FilePath, assets: Iterable[Hashable], options: ReadOptions = DETECT
) -> pd.Series:
    """Read an index's weights, in any unit that `read_holdings` can detect."""
    remedy = "give the benchmark as fractions, with percent signs, or under the heading 'value'"
    return _read(path, assets, options, None, None, remedy)


def _read(
    path: FilePath,
    assets: Iterable[Hashable],
    options: ReadOptions,
    units: str | None,
    prices: pd.Series | Mapping[Hashable, float] | None,
    remedy: str = "",
) -> pd.Series:
    index, notes, doubts = pd.Index(list(assets)), list[str](), list[str]()
    market = pd.Series(prices, dtype=float).reindex(index).to_numpy()
    with blaming(path), np.errstate(all="ignore"):
        table = read_asset_table(path, index, options, notes)
        found = [table.known.find(name) for name in table.names]
        quotes = np.array([np.nan if k is None else market[k] for k in found])
        statement = Statement(table, quotes, options.decimal, notes, remedy)
        roles = statement.roles(units)
        amounts, scaled = _read_amounts(statement, roles, notes)
        doubts += _maybe_short(statement, roles, amounts)
        lots = find_lots(statement, amounts, notes, doubts)
        cash, totals = other_rows(statement, roles, amounts, lots, notes, doubts)
        amounts, held = np.where(totals, 0, amounts), ~cash & ~totals
        rows = [row for row, is_held in zip(table.rows, held, strict=True) if is_held]
        positions = [table.position(row, notes) for row in rows]
        if roles.amount == roles.quantity:
            doubts += [] if units else _maybe_money(statement, roles)
            amounts, units = amounts * _share_prices(statement, roles, held, units, notes), "money"
        elif units is None:
            units = "money" if roles.is_product else None
            units = units or _detect_units(statement, roles.amount, amounts, scaled)
            doubts += _maybe_shares(statement, roles, units)
            doubts += _maybe_unrelated(statement, roles, units, amounts, scaled)
        if units == "money":
            check_one_currency(statement, roles, cash, amounts != 0)
        check_repeats(statement, rows, positions, units, notes, doubts)
        weights = _as_weights(amounts, scaled, units, notes)
    each = _money_per_share(statement, roles, amounts, held) if units == "money" else None
    summed = np.bincount(np.array(positions, dtype=int), weights[held], len(index))
    holdings = pd.Series(summed, index, dtype=float, name="holding")
    holdings.attrs.update(
        notes=notes,
        value=math.fsum(amounts) if units == "money" else None,
        cash=math.fsum(weights[cash]),
        currencies=currencies_in(
            [*table.headings.values(), *(t for r in rows for t in r.filled())]
        ),
        at_market=roles.amount == roles.quantity and roles.price is None,
        prices={} if each is None else each.groupby(index[positions]).mean().dropna().to_dict(),
        warnings=warn(f"{Path(path).name}: {doubt}" for doubt in doubts),
    )
    return holdings


def _read_amounts(
    statement: Statement, roles: Roles, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    table, column = statement.table, roles.amount
    key, heading = statement.keys[column], table.headings[column]
    if key and (len(statement.numeric) > 1 or key not in WEIGHTS + MONEY + EITHER):
        notes.append(f"holdings from the column {quoted(heading)}")
    numbers = table.numbers([column], statement.decimal, notes)
    amounts = numbers.values[:, 0]
    for i in np.flatnonzero(~(np.abs(amounts) < 1e18))[:1]:
        row = table.rows[i]
        if not is_cash(table.names[i]):
            table.position(row, notes)  # An unknown name is the likelier cause.
        raise InputError(
            f"{place(row.line, heading or str(column + 1))}: "
            f"{quoted(row.text(column))} is not a holding; write 0 for an asset that is not held"
        )
    for j in table.headings:
        texts = [row.text(j).lower() for row in table.rows]
        if j == roles.quantity and j in statement.values:
            short = statement.values[j] < 0
        elif statement.keys[j] in _SIDES or _are_sides(set(texts) - {""}):
            short = np.array([text in _SHORT for text in texts])
        else:
            continue
        if (short & (amounts > 0)).any():
            amounts = np.where(short, -np.abs(amounts), amounts)
            notes.append(f"short positions from the column {quoted(table.headings[j])}")
    return amounts, numbers.scaled[:, 0]


def _are_sides(texts: set[str]) -> bool:
    """Under an unknown heading, an S alone might stand for "stock"."""
    return texts == {"short"} or (texts <= _LONG | _SHORT and not texts <= _SHORT)


def _share_prices(
    statement: Statement, roles: Roles, held: np.ndarray, units: str | None, notes: list[str]
) -> np.ndarray:
    table = statement.table
    counted = quoted(table.headings[roles.amount] or "the column")
    if roles.price is not None:
        minor = statement.in_hundredths(roles.price)
        prices = statement.values[roles.price] / np.where(minor, 100, 1)
        notes += ["prices in pence or cents, of which 100 make one unit"] * bool(minor.any())
        prices = np.where(np.isnan(prices) & (statement.market == 1), 1, prices)  # cash
        notes.append(f"{counted} counts shares, at {quoted(table.headings[roles.price])} each")
    elif units is None:
        statement.refuse_unreadable(held)
        raise InputError(
            f"{counted} counts shares, which says nothing of their worth; add a column 'price' or "
            f"'value', or {statement.pass_units('shares to use the prices in the history')}"
        )
    else:
        prices = statement.market
        notes.append(f"{counted} counts shares, at the prices in the history")
    closed = statement.values.get(roles.amount, np.ones(len(held))) == 0
    for i in np.flatnonzero(held & ~closed & ~((prices > 0) & (prices < 1e18)))[:1]:
        statement.refuse_unreadable(np.arange(len(held)) == i)
        raise InputError(
            f"line {table.rows[i].line}: there is no price for the shares of "
            f"{quoted(table.names[i])}; give one in a column 'price', or a history of prices"
        )
    return np.where(held & ~closed, prices, 1)


def _money_per_share(
    statement: Statement, roles: Roles, amounts: np.ndarray, held: np.ndarray
) -> pd.Series | None:
    """Value over quantity, which unlike a quoted price is in the currency of the total."""
    if roles.quantity not in statement.values:
        return None
    each = pd.Series(amounts[held]).div(statement.values[roles.quantity][held]).abs()
    return each.where((each > 0) & (each < np.inf))


def _maybe_shares(statement: Statement, roles: Roles, units: str) -> list[str]:
    column = roles.amount
    heading, whole = statement.table.headings[column], statement.is_whole(column)
    if units == "fraction" or roles.quantity is not None or roles.is_product:
        return []
    if statement.says_money(column) or statement.keys[column] in WEIGHTS:
        return []
    if statement.is_marked(column):
        return []
    # Funds are held in fractions of a share, and then a price beside them is the sign.
    if not whole and (roles.price is None or statement.buys_whole_shares(column, roles.price)):
        return []
    return [
        f"the {'whole ' * whole}numbers{f' under {quoted(heading)}' if heading else ''} are read "
        f"as {units}, but may be shares; "
        + statement.pass_units(f"shares or --holdings-units {units}")
    ]


def _maybe_unrelated(
    statement: Statement, roles: Roles, units: str, amounts: np.ndarray, scaled: np.ndarray
) -> list[str]:
    """The only other column beside a count of shares may be their price, or a yield."""
    column, count = roles.amount, roles.quantity
    if count is None or roles.is_product or statement.says_money(column):
        return []
    if statement.keys[column] in WEIGHTS + EITHER or statement.is_worth_of(column, [count]):
        return []
    whole = 100 if units == "percent" and not scaled.any() else 1
    if abs(math.fsum(amounts) / whole - 1) <= _ROUNDING:
        return []
    read, counted = (quoted(statement.table.headings[j]) for j in (column, count))
    return [
        f"{read} is read as the holdings, but is not {counted} times the history's prices; "
        f"head it 'price', 'value' or 'weight', or {statement.pass_units('shares')}"
    ]


def _maybe_money(statement: Statement, roles: Roles) -> list[str]:
    if roles.price is None or statement.says_shares(roles.amount):
        return []
    if not statement.buys_whole_shares(roles.amount, roles.price):
        return []
    return [
        f"{quoted(statement.table.headings[roles.amount])} is read as shares, but may be money; "
        + statement.pass_units("shares or --holdings-units money")
    ]


def _maybe_short(statement: Statement, roles: Roles, amounts: np.ndarray) -> list[str]:
    """A negative whole number may be a quantity under a heading that is not known."""
    if roles.quantity is not None:
        return []
    table = statement.table
    return [
        f"{quoted(table.names[i])} is read as long, but its {quoted(table.headings[j])} is "
        "negative; if that column counts shares, head it 'quantity'"
        for j in statement.current
        if statement.is_whole(j)
        for i in np.flatnonzero((statement.values[j] < 0) & (amounts > 0))[:1]
    ]


def _detect_units(
    statement: Statement, column: int, amounts: np.ndarray, scaled: np.ndarray
) -> str:
    table, key = statement.table, statement.keys[column]
    heading, total = table.headings[column], math.fsum(amounts)
    remedy = statement.pass_units("with fraction, percent, money or shares")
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
    if key in (*MONEY, "amount"):
        return "money"
    if abs(total / 100 - 1) <= _ROUNDING:
        return "percent"
    if (total > 100 * _MAX_WEIGHT or statement.says_money(column)) and key not in WEIGHTS:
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
