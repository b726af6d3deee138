"""Turns a last iterate, which meets each limit only to the tolerance, into feasible weights."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.kernels.data import (
    COSTS_AND_BOUNDS,
    HOLDINGS,
    LINEAR,
    LINEAR_COST,
    LOWER,
    MAX_TURNOVER,
    TURNOVER,
    UPPER,
    Data,
    clip,
)
from fbdev.portfolio.kernels.operators import sum_groups

FEASIBLE = 1e-13
Work = tuple[NDArray, NDArray]  # scratch: (dim,) and (groups, 2)


@inner
def polish(
    data: Data, tags: NDArray, x: NDArray, reach: float, weights: NDArray, work: Work
) -> float:
    """Write feasible weights, and give the violation that remains.

    An asset within `reach` of its holding stays exactly there if a resolvent with a kink left it
    there, or if meeting the budget takes its whole trade back.
    """
    assets, (movable, sums) = data.assets, work
    blas.put(1.0, x[-1], weights)
    for node in range(len(tags)):
        costs = tags[node] == LINEAR_COST or tags[node] == COSTS_AND_BOUNDS
        for i in range(len(weights)):
            if x[node, i] == assets[HOLDINGS, i] and (
                tags[node] == TURNOVER or (costs and assets[LINEAR, i] > 0)
            ):
                _snap(assets, i, reach, weights)
    _repair(data, weights, movable, sums)
    for i in range(len(weights)):
        _snap(assets, i, min(reach, FEASIBLE), weights)
    return _repair(data, weights, movable, sums)


@inner
def _snap(assets: NDArray, i: int, reach: float, weights: NDArray) -> None:
    if abs(weights[i] - assets[HOLDINGS, i]) <= reach:
        weights[i] = clip(assets[HOLDINGS, i], assets[LOWER, i], assets[UPPER, i])


@inner
def _repair(data: Data, weights: NDArray, movable: NDArray, sums: NDArray) -> float:
    """Meet the budget, the groups and the cap, and give the violation that remains.

    At first only assets that trade and are off their bounds may move; then any that trade; and
    only if that cannot work, all.
    """
    assets, violation = data.assets, np.inf
    for stage in range(3):
        for i in range(len(weights)):
            inside = assets[LOWER, i] < weights[i] < assets[UPPER, i]
            trades = weights[i] != assets[HOLDINGS, i]
            movable[i] = 1.0 if stage == 2 or (trades and (inside or stage == 1)) else 0.0
        checkpoint = np.inf
        for turn in range(20_000):
            violation = _nudge(data, weights, movable, sums)
            if not violation > FEASIBLE:
                return violation
            if turn % 50 == 0:
                if violation > 0.99 * checkpoint:
                    break
                checkpoint = violation
    return violation


@inner
def _nudge(data: Data, weights: NDArray, movable: NDArray, sums: NDArray) -> float:
    """Mend each violated limit in turn, and give the largest violation that was met."""
    held, lower, upper = data.assets[HOLDINGS], data.assets[LOWER], data.assets[UPPER]
    worst = 0.0
    for layer in range(len(data.layers)):
        sum_groups(weights, data.layers[layer], sums)
        for g in range(len(sums)):
            if sums[g, 1] > 0:
                missing = clip(sums[g, 0], data.limits[g, 0], data.limits[g, 1]) - sums[g, 0]
                worst = max(worst, abs(missing))
                _spread(missing, data, layer, g, weights, movable)

    if data.terms[MAX_TURNOVER] < np.inf:
        excess, optional = -data.terms[MAX_TURNOVER], 0.0
        for i in range(len(weights)):
            excess += abs(weights[i] - held[i])
            optional += movable[i] * abs(weights[i] - clip(held[i], lower[i], upper[i]))
        worst = max(worst, excess)
        if excess > FEASIBLE and optional > 0:
            for i in range(len(weights)):
                trade = weights[i] - clip(held[i], lower[i], upper[i])
                shrunk = weights[i] - movable[i] * min(excess / optional, 1.0) * trade
                weights[i] = clip(shrunk, lower[i], upper[i])

    missing = 1 - blas.total(weights)
    _spread(missing, data, np.int64(0), np.int64(-1), weights, movable)
    return max(abs(missing), worst)


@inner
def _spread(
    amount: float, data: Data, layer: int, g: int, weights: NDArray, movable: NDArray
) -> None:
    """Share `amount` among the assets of group g (−1: all) that have room for it."""
    if not abs(amount) > FEASIBLE:
        return
    assets = data.assets
    limit, count = assets[UPPER if amount > 0 else LOWER], 0.0
    for i in range(len(weights)):
        if weights[i] != limit[i] and (g < 0 or data.layers[layer, i] == g):
            count += movable[i]
    for i in range(len(weights)):
        if movable[i] and weights[i] != limit[i] and (g < 0 or data.layers[layer, i] == g):
            weights[i] = clip(weights[i] + amount / count, assets[LOWER, i], assets[UPPER, i])
