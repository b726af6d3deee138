"""The operators of a portfolio, for one instance. Each writes its result into `out`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.cholesky import backward, cholesky, forward, pad
from fbdev.compiled.jit import inner
from fbdev.portfolio.model.kernels.costs import three_halves
from fbdev.portfolio.model.kernels.data import Data, clip
from fbdev.portfolio.model.terms import (
    HOLDINGS,
    IMPACT,
    LINEAR,
    LOWER,
    MAX_TURNOVER,
    RETURNS,
    RIDGE,
    RISK_AVERSION,
    SPECIFIC,
    UPPER,
)
from fbdev.portfolio.unlifted.kernels.tags import (
    COSTS_AND_BOUNDS,
    GROUPS,
    IMPACT_COST,
    LINEAR_COST,
    QUADRATIC,
    SIMPLEX,
    TURNOVER,
)


class Factors(NamedTuple):
    """H = I + step·(risk_aversion·Λ + ridge·I), factorised, and the operators' scratch space.

    For a factor model H = D^½(I + GᵀG)D^½ with D diagonal, and `cholesky` is that of I + GGᵀ.
    """

    cholesky: NDArray
    G: NDArray
    root: NDArray  # D^−½
    ones: NDArray  # H⁻¹e
    exposures: NDArray  # scratch: one entry for each factor
    sums: NDArray  # scratch: (groups, 2)
    layers: NDArray  # see `Data.layers`


@inner
def resolve(
    tag: int, data: Data, factors: Factors, point: NDArray, step: float, out: NDArray
) -> None:
    assets = data.assets
    held, linear, impact = assets[HOLDINGS], assets[LINEAR], assets[IMPACT]
    lower, upper = assets[LOWER], assets[UPPER]
    if tag == LINEAR_COST:
        for i in range(len(out)):
            out[i] = held[i] + soft_threshold(point[i] - held[i], step * linear[i])
    elif tag == IMPACT_COST:
        for i in range(len(out)):
            out[i] = held[i] + three_halves(point[i] - held[i], step * impact[i])
    elif tag == COSTS_AND_BOUNDS:
        for i in range(len(out)):
            trade = soft_threshold(point[i] - held[i], step * linear[i])
            out[i] = clip(held[i] + three_halves(trade, step * impact[i]), lower[i], upper[i])
    elif tag == SIMPLEX:
        project_on_budget(point, lower, upper, out)
    elif tag == QUADRATIC:
        blas.put(step, assets[RETURNS], out)
        blas.add(1.0, point, out)
        _apply_inverse(data, factors, out)
        blas.add((1 - blas.total(out)) / blas.total(factors.ones), factors.ones, out)
    elif tag == TURNOVER:
        _project_on_turnover(point, held, data.terms[MAX_TURNOVER], out)
    else:
        _project_on_groups(point, factors.layers[tag - GROUPS], data.limits[1:], factors.sums, out)


@inner
def risk_gradient(data: Data, exposures: NDArray, point: NDArray, out: NDArray) -> None:
    """risk_aversion·Λx − r."""
    covariance_product(data, exposures, point, out)
    blas.put(data.terms[RISK_AVERSION], out, out)
    blas.add(-1.0, data.assets[RETURNS], out)


@inner
def covariance_product(data: Data, exposures: NDArray, point: NDArray, out: NDArray) -> None:
    if data.factored:
        for i in range(len(out)):
            out[i] = data.assets[SPECIFIC, i] * point[i]
        blas.product(data.risk, point, exposures)
        blas.add_transposed_product(1.0, data.risk, exposures, out)
    else:
        blas.symmetric_product(data.risk, point, out)


@inner
def soft_threshold(w: float, t: float) -> float:
    return np.copysign(max(abs(w) - t, 0.0), w)


@inner
def factorise(data: Data, step: float, factors: Factors) -> None:
    weight, shift = step * data.terms[RISK_AVERSION], 1 + step * data.terms[RIDGE]
    H, root, order = factors.cholesky, factors.root, len(data.risk)
    pad(H, order, order)
    if data.factored:
        for i in range(len(root)):
            root[i] = 1 / np.sqrt(shift + weight * data.assets[SPECIFIC, i])
        for k in range(order):
            for i in range(len(root)):
                factors.G[k, i] = np.sqrt(weight) * root[i] * data.risk[k, i]
        blas.gram(factors.G, H)
        shift = 1.0
    else:
        for i in range(order):
            blas.put(weight, data.risk[i, i:], H[i, i:order])
    for i in range(order):
        H[i, i] += shift
    blas.fill(1.0 if cholesky(H, order, order) else np.nan, factors.ones)
    _apply_inverse(data, factors, factors.ones)


@inner
def _apply_inverse(data: Data, factors: Factors, x: NDArray) -> None:
    if not data.factored:
        forward(factors.cholesky, x)
        backward(factors.cholesky, x)
        return
    for i in range(len(x)):
        x[i] *= factors.root[i]
    blas.product(factors.G, x, factors.exposures)
    forward(factors.cholesky, factors.exposures)
    backward(factors.cholesky, factors.exposures)
    blas.add_transposed_product(-1.0, factors.G, factors.exposures, x)
    for i in range(len(x)):
        x[i] *= factors.root[i]


@inner
def project_on_budget(point: NDArray, lower: NDArray, upper: NDArray, out: NDArray) -> None:
    """clip(point − shift) that sums to 1, by Newton's method on the shift within a bracket."""
    shift, below, above = (blas.total(point) - 1) / len(out), -np.inf, np.inf
    for _ in range(200):
        excess, free = -1.0, 0.0
        for i in range(len(out)):
            moved = point[i] - shift
            out[i] = clip(moved, lower[i], upper[i])
            excess += out[i]
            free += 1.0 if out[i] == moved else 0.0
        if not abs(excess) > 2e-15:
            return
        below, above = (shift, above) if excess > 0 else (below, shift)
        guess = shift + excess / max(free, 1.0)
        if free == 0:  # The sum is flat here: first go to where the nearest asset comes free.
            nearest = np.inf
            for i in range(len(out)):
                if (out[i] > lower[i]) if excess > 0 else (out[i] < upper[i]):
                    nearest = min(nearest, abs(point[i] - shift - out[i]))
            guess += np.copysign(nearest, excess)
        if guess != shift and not below < guess < above:
            guess = (below + above) / 2
        if not below < guess < above:
            return
        shift = guess


