"""Checks a portfolio's numbers, and measures its covariance and its curvature."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, symmetry
from fbdev.compiled.cholesky import cholesky, pad
from fbdev.compiled.jit import allocating, borrowing, inner
from fbdev.compiled.saddle import new_saddle
from fbdev.compiled.tiles import ROWS, padded, stride
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.data import (
    MARKET,
    SLACK,
    VARIANCE,
    Data,
    clip,
    instance,
    mean_and_low_variance,
    spread_of_returns,
)
from fbdev.portfolio.model.kernels.repair import repair
from fbdev.portfolio.model.terms import (
    ALLOWED_ENTRIES,
    ALLOWED_ROWS,
    BOOK_SIZE,
    CURVATURE,
    HOLDINGS,
    IMPACT,
    LINEAR,
    LOWER,
    MAX_LEVERAGE,
    MAX_RISK,
    MAX_TRADE,
    MAX_TURNOVER,
    RETURNS,
    RIDGE,
    RISK_AVERSION,
    UPPER,
)

# A finding is (what, i, j). A NOISY matrix only needs to be symmetrised, and holdings that are
# OUTSIDE their limits may still have a way in that only a linear program finds.
FINE, NOT_FINITE, ASYMMETRIC, INDEFINITE, NOISY = range(5)
BAD_ROW, BAD_ENTRY, BAD_LOADING, BAD_LIMITS, TOO_FAR, OUTSIDE = range(5, 11)
NOISE = 2e-7  # of an entry, beside the largest variance: a matrix that was once float32 passes


@borrowing
def inspect_risk(
    first: int, last: int, risk: NDArray, factored: bool, profile: NDArray, findings: NDArray
) -> None:
    """Write each matrix's first finding, and its profile."""
    for b in range(first, last):
        findings[b, 0], findings[b, 1], findings[b, 2] = _inspect_risk(
            risk[b], factored, profile[b]
        )


@allocating
def _inspect_risk(A: NDArray, factored: bool, profile: NDArray) -> tuple[int, int, int]:
    whole, market = profile[VARIANCE], profile[MARKET]
    blas.fill(0.0, whole)
    blas.fill(0.0, market)
    for k in range(len(A)):
        if factored:
            blas.add(blas.total(A[k]), A[k], market)
            for i in range(len(whole)):
                whole[i] += A[k, i] ** 2
        else:
            whole[k], market[k] = A[k, k], blas.total(A[k])
    return (FINE, 0, 0) if factored else _inspect_covariance(A)


@allocating
def _inspect_covariance(A: NDArray) -> tuple[int, int, int]:
    dim, largest, skew = len(A), 0.0, symmetry.skew(A)
    for i in range(dim):
        largest = max(largest, abs(A[i, i]))
    if not skew <= NOISE * largest:
        for i in range(dim):
            for j in range(dim):
                if not (np.isfinite(A[i, j]) and np.isfinite(A[j, i])):
                    return NOT_FINITE, i, j
                if abs(A[i, j] - A[j, i]) > 5 * NOISE * largest:
                    return ASYMMETRIC, i, j
    # Float32 is twice as fast, and its own error is of the size of the noise that is allowed.
    rows = padded(dim, ROWS)
    if not (
        _factorises(A, largest, np.empty((rows, stride(dim, 4)), np.float32))
        or _factorises(A, largest, np.empty((rows, stride(dim, 8))))
    ):
        return INDEFINITE, 0, 0
    return NOISY if skew > 1e-15 * dim * dim * largest else FINE, 0, 0


@inner
def _factorises(A: NDArray, largest: float, scratch: NDArray) -> bool:
    """Whether A is positive definite once the allowed noise is added to its diagonal."""
    unit = 1 / (largest + 1e-300)
    pad(scratch, len(A), len(A))
    for i in range(len(A)):
        blas.put(unit, A[i, i:], scratch[i, i : len(A)])
        size = min(1.0, 100 * unit * abs(A[i, i]) + 1e-3)  # A low-risk asset has less noise.
        scratch[i, i] += NOISE * np.sqrt(len(A)) * size
    return cholesky(scratch, len(A), len(A))


@borrowing
def inspect_terms(first: int, last: int, fields: tuple[Any, ...], findings: NDArray) -> None:
    """Write each instance's first finding, whether it holds money, its curvature and its size.

    `fields` are those of a `Data`, which Numba would take longer to recognise.
    """
    batch = Data(*fields)
    for b in range(first, last):
        found = findings[b]
        found[0], found[1], found[2], found[3] = _inspect_terms(instance(batch, b))


@allocating
def _inspect_terms(data: Data) -> tuple[int, int, int, bool]:
    (what, i, j), x = _inspect_numbers(data), np.empty(data.assets.shape[1])
    outside = what == FINE and not (_plainly_feasible(data, x) or _repairs(data, x))
    budget = max(1.0, abs(data.limits[0, 0]), abs(data.limits[0, 1]))
    data.terms[CURVATURE], data.terms[BOOK_SIZE] = _curvature(data), _book_size(data)
    return OUTSIDE if outside else what, i, j, abs(blas.total(data.assets[HOLDINGS])) > 3 * budget


