"""Checks a portfolio's numbers, and measures its curvature and its largest eigenvalue."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.cholesky import cholesky
from fbdev.compiled.jit import inner, kernel
from fbdev.portfolio.kernels.data import (
    CURVATURE,
    HOLDINGS,
    IMPACT,
    LINEAR,
    LOWER,
    RETURNS,
    RIDGE,
    RISK_AVERSION,
    SPECIFIC,
    UPPER,
    Data,
    clip,
    instance,
    variance,
)

# A finding is (what, i, j). The last one is no fault: the matrix only needs to be symmetrised.
FINE, NOT_FINITE, NEGATIVE, CROSSED, NO_BUDGET, BAD_RISK, ASYMMETRIC, INDEFINITE, NOISY = range(9)
NOISE = 2e-7  # of an entry, beside the largest variance: a matrix that was once float32 passes
BLOCK = 32


@kernel
def inspect(first: int, last: int, batch: Data, findings: NDArray) -> None:
    """Write each instance's first finding, and its curvature."""
    dim = batch.assets.shape[2]
    order = 0 if batch.factored else dim
    scratch = np.empty((order, order))
    single = scratch.ravel().view(np.float32)[: order * order].reshape((order, order))
    for b in range(first, last):
        data = instance(batch, b)
        finding = _inspect_assets(data.assets)
        if finding[0] == FINE and not data.factored and b < len(batch.risk):
            finding = _inspect_covariance(data.risk, scratch, single)
        findings[b, 0], findings[b, 1], findings[b, 2] = finding
        data.terms[CURVATURE] = _curvature(data)


@inner
def _inspect_assets(assets: NDArray) -> tuple[int, int, int]:
    for row in (RETURNS, HOLDINGS, LINEAR, IMPACT, SPECIFIC):
        for i in range(assets.shape[1]):
            if not np.isfinite(assets[row, i]):
                return NOT_FINITE, row, i
            if assets[row, i] < 0 and row > HOLDINGS:
                return NEGATIVE, row, i
    for i in range(assets.shape[1]):
        lower, upper = assets[LOWER, i], assets[UPPER, i]
        if not (lower <= upper and lower < np.inf and upper > -np.inf):
            return CROSSED, 0, i
    if blas.total(assets[LOWER]) > 1 + 1e-13 or blas.total(assets[UPPER]) < 1 - 1e-13:
        return NO_BUDGET, 0, 0
    return FINE, 0, 0


@inner
def _inspect_covariance(A: NDArray, scratch: NDArray, single: NDArray) -> tuple[int, int, int]:
    dim, largest, skew = len(A), 0.0, 0.0
    for i in range(dim):
        largest = max(largest, abs(A[i, i]))
    # Blocks keep the transposed reads in the cache. A NaN or an infinity makes `skew` NaN.
    for top in range(0, dim, BLOCK):
        for left in range(top, dim, BLOCK):
            for i in range(top, min(top + BLOCK, dim)):
                row, column = A[i, left : left + BLOCK], A[left : left + BLOCK, i]
                for j in range(len(row)):
                    skew += abs(row[j] - column[j])
    if not skew <= NOISE * largest:
        for i in range(dim):
            for j in range(dim):
                if not (np.isfinite(A[i, j]) and np.isfinite(A[j, i])):
                    return BAD_RISK, i, j
                if abs(A[i, j] - A[j, i]) > 5 * NOISE * largest:
                    return ASYMMETRIC, i, j
    # Float32 is twice as fast, and its own error is of the size of the noise that is allowed.
    if not (_factorises(A, largest, single) or _factorises(A, largest, scratch)):
        return INDEFINITE, 0, 0
    return NOISY if skew > 1e-15 * dim * dim * largest else FINE, 0, 0


@inner
def _factorises(A: NDArray, largest: float, scratch: NDArray) -> bool:
    """Whether A is positive definite once the allowed noise is added to its diagonal."""
    unit = 1 / (largest + 1e-300)
    for i in range(len(A)):
        blas.put(unit, A[i, i:], scratch[i, i:])
        size = min(1.0, 100 * unit * abs(A[i, i]) + 1e-3)  # A calm asset has less noise.
        scratch[i, i] += NOISE * np.sqrt(len(A)) * size
    return cholesky(scratch)


@inner
def _curvature(data: Data) -> float:
    """The slope that steps are measured against. It scales with the objective.

    Three mean eigenvalues suit Douglas–Rachford on markets. Where there is almost no quadratic
    term, the spread of the returns or the cost of trading sets the scale. It stays within
    1000 times the slope between the two calmest assets, or the residual would overlook them.
    """
    assets, dim = data.assets, data.assets.shape[1]
    mean_return = blas.total(assets[RETURNS]) / dim
    trace, spread, cost = 0.0, 0.0, np.inf
    for i in range(dim):
        trace += variance(data, i)
        spread += abs(assets[RETURNS, i] - mean_return)
        cost = min(cost, assets[LINEAR, i] + assets[IMPACT, i])
    ridge, weight, least = data.terms[RIDGE], 3 * data.terms[RISK_AVERSION], max(spread / dim, cost)
    typical = ridge + weight * trace / dim
    softest = ridge + weight * _second_calmest(data, trace)
    curvature = min(max(typical, least), 1e3 * max(softest, least))
    return curvature if curvature > 0 else 1.0


@inner
def _second_calmest(data: Data, trace: float) -> float:
    """The second smallest variance that is more than rounding noise, or else the trace."""
    calmest, second = trace, trace
    for i in range(data.assets.shape[1]):
        own = variance(data, i)
        if 1e-16 * trace < own < second:
            second = max(own, calmest)
            calmest = min(own, calmest)
    return second


@kernel
def bound_eigenvalues(first: int, last: int, matrices: NDArray, bounds: NDArray) -> None:
    """A tight upper bound on each λmax, or NaN if no eigenvalue clearly dominates.

    Power iteration approaches λmax from below. With the Rayleigh quotient ρ, the residual e and
    β = √(‖Λ‖²_F − ρ²) ≥ λ₂, the Kato–Temple inequality gives λmax ≤ ρ + e²/(ρ − β) once ρ > β.
    """
    dim = matrices.shape[1]
    x, image = np.empty(dim), np.empty(dim)
    for b in range(first, last):
        A, frobenius = matrices[b], 0.0
        for i in range(dim):
            frobenius += 2 * blas.dot(A[i, i:], A[i, i:]) - A[i, i] ** 2
            image[i] = np.sqrt(clip(A[i, i], 0.0, np.inf))
        bounds[b] = np.nan
        for _ in range(30):
            blas.put(1 / np.sqrt(blas.dot(image, image)), image, x)
            blas.symmetric_product(A, x, image)
            rho = blas.dot(x, image)
            blas.put(-rho, x, x)
            blas.add(1.0, image, x)
            error, room = blas.dot(x, x), rho - np.sqrt(max(frobenius - rho**2, 0.0))
            if room > 1e-3 * rho and error < 1e-10 * rho * room:
                bounds[b] = (rho + error / room) * (1 + 1e-13)
                break
