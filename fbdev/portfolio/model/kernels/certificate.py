"""A duality gap that bounds how far the objective of given weights is above the optimum.

The quadratic lies above its tangent at x, plus any diagonal curvature that is known. Moving the
rows and the caps into the objective, at their prices, then leaves one problem per asset, solved
in closed form. By weak duality the sum is below the optimal value whatever the prices are, so the
bound holds for unconverged runs too.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner, kernel
from fbdev.compiled.saddle import ROOT, F, Saddle, new_saddle
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.data import (
    LEVERAGE_PRICE,
    RISK_PRICE,
    TURNOVER_PRICE,
    Data,
    add_risk_product,
    aversion,
    clip,
    instance,
)
from fbdev.portfolio.model.kernels.repair import repair
from fbdev.portfolio.model.terms import (
    BENCHMARK,
    HOLDINGS,
    LOWER,
    MAX_LEVERAGE,
    MAX_RISK,
    MAX_TURNOVER,
    RETURNS,
    RIDGE,
    SPECIFIC,
    UPPER,
)

ITERATE, WEIGHTS, BOUND_PRICES, TRADE_PRICES = range(4)  # the rows of an instance's `vectors`
ITERATIONS, RESIDUAL, VIOLATION, GAP = range(4)  # and its `figures`
REACH = 100  # tolerances: how far a solved instance may be moved to meet its limits


@kernel
def certify(
    first: int,
    last: int,
    batch: Data,
    tol: float,
    modulus: NDArray,
    vectors: NDArray,
    figures: NDArray,
    prices: NDArray,
) -> None:
    system = new_saddle(vectors.shape[2], prices.shape[1], np.False_)
    for b in range(first, last):
        certify_one(instance(batch, b), tol, modulus[b], vectors[b], figures[b], prices[b], system)


@inner
def certify_one(
    data: Data,
    tol: float,
    modulus: float,
    vectors: NDArray,
    figures: NDArray,
    prices: NDArray,
    system: Saddle,
) -> None:
    """From the iterate and its residual, write the rest. `modulus` is a lower bound on λmin(Λ)."""
    x, slope = vectors[WEIGHTS], system.long[ROOT]
    blas.put(1.0, vectors[ITERATE], x)
    reach = REACH * tol if figures[RESIDUAL] <= tol else 0.0
    figures[VIOLATION] = repair(data, prices, reach, x, system)
    gap = _price_limits(data, prices, x, system.long[F], slope)
    gap += _price_assets(data, prices, modulus, x, slope, vectors[BOUND_PRICES:])
    figures[GAP] = gap if np.isfinite(gap) else np.inf


@inner
def _price_limits(
    data: Data, prices: NDArray, x: NDArray, active: NDArray, slope: NDArray
) -> float:
    """Write the gradient of the quadratic and the priced rows, and give the priced slack."""
    assets, weight = data.assets, aversion(data, prices)
    blas.put(1.0, x, active)
    blas.add(-1.0, assets[BENCHMARK], active)
    blas.fill(0.0, slope)
    add_risk_product(data, weight, active, slope)
    slack = turnover = leverage = 0.0
    if prices[RISK_PRICE] > 0:
        slack = (
            prices[RISK_PRICE] / 2 * (data.terms[MAX_RISK] ** 2 - blas.dot(active, slope) / weight)
        )
    for i in range(len(x)):
        turnover += abs(x[i] - assets[HOLDINGS, i])
        leverage += abs(x[i])
        slope[i] += data.terms[RIDGE] * x[i] - assets[RETURNS, i]
    if prices[TURNOVER_PRICE] > 0:
        slack += prices[TURNOVER_PRICE] * (data.terms[MAX_TURNOVER] - turnover)
    if prices[LEVERAGE_PRICE] > 0:
        slack += prices[LEVERAGE_PRICE] * (data.terms[MAX_LEVERAGE] - leverage)
    for j in range(len(data.rows)):
        price = prices[j]
        limit = data.limits[j, 1 if price > 0 else 0]
        if price != 0 and np.isfinite(limit):
            blas.add(price, data.rows[j], slope)
            size = abs(limit) + leverage * np.sqrt(blas.dot(data.rows[j], data.rows[j]) / len(x))
            slack += price * (limit - blas.dot(data.rows[j], x)) + 1e-14 * abs(price) * size
    return max(slack, 0.0)


@inner
def _price_assets(
    data: Data, prices: NDArray, modulus: float, x: NDArray, slope: NDArray, out: NDArray
) -> float:
    """What each asset could still gain alone at these prices. Write the prices of its bounds."""
    assets, weight, terms = data.assets, aversion(data, prices), data.terms
    caps, gain, magnitude = (prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE]), 0.0, 0.0
    room_up, room_down, budget = data.limits[0, 1], -data.limits[0, 0], abs(prices[0])
    for i in range(len(x)):
        low, high = costs.bounds(assets, i)
        room_up, room_down = room_up - low, room_down + high
    ridge, turnover, leverage = terms[RIDGE], terms[MAX_TURNOVER], terms[MAX_LEVERAGE]
    for i in range(len(x)):  # Without branches, this vectorises.
        now, held, g, (lower, upper) = x[i], assets[HOLDINGS, i], slope[i], costs.bounds(assets, i)
        up = g + costs.marginal(assets, i, caps, now, 1.0)
        down = g + costs.marginal(assets, i, caps, now, -1.0)
        capped, floored = (now == upper) & (up < 0), (now == lower) & (down > 0)
        price = -up if capped else -down if floored else 0.0
        own = (capped & (now == assets[UPPER, i])) | (~capped & (now == assets[LOWER, i]))

        # The budget and the caps bound an asset even where it has no limit of its own.
        low, high = max(lower, held - turnover, -leverage), min(upper, held + turnover, leverage)
        low = max(low, upper - room_down) if room_down < np.inf else low
        high = min(high, lower + room_up) if room_up < np.inf else high
        curve = ridge + weight * (assets[SPECIFIC, i] + modulus)
        curved = costs.prox(assets, i, caps, 1 / curve, now - g / curve)
        flat = costs.cheapest(assets, i, caps, -g)
        stays = ((down <= 0) & (up >= 0)) | capped | floored
        best = now if stays else clip(curved if curve > 0 else flat, low, high)
        saved = costs.value(assets, i, caps, now) - costs.value(assets, i, caps, best)
        saved += g * (now - best) - curve / 2 * (now - best) ** 2
        gain += saved if best != now else 0.0
        size = abs(g) + budget + abs(assets[RETURNS, i]) + abs(up - g) + abs(down - g)
        magnitude += size * (abs(now) + abs(held) + abs(now - best))
        out[0, i], out[1, i] = price if own else 0.0, 0.0 if own else abs(price)
    # The allowance covers the rounding of these sums, and of the objective itself.
    return (gain if not gain < 0 else 0.0) + 1e-14 * magnitude