@inner
def _inspect_numbers(data: Data) -> tuple[int, int, int]:
    assets = data.assets
    for entry in range(len(ALLOWED_ENTRIES)):
        if not ALLOWED_ENTRIES[entry, 0] <= data.terms[entry] <= ALLOWED_ENTRIES[entry, 1]:
            return BAD_ENTRY, entry, 0
    for row in range(len(assets)):
        i = _first_outside(assets[row], ALLOWED_ROWS[row, 0], ALLOWED_ROWS[row, 1])
        if i >= 0:
            return BAD_ROW, row, i
    for i in range(assets.shape[1]):
        held, lower, upper = assets[HOLDINGS, i], assets[LOWER, i], assets[UPPER, i]
        if lower > upper:
            return BAD_ROW, LOWER, i
        if abs(clip(held, lower, upper) - held) > assets[MAX_TRADE, i] + SLACK:
            return TOO_FAR, 0, i
    for j in range(len(data.rows)):
        i = _first_outside(data.rows[j], ALLOWED_ROWS[RETURNS, 0], ALLOWED_ROWS[RETURNS, 1])
        if i >= 0:
            return BAD_LOADING, j, i
        lower, upper = data.limits[j, 0], data.limits[j, 1]
        if not (lower <= upper and lower < np.inf and upper > -np.inf):
            return BAD_LIMITS, j, 0
    return FINE, 0, 0


@inner
def _first_outside(values: NDArray, least: float, most: float) -> int:
    inside = 0
    for i in range(len(values)):  # Counting vectorises, and searching does not.
        inside += (least <= values[i]) & (values[i] <= most)
    for i in range(len(values) if inside < len(values) else 0):
        if not least <= values[i] <= most:
            return i
    return -1


@inner
def _plainly_feasible(data: Data, x: NDArray) -> bool:
    """Whether x, the holdings within their bounds, meets all limits, or only a budget counts."""
    assets, terms = data.assets, data.terms
    least = most = turnover = leverage = 0.0
    for i in range(len(x)):
        low, high = costs.bounds(assets, i)
        x[i], least, most = clip(assets[HOLDINGS, i], low, high), least + low, most + high
        turnover += abs(x[i] - assets[HOLDINGS, i])
        leverage += abs(x[i])
    if len(data.rows) == 1 and min(terms[MAX_TURNOVER], terms[MAX_LEVERAGE]) == np.inf:
        return least <= data.limits[0, 1] + SLACK and most >= data.limits[0, 0] - SLACK
    met = turnover <= terms[MAX_TURNOVER] + SLACK and leverage <= terms[MAX_LEVERAGE] + SLACK
    for j in range(len(data.rows)):
        met &= data.limits[j, 0] - SLACK <= blas.dot(data.rows[j], x) <= data.limits[j, 1] + SLACK
    return met


@allocating
def _repairs(data: Data, x: NDArray) -> bool:
    """Whether the repair finds a way in from x. Only a solve can judge a risk cap."""
    cap, prices = data.terms[MAX_RISK], np.zeros(len(data.rows) + 3)
    data.terms[MAX_RISK] = np.inf
    violation = repair(data, prices, 0.0, x, new_saddle(len(x), len(prices), np.False_))
    data.terms[MAX_RISK] = cap
    return violation <= SLACK


@inner
def _book_size(data: Data) -> float:
    """A guess of the answer's Σ|x|: what is held or must be invested, or else what may be."""
    (low, high), held = data.limits[0], 0.0
    for i in range(data.assets.shape[1]):
        held += abs(data.assets[HOLDINGS, i])
    allowed = min(data.terms[MAX_LEVERAGE], high if high > 0 else np.inf)
    return max(held, low, -high) or (allowed if allowed < np.inf else 1.0)


@inner
def _curvature(data: Data) -> float:
    """The slope that the unlifted splittings measure their steps against.

    Three mean eigenvalues suit Douglas–Rachford on markets. Where there is almost no quadratic
    term, the spread of the returns or the cost of trading sets the scale. It stays within
    1000 times the slope between the two least risky assets, or the residual would overlook them.
    """
    assets, cost, (mean, low) = data.assets, np.inf, mean_and_low_variance(data)
    for i in range(assets.shape[1]):
        cost = min(cost, assets[LINEAR, i] + assets[IMPACT, i])
    ridge, weight = data.terms[RIDGE], 3 * data.terms[RISK_AVERSION]
    least = max(spread_of_returns(assets), cost)
    curvature = min(max(ridge + weight * mean, least), 1e3 * max(ridge + weight * low, least))
    return curvature if curvature > 0 else 1.0
