"""Turns a last iterate, which meets the rows only to the tolerance, into feasible weights.

Each round takes the shortest move that meets the limits that are missed, and keeps those that it
has met. At first only assets that trade inside their bounds may move, and limits with a price are
made to hold exactly, so that the objective changes only to second order. Then the prices are
dropped, and only if that cannot work may every asset move.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, saddle
from fbdev.compiled.jit import inner
from fbdev.compiled.saddle import COMPLIANCE, DIAGONAL, B, F, Saddle
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.data import SLACK, Data, add_risk_product, clip, row_size, sign
from fbdev.portfolio.model.terms import BENCHMARK, HOLDINGS, MAX_LEVERAGE, MAX_RISK, MAX_TURNOVER

STAGES, ROUNDS = 6, 30
NOISE = 1e-14  # A smaller trade is rounding.


@inner
def repair(data: Data, prices: NDArray, reach: float, x: NDArray, system: Saddle) -> float:
    """Move x, by steps of at most `reach` unless it is 0, and give the violation that remains.

    The system has a row for each price.
    """
    assets, held = data.assets, data.assets[HOLDINGS]
    movable, kept = system.long[DIAGONAL], system.short[COMPLIANCE]
    for j in range(len(data.rows)):
        blas.put(1.0, data.rows[j], system.rows[j])
    for i in range(len(x)):
        low, high = costs.bounds(assets, i)
        x[i] = clip(held[i] if abs(x[i] - held[i]) < NOISE else x[i], low, high)

    for stage in range(STAGES):
        blas.fill(np.inf, kept)
        for i in range(len(x)):
            low, high = costs.bounds(assets, i)
            trades = (low < x[i]) & (x[i] < high) & (x[i] != held[i]) & (x[i] != 0)
            movable[i] = 1.0 if trades or stage > 1 else np.inf
        last, held_before = np.inf, 0
        for _ in range(ROUNDS):
            violation, missing, holding = _measure(data, prices, 0.0 if stage else reach, x, system)
            if not missing > SLACK / 4:
                return violation
            # A move that was not cut short and did not help shows that the limits conflict.
            stalled, held_before = missing > 0.9 * last and holding == held_before, holding
            if stalled or not saddle.factorise(system, 0.0, data.risk):
                break
            blas.fill(0.0, system.long[F])
            saddle.solve(system)
            if not blas.dot(system.long[F], system.long[F]) <= (reach**2 if reach else np.inf):
                break
            last = np.inf if _move(assets, stage < 2, x, system) else missing
        violation, _, _ = _measure(data, prices, 0.0, x, system)
        if not violation > SLACK:
            break
    return violation


@inner
def _measure(
    data: Data, prices: NDArray, reach: float, x: NDArray, system: Saddle
) -> tuple[float, float, int]:
    """Write the limits to hold. Give the worst violation, their worst miss and their count."""
    count, held, rows = len(data.rows), data.assets[HOLDINGS], system.rows
    caps = data.terms[MAX_TURNOVER], data.terms[MAX_LEVERAGE], data.terms[MAX_RISK]
    violation, missing, holding = 0.0, 0.0, 0
    for j in range(count + 3):
        row, kept = rows[j], system.short[COMPLIANCE]
        low, high = (
            (data.limits[j, 0], data.limits[j, 1]) if j < count else (-np.inf, caps[j - count])
        )
        if low == -np.inf and high == np.inf:
            continue
        if j < count:
            total = blas.dot(row, x)
        elif j < count + 2:
            total = 0.0
            for i in range(len(x)):
                distance = x[i] - (held[i] if j == count else 0.0)
                row[i], total = sign(distance), total + abs(distance)
        else:
            total = risk_and_gradient(data, x, row, system.long[F])
        if low < total < high and prices[j] == 0 and kept[j] == np.inf:
            continue
        size = max(row_size(row), 1.0) if j < count else 1.0
        outside = abs(clip(total, low, high) - total) / size
        nearest = (low if total - low < high - total else high) - total
        if outside > SLACK / 4 or low == high or (prices[j] != 0 and abs(nearest) < reach * size):
            kept[j] = 1e-12 * blas.dot(row, row) / len(row) + 1e-300
        system.short[B, j] = nearest
        violation = max(violation, outside) if outside >= 0 else np.inf
        if kept[j] < np.inf:
            missing, holding = max(missing, abs(nearest) / size), holding + 1
    return violation, missing, holding


@inner
def risk_and_gradient(data: Data, x: NDArray, gradient: NDArray, active: NDArray) -> float:
    blas.put(1.0, x, active)
    blas.add(-1.0, data.assets[BENCHMARK], active)
    blas.fill(0.0, gradient)
    add_risk_product(data, 1.0, active, gradient)
    risk = np.sqrt(max(blas.dot(active, gradient), 0.0))
    blas.put(1 / (risk + 1e-300), gradient, gradient)
    return risk


@inner
def _move(assets: NDArray, stop_at_kinks: bool, x: NDArray, system: Saddle) -> bool:
    """Add the system's answer to x. Say whether an asset met a bound or a kink, and now stays."""
    stopped = False
    for i in range(len(x)):
        (low, high), wanted = costs.bounds(assets, i), x[i] + system.long[F, i]
        for kink in (assets[HOLDINGS, i], 0.0):
            if stop_at_kinks and x[i] != kink:
                if abs(wanted - kink) < NOISE and low <= kink <= high:
                    low = high = kink
                low, high = (max(low, kink), high) if x[i] > kink else (low, min(high, kink))
        x[i] = clip(wanted, low, high)
        if x[i] != wanted:
            system.long[DIAGONAL, i], stopped = np.inf, True
    return stopped
