"""The trades to make at a history's last date."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev import default
from fbdev.errors import InputError
from fbdev.method.solution import Solution
from fbdev.portfolio.desk.decision import free_turnover, towards_limits
from fbdev.portfolio.desk.outcome import Rebalance
from fbdev.portfolio.desk.setup import prepare
from fbdev.portfolio.desk.text import some
from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.model.feasibility import OutOfReachError, RiskCapError
from fbdev.portfolio.model.labels import align
from fbdev.portfolio.strategy import Plan, Planner, Strategy
from fbdev.portfolio.strategy.alignment import by_asset
from fbdev.portfolio.strategy.forecasts import forecast_doubts
from fbdev.portfolio.strategy.reach import least_risk, least_turnover
from fbdev.support.doubts import warn


def rebalance(
    history: History | pd.DataFrame,
    strategy: Strategy | None = None,
    solve: Callable[..., Solution] | None = None,
    *,
    holdings: Any = None,
    prices: Any = None,
    approach: bool = False,
    **settings: Any,
) -> Rebalance:
    """Find the trades to make at the last date, as `fbdev solve` does.

    Args:
        history: Returns, with a row for each date and a column for each asset; or a `History`.
        strategy: Settings to start from. Without one, the window and the horizon suit the dates,
            and a column of cash is recognised.
        solve: By default `fbdev.solve`.
        holdings: Weights by asset; 0 is all cash. By default equal weights.
        prices: Of one share of each asset. With the setting `value`, they give whole shares.
        approach: Trade towards limits that are out of reach, as a backtest does, and do not
            refuse them.
        **settings: Any field of `Strategy`; `forecasts`, `volumes`, `volatilities` and
            `periods_per_year`, as in `History.from_frames`; and `risk_period`.
    """
    notes: list[str] = []
    planner = prepare(history, strategy, settings, notes.append, backtest=False)
    row, solve = len(planner.history) - 1, solve or default.solve
    held, tradable = planner.holdings(holdings, row), planner.eligible(row)
    quotes = None if prices is None else _prices(prices, planner.history.assets)
    warn(forecast_doubts(planner, [row]))
    notes += _gaps(planner, row, tradable, held != 0)
    solution: Any
    if approach:
        decision = towards_limits(planner, solve, row, held, tradable)
        plan, solution, reason = decision.plan, decision.answer, decision.out_of_reach
        free = free_turnover(planner.strategy, held)
        if planner.strategy.max_turnover is not None and free > 1e-9:
            notes.append(f"Investing the {free:.2%} in cash does not count as turnover.")
    else:
        (plan, solution), reason = _within_limits(planner, solve, row, held, tradable), ""
    warn([f"The trades only go towards the limits. {reason}"] if reason else [])
    return Rebalance(planner, plan, held, solution, quotes, reason, tuple(notes))


def _within_limits(
    planner: Planner, solve: Callable[..., Solution], row: int, holdings: NDArray, tradable: Mask
) -> tuple[Plan, Solution]:
    """Limits that are out of reach raise an error that says what they lack."""
    cap = planner.strategy.max_turnover
    try:
        plan = planner.plan(row, holdings, tradable)
        return plan, plan.solved(solve)
    except (OutOfReachError, RiskCapError) as error:
        if planner.strategy.max_risk is None:
            raise
        refusal = error
    # With a risk cap, only a solve tells whether more turnover would do.
    uncapped = planner.plan(row, holdings, tradable, extra_turnover=math.inf).problem
    try:
        needed = least_turnover(uncapped, solve)
    except RiskCapError:
        _, reason = least_risk(uncapped, solve, planner.horizons_per_year, strict=True)
        raise RiskCapError(reason) from None
    if needed is None or cap is None:
        raise RiskCapError(str(refusal))
    lack = OutOfReachError(
        f"max_turnover = {cap:.6g} cannot be met: max_risk and the other limits need a turnover "
        f"of at least {needed:.6g}."
    )
    lack.needed = needed
    raise lack


def _prices(prices: Any, assets: pd.Index) -> pd.Series:
    """NaN where there is none: such an asset is traded in money."""
    if isinstance(prices, pd.Series):
        prices = align("prices", prices, assets, 0, absent=np.nan)
    quotes = pd.Series(by_asset("prices", prices, assets, default=np.nan), assets)
    if (bad := (quotes <= 0) | np.isinf(quotes)).any():
        raise InputError(f"The price of {some(assets[bad])} is not a positive number.")
    return quotes


def _gaps(planner: Planner, row: int, tradable: Mask, held: Mask) -> Iterator[str]:
    history, strategy = planner.history, planner.strategy
    count, listed = history.count(row, strategy.window), history.listed(row)
    short = count < strategy.required_history
    reasons = {
        "no recent return": ~listed,
        f"under {strategy.required_history} returns in the window (--min-history)": listed & short,
        "no volume": listed & ~short & ~tradable,
    }
    for reason, marked in reasons.items():
        affected = marked & ~planner.cash
        for fate, assets in (("Kept as held", affected & held), ("Left out", affected & ~held)):
            if assets.any():
                yield f"{fate}, with {reason}: {some(history.assets[assets])}."
    if (partial := tradable & (count < strategy.window)).any():
        yield f"Estimated from part of the window: {some(history.assets[partial])}."
