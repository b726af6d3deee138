"""Whether a portfolio has an answer: limits that no weights meet, and profits without end."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.model.kernels.costs import all_bounds
from fbdev.portfolio.model.kernels.data import SLACK, Data
from fbdev.portfolio.model.labels import instance
from fbdev.portfolio.model.rows import Exposure, Group, title
from fbdev.portfolio.model.terms import (
    BORROW,
    HOLDINGS,
    IMPACT,
    LINEAR,
    MAX_LEVERAGE,
    MAX_RISK,
    MAX_TRADE,
    MAX_TURNOVER,
    RETURNS,
    RIDGE,
    RISK_AVERSION,
    SELL,
    SPECIFIC,
)

Limits = Sequence[Group | Exposure]
PROGRAM_SLACK = 1e-9  # A cap that the linear program only just refuses is left to the solve.


class OutOfReachError(InputError):
    """The limits can be met, but only with a turnover of `needed`, which is above the cap."""

    needed: float = math.nan


class RiskCapError(InputError):
    """No weights within the other limits have so little risk. Only a solve finds that out."""


class CvarCapError(InputError):
    """Likewise for the cap on CVaR."""


def require_feasible(data: Data, doubtful: Sequence[int], limits: Limits, instances: Any) -> None:
    """Of the instances whose holdings are outside their limits, refuse any that has no way in."""
    for b in doubtful:
        one, where = data.take(b), instance(b, len(data.assets), instances)
        _require_each_row(one, limits, where)
        _require_group_totals(one, limits, where)
        _require_caps(one, limits, where)


def _require_each_row(data: Data, limits: Limits, where: str) -> None:
    (low, high), (floor, ceiling) = _box(data), data.limits[0, 0]
    if low.sum() > ceiling + SLACK or high.sum() < floor - SLACK:
        total = f"{floor:g}" if floor == ceiling else f"between {floor:g} and {ceiling:g}"
        trades = "" if np.isinf(data.assets[:, MAX_TRADE]).all() else ", with max_trade,"
        raise InputError(
            f"The bounds cannot be met{where}: the weights must sum to {total}, but{trades} lower "
            f"sums to {low.sum():.12g} and upper to {high.sum():.12g}."
        )
    for row, (a, (lower, upper)) in enumerate(zip(data.rows[0], data.limits[0], strict=True)):
        least = a[a > 0] @ low[a > 0] + a[a < 0] @ high[a < 0]
        most = a[a > 0] @ high[a > 0] + a[a < 0] @ low[a < 0]
        if row and isinstance(limits[row - 1], Group):
            least = max(least, floor - high[a == 0].sum())
            most = min(most, ceiling - low[a == 0].sum())
        if lower > most + SLACK or upper < least - SLACK:
            raise InputError(
                f"The limits of {title(limits, row)} cannot be met{where}: the bounds and the "
                f"budget keep it between {least:.6g} and {most:.6g}."
            )


def _require_group_totals(data: Data, limits: Limits, where: str) -> None:
    """Groups that do not overlap must leave room for the budget between them."""
    (low, high), (floor, ceiling) = _box(data), data.limits[0, 0]
    for layer in data.layers(sum(isinstance(limit, Group) for limit in limits)):
        groups, outside = 1 + np.unique(layer[layer >= 0]), layer < 0
        members, (lower, upper) = data.rows[0, groups] > 0, data.limits[0, groups].T
        lower = np.maximum(lower, np.where(members, low, 0).sum(1)).sum() + low[outside].sum()
        upper = np.minimum(upper, np.where(members, high, 0).sum(1)).sum() + high[outside].sum()
        others = ", with the bounds of the other assets," if outside.any() else ""
        start = f"The group limits cannot be met together with the budget{where}: the group"
        if upper < floor - SLACK:
            needed = f"at least {_percent(floor)} must be invested"
            raise InputError(f"{start} caps{others} add up to {_percent(upper)}, but {needed}.")
        if lower > ceiling + SLACK:
            allowed = f"at most {_percent(ceiling)} can be invested"
            raise InputError(f"{start} floors{others} add up to {_percent(lower)}, but {allowed}.")


def _require_caps(data: Data, limits: Limits, where: str) -> None:
    turnover, leverage = data.terms[0, [MAX_TURNOVER, MAX_LEVERAGE]]
    needed = _least(data, "turnover", leverage)
    if needed == math.inf:
        least = _least(data, "leverage", math.inf) if leverage < math.inf else math.inf
        if least == math.inf:
            raise InputError(_conflict(data, limits, where))
        raise InputError(
            f"max_leverage = {leverage:.6g} cannot be met{where}: the budget and the limits need "
            f"a leverage of at least {least:.6g}."
        )
    if needed > turnover + PROGRAM_SLACK:
        error = OutOfReachError(
            f"max_turnover = {turnover:.6g} cannot be met{where}: the budget and the limits need "
            f"a turnover of at least {needed:.6g}."
        )
        error.needed = needed
        raise error


def _conflict(data: Data, limits: Limits, where: str) -> str:
    """Name the rows that the least total violation depends on."""
    (low, high), A, count = _box(data), data.rows[0], len(data.limits[0])
    widths = np.abs(A).max(1, keepdims=True).clip(1e-300)
    eye, box = np.eye(count), [*zip(low, high, strict=True)] + [(0, None)] * (2 * count)
    cost = np.r_[np.zeros(len(low)), np.ones(2 * count)]
    result, prices = linear_program(
        cost, np.hstack([A / widths, eye, -eye]), data.limits[0] / widths, box
    )
    named = [
        f"{title(limits, row)} ({data.limits[0, row, 0]:.6g} to {data.limits[0, row, 1]:.6g})"
        for row in np.flatnonzero(np.abs(prices) > 1e-9).tolist()
    ]
    return (
        f"The limits of {', '.join(named)} cannot be met together within the bounds{where}: they "
        f"are missed by at least {result.fun:.3g} in all."
    )


def _least(data: Data, what: str, max_leverage: float) -> float:
    """The least turnover or leverage that meets the bounds and the rows; infinite if none does.

    The variables are purchases and sales from the weights that are nearest to the holdings, and
    where leverage counts, an upper bound on each short position.
    """
    from scipy import sparse

    (low, high), held = _box(data), data.assets[0, HOLDINGS]
    start, n, A = held.clip(low, high), len(held), sparse.csr_array(data.rows[0])
    box = [(0, room) for room in np.r_[high - start, start - low]]
    blocks, ranges = [[A, -A]], [data.limits[0] - (A @ start)[:, None]]
    cost, offset = np.ones(2 * n), np.abs(start - held).sum()
    if what == "leverage" or max_leverage < math.inf:
        eye, gross = sparse.eye_array(n), np.repeat([1.0, -1.0, 2.0], n)  # Σ|x| = Σx + 2·Σshort
        blocks = [[A, -A, None], [eye, -eye, eye], np.split(gross[None], 3, axis=1)]
        ranges += [np.c_[-start, np.full(n, np.inf)], [[-np.inf, max_leverage - start.sum()]]]
        box, cost = box + [(0, None)] * n, np.r_[cost, np.zeros(n)]
        if what == "leverage":
            cost, offset = gross, start.sum()
    result, _ = linear_program(cost, sparse.block_array(blocks), np.vstack(ranges), box)
    return offset + result.fun if result.success else math.inf


def may_be_unbounded(data: Data) -> bool:
    """Whether, in some instance, no cap and no bound keeps the weights finite."""
    (low, high), (floor, ceiling) = all_bounds(data.assets), data.limits[:, 0].T
    up, down = np.isinf(high).any(1), np.isinf(low).any(1)
    is_open = (up & (down | np.isinf(ceiling))) | (down & np.isinf(floor))
    capped = np.isfinite(data.terms[:, [MAX_TURNOVER, MAX_LEVERAGE]]).any(1)
    return bool((is_open & ~capped & (data.terms[:, RIDGE] == 0)).any())


def is_unbounded(data: Data) -> bool:
    """Whether one instance has a riskless trade that earns more than it costs, at any size."""
    if not may_be_unbounded(data):
        return False
    assets, (low, high) = data.assets[0], _box(data)
    cost = np.r_[assets[LINEAR] - assets[RETURNS], assets[[SELL, BORROW, RETURNS]].sum(0)]
    if (cost >= 0).all():  # No purchase and no sale earns anything.
        return False
    movable, A = assets[IMPACT] == 0, data.rows[0]
    ranges = np.where(np.isfinite(data.limits[0]), 0, data.limits[0])
    if data.terms[0, RISK_AVERSION] > 0 or data.terms[0, MAX_RISK] < math.inf:
        movable &= assets[SPECIFIC] == 0
        _, sizes, directions = np.linalg.svd(data.risk[0], full_matrices=False)
        risky = directions[sizes > (1e-7 if data.factored else 1e-13) * sizes[0]]
        A, ranges = np.vstack([A, risky]), np.vstack([ranges, np.zeros((len(risky), 2))])
    box = [(0, room) for room in np.r_[np.isinf(high) & movable, np.isinf(low) & movable] * 1.0]
    result, _ = linear_program(cost / (np.abs(cost).max() or 1), np.hstack([A, -A]), ranges, box)
    return bool(result.success and result.fun < -1e-9)


def linear_program(cost: np.ndarray, A: Any, ranges: np.ndarray, box: list[Any]) -> tuple[Any, Any]:
    """Minimise costᵀt with At in `ranges` and t in `box`. Give the result and the rows' prices."""
    from scipy import sparse
    from scipy.optimize import linprog

    A, limit = sparse.csr_array(A), np.r_[-ranges[:, 0], ranges[:, 1]]
    kept, prices = np.flatnonzero(np.isfinite(limit)), np.zeros(len(limit))
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    both = sparse.vstack([-A, A], format="csr")[kept]
    result = linprog(cost, both, limit[kept], bounds=box, options=tight)
    if result.success:
        prices[kept] = result.ineqlin.marginals
    return result, prices[len(ranges) :] - prices[: len(ranges)]


def _box(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of one instance."""
    (low,), (high,) = all_bounds(data.assets)
    return low, high


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"
