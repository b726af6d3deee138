"""Which asset is cash: the one that `--cash` names, or one that plainly is."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

import fbdev
from fbdev.cli.display import note, some
from fbdev.cli.holdings import Start
from fbdev.errors import InputError
from fbdev.portfolio.desk.cash import riskless
from fbdev.portfolio.files.currencies import CURRENCY, is_cash
from fbdev.portfolio.files.names import Names
from fbdev.portfolio.strategy import Strategy
from fbdev.support.doubts import warn

FEWEST_ROWS = 20  # In fewer, a stock can go without a loss by chance.


def find_cash(returns: pd.DataFrame, flags: Namespace, periods: float) -> str | None:
    """The name of the cash asset. One that is no column may yet be a row of the holdings."""
    if flags.no_cash:
        if flags.cash:
            raise InputError("--cash and --no-cash contradict each other.")
        return None
    safe = returns.columns[riskless(returns.to_numpy(), periods)]
    if flags.cash is None:
        return (
            _recognise(safe, len(returns), flags.checkpoint) if len(returns.columns) > 1 else None
        )
    if (position := Names(list(returns.columns)).find(flags.cash)) is None:
        if flags.holdings is None:
            raise _unknown_cash(flags.cash, returns.columns)
        return flags.cash
    if (name := returns.columns[position]) not in safe and returns[name].notna().any():
        volatility = returns[name].std(ddof=0) * periods**0.5
        warn([f"{name} has a volatility of {volatility:.1%} a year, which --cash takes as none."])
    return name


def held_cash(
    flags: Namespace, columns: pd.Index, cash: str | None, start: Start
) -> tuple[str | None, float | None]:
    """The cash asset once the holdings are known, and its weight if they alone brought it in."""
    if cash is not None:
        if cash not in columns and (start.weights is None or not start.weights[cash]):
            raise _unknown_cash(cash, columns)
        return cash, None
    if not start.cash_rows:
        return None, None
    if flags.no_cash or not _can_hold_cash(flags.checkpoint):
        if flags.budget is None:
            note(f"The {start.cash_rows:.2%} in cash is to be invested.")
        return None, None
    name, taken = "Cash", Names(list(columns))
    while taken.find(name) is not None:  # CASH is also a bank.
        name += " balance"
    change = "spent" if start.cash_rows > 0 else "paid off"
    rule = f" It may be {change} but not added to; --budget sets another range."
    note(
        f"The holdings' {start.cash_rows:.2%} in cash is the asset {name}, with no return, risk, "
        f"cost or turnover.{rule if flags.budget is None else ''}"
    )
    return name, start.cash_rows


def _unknown_cash(name: str, assets: pd.Index) -> InputError:
    hint = Names(list(assets)).suggestion(name)
    return InputError(f"--cash {name} is neither a column nor a holding; {hint}")


def _can_hold_cash(checkpoint: str | None) -> bool:
    return checkpoint is None or fbdev.load(checkpoint).splitting == "lifted"


def _recognise(safe: pd.Index, rows: int, checkpoint: str | None) -> str | None:
    """It takes the name and the numbers: CASH is also a bank, and a fund of bills has costs."""
    named = [name for name in safe if is_cash(name) or CURRENCY.fullmatch(name.upper())]
    if len(named) == 1 and not _can_hold_cash(checkpoint):
        note(f"{named[0]} is treated like any asset, since --checkpoint {checkpoint} has no cash.")
        return None
    if len(named) == 1:
        note(
            f"{named[0]} is taken as cash: it has no risk, cost or turnover, and is outside "
            "--upper. --no-cash treats it like any asset."
        )
        return named[0]
    if len(safe) and rows >= FEWEST_ROWS:
        note(f"Hardly any risk in {some(safe)}. If one is cash, name it with --cash.")
    return None


def with_cash_bounds(strategy: Strategy, terms: pd.DataFrame, spendable: float | None) -> Strategy:
    """Bounds in the cash asset's own row of `--assets` are limits on the budget.

    With no such bound and no budget, cash that only the holdings brought in stays between 0 and
    `spendable`. A stray balance in a statement is no wish to sell the stocks.
    """
    if strategy.cash is None:
        return strategy
    lower, upper = terms.loc[strategy.cash, ["lower", "upper"]].to_numpy(dtype=float)
    low, high = strategy.budget_range
    if spendable is not None and strategy.budget is None and np.isnan([lower, upper]).all():
        lower, upper = min(spendable, 0.0), max(spendable, 0.0)
    if strategy.budget is None:
        low, high = (
            (low if np.isnan(upper) else 1 - upper),
            (high if np.isnan(lower) else 1 - lower),
        )
    else:
        low, high = np.fmax(low, 1 - upper), np.fmin(high, 1 - lower)
    if low > high + 1e-12:
        raise InputError(f"The limits of {strategy.cash} in --assets and the budget contradict.")
    return replace(strategy, budget=(min(low, high), high))
