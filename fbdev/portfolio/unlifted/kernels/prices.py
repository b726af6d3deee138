"""From the resolvents' outputs and duals to the weights and prices that a certificate takes."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner, kernel
from fbdev.portfolio.kernels.data import TURNOVER_PRICE, Data, clip, instance
from fbdev.portfolio.terms import HOLDINGS, LINEAR, LOWER, RIDGE, UPPER
from fbdev.portfolio.unlifted.kernels.operators import risk_gradient, sum_groups
from fbdev.portfolio.unlifted.kernels.tags import (
    COSTS_AND_BOUNDS,
    GROUPS,
    LINEAR_COST,
    QUADRATIC,
    TURNOVER,
)


@kernel
def read_prices(
    batch: Data,
    tags: NDArray,
    layers: NDArray,
    run: tuple[NDArray, NDArray, NDArray, float],
    weights: NDArray,
    prices: NDArray,
) -> None:
    """`run` is (x, duals, residual, tol). `prices` comes in as zeros."""
    x, duals, residual, tol = run
    gradient, sums = np.empty(weights.shape[1]), np.empty((batch.limits.shape[1] - 1, 2))
    exposures = np.empty(batch.risk.shape[1])
    for b in range(len(x)):
        data = instance(batch, b)
        _snap(data.assets, tags, x[b], 2 * tol if residual[b] <= tol else 0.0, weights[b])
        if tags[0] == QUADRATIC:
            risk_gradient(data, exposures, weights[b], gradient)
            blas.add(data.terms[RIDGE], weights[b], gradient)
            prices[b, 0] = (blas.total(duals[b, 0]) - blas.total(gradient)) / len(gradient)
        else:
            prices[b, 0] = _simplex_price(data.assets, x[b, -1], duals[b, -1])
        for node in range(len(tags)):
            dual = duals[b, node]
            for i in range(len(dual) if tags[node] == TURNOVER else 0):
                prices[b, TURNOVER_PRICE] = max(prices[b, TURNOVER_PRICE], abs(dual[i]))
            if tags[node] >= GROUPS:
                sum_groups(dual, layers[tags[node] - GROUPS], sums)
                for g in range(len(sums)):
                    prices[b, 1 + g] += sums[g, 0] / max(sums[g, 1], 1.0)


@inner
def _snap(assets: NDArray, tags: NDArray, x: NDArray, reach: float, weights: NDArray) -> None:
    """An asset within `reach` of its holding stays if a resolvent with a kink left it there."""
    blas.put(1.0, x[-1], weights)
    for node in range(len(tags)):
        costs = tags[node] == LINEAR_COST or tags[node] == COSTS_AND_BOUNDS
        for i in range(len(weights)):
            held, kinked = (
                assets[HOLDINGS, i],
                tags[node] == TURNOVER or (costs and assets[LINEAR, i] > 0),
            )
            if kinked and x[node, i] == held and abs(weights[i] - held) <= reach:
                weights[i] = clip(held, assets[LOWER, i], assets[UPPER, i])


@inner
def _simplex_price(assets: NDArray, x: NDArray, dual: NDArray) -> float:
    """The simplex's dual is ν on free assets, less at lower bounds and more at upper ones."""
    highest, lowest = -np.inf, np.inf
    for i in range(len(x)):
        lowest = min(lowest, dual[i])
        if x[i] < assets[UPPER, i]:
            highest = max(highest, dual[i])
    return max(highest, lowest)