@inner
def _project_on_turnover(point: NDArray, held: NDArray, cap: float, out: NDArray) -> None:
    """Michelot's method: raise the threshold until the trades above it add up to the cap."""
    threshold = 0.0
    while True:
        excess, count = -cap, 0.0
        for i in range(len(out)):
            size = max(abs(point[i] - held[i]) - threshold, 0.0)
            excess += size
            count += 1.0 if size > 0 else 0.0
        raised = threshold + excess / max(count, 1.0)
        if not raised > threshold:
            break
        threshold = raised
    for i in range(len(out)):
        out[i] = held[i] + soft_threshold(point[i] - held[i], threshold)


@inner
def sum_groups(values: NDArray, layer: NDArray, sums: NDArray) -> None:
    """The total and the size of each group in a layer."""
    for g in range(len(sums)):
        sums[g, 0] = sums[g, 1] = 0
    for i in range(len(layer)):
        if layer[i] >= 0:
            sums[layer[i], 0] += values[i]
            sums[layer[i], 1] += 1


@inner
def _project_on_groups(
    point: NDArray, layer: NDArray, limits: NDArray, sums: NDArray, out: NDArray
) -> None:
    sum_groups(point, layer, sums)
    for i in range(len(out)):
        g = layer[i]
        out[i] = point[i]
        if g >= 0:
            out[i] += (clip(sums[g, 0], limits[g, 0], limits[g, 1]) - sums[g, 0]) / sums[g, 1]
