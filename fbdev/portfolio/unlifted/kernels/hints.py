"""What a network is told about each asset: `fbdev.portfolio.unlifted.hints`, for one instance."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.model.kernels.data import Data, variance
from fbdev.portfolio.model.terms import (
    CURVATURE,
    HOLDINGS,
    IMPACT,
    LOWER,
    RIDGE,
    RISK_AVERSION,
    UPPER,
)
from fbdev.portfolio.unlifted.kernels.operators import covariance_product
from fbdev.portfolio.unlifted.kernels.tags import LINEAR_COST

HINTS = 7


@inner
def write_fixed_hints(
    data: Data, lipschitz: NDArray, exposures: NDArray, scratch: NDArray, out: NDArray
) -> None:
    """The first three, which depend only on the data. `scratch` has two rows."""
    dim, terms = data.assets.shape[1], data.terms
    ones, market = scratch[0, :dim], scratch[1, :dim]
    blas.fill(1.0, ones)
    covariance_product(data, exposures, ones, market)
    market_variance = abs(blas.total(market)) + 1e-300
    largest = lipschitz[0] if len(lipschitz) else 0.0
    for i in range(dim):
        whole = variance(data, i)
        own = whole - market[i] ** 2 / market_variance
        out[0, i] = _beside(terms[RISK_AVERSION] * whole + terms[RIDGE], terms[CURVATURE])
        out[1, i] = _beside(terms[RISK_AVERSION] * own + terms[RIDGE], terms[CURVATURE])
        out[2, i] = _beside(largest, terms[CURVATURE])


@inner
def _beside(slope: float, curvature: float) -> float:
    return 4 * slope / (abs(slope) + curvature) - 1


@inner
def write_moving_hints(data: Data, tags: NDArray, x: NDArray, out: NDArray) -> None:
    """The last four, which depend on the iterate."""
    assets, dim = data.assets, x.shape[1]
    kinked, curved = (x[0], x[1]) if tags[0] == LINEAR_COST else (x[-1], x[-1])
    last, free, softness = x[-1], 0.0, 0.75 / data.terms[CURVATURE]
    for i in range(dim):
        still = 1.0 if kinked[i] == assets[HOLDINGS, i] else 0.0
        bound = 1.0 if (last[i] <= assets[LOWER, i]) | (last[i] >= assets[UPPER, i]) else 0.0
        root = np.sqrt(abs(curved[i] - assets[HOLDINGS, i]))
        out[3, i], out[4, i] = still, bound
        out[5, i] = (1 - bound) * root / (root + softness * assets[IMPACT, i] + 1e-9)
        free += (1 - still) * (1 - bound)
    for i in range(dim):
        out[6, i] = free / dim
