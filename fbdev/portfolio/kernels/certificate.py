"""Feasible weights, and a duality gap that bounds how far their objective is above the optimum.

The quadratic lies above its tangent at x, plus any diagonal curvature that is known. Moving the
budget, the groups and the cap into the objective, with the multipliers that the resolvents
found, then leaves one problem per asset, solved in closed form. By weak duality the sum is below
the optimal value whatever the multipliers are, so the bound holds for unconverged runs too.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner, kernel
from fbdev.portfolio.kernels.data import (
    GROUPS,
    HOLDINGS,
    IMPACT,
    LINEAR,
    LOWER,
    MAX_TURNOVER,
    QUADRATIC,
    RETURNS,
    RIDGE,
    RISK_AVERSION,
    SPECIFIC,
    TURNOVER,
    UPPER,
    Data,
    clip,
    instance,
)
from fbdev.portfolio.kernels.operators import (
    risk_gradient,
    soft_threshold,
    sum_groups,
    three_halves,
)
from fbdev.portfolio.kernels.polish import polish


@kernel
def certify(
    first: int,
    last: int,
    batch: Data,
    tags: NDArray,
    run: tuple[NDArray, NDArray, NDArray, float],
    modulus: NDArray,
    out: tuple[NDArray, NDArray, NDArray],
) -> None:
    """Write each instance's weights, whether they are a feasible solution, and their gap.

    `run` is (x, duals, residual, tol). `modulus` (B,) is a lower bound on λmin of a dense Λ.
    """
    (x, duals, residual, tol), (weights, converged, gaps) = run, out
    scratch, sums = np.empty(weights.shape[1]), np.empty((len(batch.limits), 2))
    exposures = np.empty(batch.risk.shape[1])
    for b in range(first, last):
        data, w = instance(batch, b), weights[b]
        solved = residual[b] <= tol
        violation = polish(data, tags, x[b], 2 * tol if solved else 0.0, w, (scratch, sums))
        converged[b] = solved and violation <= 1e-12
        risk_gradient(data, exposures, w, scratch)
        blas.add(data.terms[RIDGE], w, scratch)
        gaps[b] = _gap(data, tags, x[b], duals[b], w, scratch, sums, modulus[b])


@inner
def _gap(
    data: Data,
    tags: NDArray,
    x: NDArray,
    duals: NDArray,
    w: NDArray,
    slope: NDArray,
    sums: NDArray,
    modulus: float,
) -> float:
    """`slope` comes in as the quadratic's gradient, and gathers the multipliers."""
    assets, cap = data.assets, data.terms[MAX_TURNOVER]
    nu = _budget_multiplier(data, tags, x, duals, slope)
    gap, tau = nu * (1 - blas.total(w)), 0.0
    for node in range(len(tags)):
        if tags[node] == TURNOVER:
            turnover = 0.0
            for i in range(len(w)):
                tau = max(tau, abs(duals[node, i]))
                turnover += abs(w[i] - assets[HOLDINGS, i])
            gap += tau * (cap - turnover)
        elif tags[node] >= GROUPS:
            gap += _price_groups(
                data, data.layers[tags[node] - GROUPS], duals[node], w, slope, sums
            )

    room_up, room_down = 1 - blas.total(assets[LOWER]), blas.total(assets[UPPER]) - 1
    magnitude = 0.0
    for i in range(len(w)):
        held, lower, upper = assets[HOLDINGS, i], assets[LOWER, i], assets[UPPER, i]
        # The budget and the cap bound an asset even where it has no limit of its own.
        low = max(lower, held - cap, upper - room_down if room_down < np.inf else -np.inf)
        high = min(upper, held + cap, lower + room_up if room_up < np.inf else np.inf)
        curve = data.terms[RIDGE] + data.terms[RISK_AVERSION] * (assets[SPECIFIC, i] + modulus)
        g, linear, impact = slope[i] + nu, assets[LINEAR, i] + tau, assets[IMPACT, i]
        now = w[i] - held
        best = clip(_best_trade(g, curve, linear, impact, now), low - held, high - held)
        if not np.isfinite(best):
            return np.inf
        gap += g * (now - best) - curve / 2 * (now - best) ** 2
        gap += linear * (abs(now) - abs(best)) + impact * (_power(now) - _power(best))
        size = abs(slope[i]) + abs(nu) + abs(assets[RETURNS, i]) + linear + impact
        magnitude += size * (abs(w[i]) + abs(held) + abs(now - best))
    # The allowance covers the rounding of these sums, and of the objective itself.
    return max(gap, 0.0) + 1e-14 * magnitude if np.isfinite(gap) else np.inf


@inner
def _power(trade: float) -> float:
    return abs(trade) * np.sqrt(abs(trade))


@inner
def _best_trade(g: float, curve: float, linear: float, impact: float, now: float) -> float:
    """The t that minimises g·t + curve/2·(t − now)² + linear·|t| + impact·|t|^1.5."""
    pull = soft_threshold(curve * now - g, linear)
    if pull == 0:
        return 0.0
    if curve > 0:
        return three_halves(pull / curve, impact / curve)
    return np.copysign((pull / (1.5 * impact)) ** 2, pull)


@inner
def _budget_multiplier(
    data: Data, tags: NDArray, x: NDArray, duals: NDArray, gradient: NDArray
) -> float:
    if tags[0] == QUADRATIC:
        return (blas.total(duals[0]) - blas.total(gradient)) / len(gradient)
    # The simplex's dual is ν on free assets, below it at lower bounds and above it at upper ones.
    highest, lowest = -np.inf, np.inf
    for i in range(len(gradient)):
        lowest = min(lowest, duals[-1, i])
        if x[-1, i] < data.assets[UPPER, i]:
            highest = max(highest, duals[-1, i])
    return max(highest, lowest)


@inner
def _price_groups(
    data: Data, layer: NDArray, duals: NDArray, w: NDArray, slope: NDArray, sums: NDArray
) -> float:
    """Add each group's multiplier to its members' slopes, and give the priced slack."""
    sum_groups(duals, layer, sums)
    slack = 0.0
    for i in range(len(w)):
        g = layer[i]
        if g >= 0:
            mu = sums[g, 0] / sums[g, 1]
            limit = data.limits[g, 1 if mu > 0 else 0]
            if np.isfinite(limit):
                slope[i] += mu
                slack += mu * (limit / sums[g, 1] - w[i])
    return slack
