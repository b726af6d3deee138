"""Trades in weights, as money and whole shares."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.portfolio.strategy import Plan, Planner
from fbdev.portfolio.strategy.sums import absolute_limits, limit_range, loadings, swept

_WHOLE = 1e-6  # of a share: the solver's rounding must not cost one
_MET = 1e-9  # A limit that is missed by less is met.


def whole_shares(trades: pd.Series, holdings: pd.Series, prices: pd.Series) -> pd.Series:
    """The shares to buy, or if negative to sell, for trades and holdings in money.

    Purchases are rounded down and sales up, so that rounding never takes money. But it opens no
    short position either: a holding with a fraction of a share keeps that fraction.
    """
    shares = np.floor(trades / prices + _WHOLE)
    stays_long = (holdings + trades) / prices > -_WHOLE
    held = np.floor(holdings / prices + _WHOLE)
    return shares.mask(stays_long & (trades < 0) & (shares < -held), -held).where(trades != 0, 0.0)


def broken_by_rounding(
    planner: Planner, plan: Plan, holdings: NDArray, exact: NDArray, rounded: NDArray
) -> list[dict[str, Any]]:
    """Each limit that the `exact` weights meet and the `rounded` ones do not, worst first."""
    found = []
    pairs = (_limited(planner, plan, holdings, swept(x, planner.cash)) for x in (exact, rounded))
    for (kind, name, before, low, high), (_, _, value, _, _) in zip(*pairs, strict=True):
        if low - _MET <= before <= high + _MET and not low - _MET <= value <= high + _MET:
            limit = low if value < low else high
            found.append({"kind": kind, "name": name, "value": float(value), "limit": float(limit)})
    return sorted(found, key=lambda breach: -abs(breach["value"] - breach["limit"]))


def _limited(
    planner: Planner, plan: Plan, holdings: NDArray, weights: NDArray
) -> Iterator[tuple[str, Any, float, float, float]]:
    """The kind, the name, the value at these weights and the range of all that is limited."""
    strategy, problem, assets = planner.strategy, plan.problem, planner.history.assets
    x, included = weights[plan.included], plan.included
    low, high = strategy.budget_range
    if low < high:  # Whole shares never meet a fixed budget: `rounding_cash` says by how much.
        yield "total", "the budget", x.sum(), low, high
    lower, upper, largest = (
        np.broadcast_to(np.inf if term is None else term, len(assets))
        for term in (strategy.lower, strategy.upper, strategy.max_trade)
    )
    for j in np.flatnonzero(included):
        yield "weight", assets[j], weights[j], lower[j], upper[j]
        yield "trade", assets[j], weights[j] - holdings[j], -largest[j], largest[j]
    for limit in absolute_limits(strategy, planner.benchmark(len(planner.history) - 1)):
        low, high = limit_range(limit) if limit.penalty is None else (-np.inf, np.inf)
        yield (
            type(limit).__name__.lower(),
            limit.name,
            loadings(limit, len(assets)) @ weights,
            low,
            high,
        )
    for name, value, cap in (
        ("turnover", problem.turnover(x), problem.max_turnover),
        ("gross exposure", np.abs(x).sum(), strategy.max_leverage),
        ("risk", problem.risk(x) * planner.horizons_per_year**0.5, strategy.max_risk),
        ("CVaR", problem.cvar(x) if strategy.uses_cvar else 0.0, strategy.max_cvar),
    ):
        if cap is not None:
            yield "total", name, value, -np.inf, cap
