"""Which asset is cash: the one that the user names, or one that plainly is."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.desk.start import Start
from fbdev.portfolio.desk.text import Note, some
from fbdev.portfolio.files.currencies import CURRENCY, is_cash
from fbdev.portfolio.files.names import Names
from fbdev.support.doubts import warn

SAFE = 0.003  # a year: far below the losses of short bonds, and above those of negative rates
FEWEST_ROWS = 20  # In fewer, a stock can go without a loss by chance.


def recognise_cash(
    returns: pd.DataFrame, periods_per_year: float, note: Note, cashless_solver: str | None = None
) -> Hashable | None:
    """The column that is cash by name and by numbers: CASH is also a bank, and bills have costs.

    `cashless_solver` names the checkpoint in use, if it serves no range as a budget.
    """
    if len(returns.columns) < 2:
        return None
    safe = returns.columns[_riskless(returns.to_numpy(dtype=float), periods_per_year)]
    named = [name for name in safe if is_cash(str(name)) or CURRENCY.fullmatch(str(name).upper())]
    if len(named) != 1:
        if len(safe) and len(returns) >= FEWEST_ROWS:
            note(f"Hardly any risk in {some(safe)}. If one is cash, name it with --cash.")
        return None
    if cashless_solver:
        note(
            f"{named[0]} is treated like any asset, since --checkpoint {cashless_solver} has no "
            "cash."
        )
        return None
    note(
        f"{named[0]} is taken as cash: it has no risk, cost or turnover, and is outside "
        "--upper. --no-cash treats it like any asset."
    )
    return named[0]


def named_cash(name: Hashable, returns: pd.DataFrame, periods_per_year: float) -> Hashable:
    """The column that the user calls cash. A name that is no column may yet be a holding."""
    if (position := _names(returns.columns).find(str(name))) is None:
        return name
    column = returns.iloc[:, [position]].astype(float)
    name, values = column.columns[0], column.iloc[:, 0]
    if values.notna().any() and not _riskless(column.to_numpy(), periods_per_year)[0]:
        volatility = values.std(ddof=0) * periods_per_year**0.5
        warn([f"{name} has a volatility of {volatility:.1%} a year, which --cash takes as none."])
    return name


def require_known_cash(name: Hashable, columns: pd.Index, start: Start) -> None:
    if name not in columns and (start.weights is None or not start.weights[name]):
        hint = _names(columns).suggestion(str(name))
        raise InputError(f"--cash {name} is neither a column nor a holding; {hint}")


def cash_of_holdings(
    columns: pd.Index, weight: float, note: Note, *, invest: bool, has_budget: bool
) -> str | None:
    """A name for the holdings' rows of cash, which have this weight; None if it is all invested."""
    if invest:
        if not has_budget:
            note(f"The {weight:.2%} in cash is to be invested.")
        return None
    name, taken = "Cash", _names(columns)
    while taken.find(name) is not None:
        name += " balance"
    change = "spent" if weight > 0 else "paid off"
    rule = f" It may be {change} but not added to; --budget sets another range."
    note(
        f"The holdings' {weight:.2%} in cash is the asset {name}, with no return, risk, "
        f"cost or turnover.{'' if has_budget else rule}"
    )
    return name


def _riskless(returns: NDArray, periods_per_year: float) -> NDArray[np.bool_]:
    """The columns that hardly ever lose. Their gains may vary, as interest rates do."""
    count = (~np.isnan(returns)).sum(axis=0)
    losses = np.fmin(returns, 0)
    downside = np.einsum("ti,ti->i", losses, losses) * periods_per_year / np.maximum(count, 1)
    return (count > 0) & (downside < SAFE**2)


def _names(columns: pd.Index) -> Names:
    return Names(list(map(str, columns)))
