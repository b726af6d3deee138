"""From the resolvents' outputs and duals to certified weights and prices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner, kernel
from fbdev.compiled.saddle import new_saddle
from fbdev.portfolio.model.kernels.certificate import ITERATE, ITERATIONS, RESIDUAL, certify_one
from fbdev.portfolio.model.kernels.data import TURNOVER_PRICE, Data, clip, instance
from fbdev.portfolio.model.terms import HOLDINGS, LINEAR, LOWER, RIDGE, UPPER
from fbdev.portfolio.unlifted.kernels.operators import risk_gradient, sum_groups
from fbdev.portfolio.unlifted.kernels.tags import (
    COSTS_AND_BOUNDS,
    GROUPS,
    LINEAR_COST,
    QUADRATIC,
    TURNOVER,
)


@kernel
def conclude(
    first: int,
    last: int,
    fields: tuple[Any, ...],
    tags: NDArray,
    layers: NDArray,
    run: tuple[NDArray, NDArray, NDArray, NDArray, float],
    out: tuple[NDArray, NDArray, NDArray],
) -> None:
    """`run` is (x, duals, iterations, residual, tol). `out` is an `Outcome`'s, at zero prices."""
    batch, (x, duals, iterations, residual, tol) = Data(*fields), run
    vectors, figures, prices = out
    gradient, sums = np.empty(x.shape[2]), np.empty((batch.limits.shape[1] - 1, 2))
    exposures = np.empty(batch.risk.shape[1])
    system = new_saddle(x.shape[2], prices.shape[1], np.False_)
    for b in range(first, last):
        data, weights = instance(batch, b), vectors[b, ITERATE]
        _snap(data.assets, tags, x[b], 2 * tol if residual[b] <= tol else 0.0, weights)
        if tags[0] == QUADRATIC:
            risk_gradient(data, exposures, weights, gradient)
            blas.add(data.terms[RIDGE], weights, gradient)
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
        figures[b, ITERATIONS], figures[b, RESIDUAL] = iterations[b], residual[b]
        certify_one(data, tol, 0.0, vectors[b], figures[b], prices[b], system)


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
