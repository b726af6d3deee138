"""The metric ρ, which gives each coordinate a step of its own.

An asset's ρ is about the slope of its gradient when it moves against the rest of the market. The
factors below were tuned on generated markets, and the shipped network was trained with them.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.lifted.kernels.state import Metric
from fbdev.portfolio.model.kernels.data import (
    Data,
    mean_and_low_variance,
    row_size,
    spread_of_returns,
)
from fbdev.portfolio.model.terms import BORROW, IMPACT, LINEAR, RIDGE, SELL

PER_VARIANCE = 3.0  # on the idiosyncratic part of Hᵢᵢ
PER_IMPACT = 0.75  # times √n, this is the curvature of |trade|^1.5 at a trade of 1/n
PER_LINEAR_COST = 0.15  # on the jump of the cost's slope at the holding

# A floor for all assets keeps ρ positive where there is little or no quadratic.
PER_MEAN_VARIANCE = 0.003
PER_RETURN_SPREAD = 0.3
VARIANCE_RATIO = 1e4  # The mean counts up to this many low variances, or it would swamp those.

PER_ROW = 3.0  # A row's ρ is this over Σaᵢ²/ρᵢ, which is how far its sum moves with its multiplier.
EQUALITY = 30.0  # A row that must hold exactly gets a multiplier that moves this much faster.


@inner
def write_default(data: Data, risk_weight: float, idiosyncratic: NDArray, metric: Metric) -> None:
    """Compute the default ρ, and its steps."""
    assets, n, rho, steps = data.assets, len(idiosyncratic), metric.default, metric.step
    mean, low = mean_and_low_variance(data)
    curvature = data.terms[RIDGE] + risk_weight * min(mean, VARIANCE_RATIO * low)
    floor = PER_MEAN_VARIANCE * curvature + PER_RETURN_SPREAD * spread_of_returns(assets)
    for i in range(n):
        jump = assets[LINEAR, i] + assets[SELL, i]
        cost = PER_IMPACT * np.sqrt(n) * assets[IMPACT, i] + PER_LINEAR_COST * jump
        rho[i] = PER_VARIANCE * idiosyncratic[i] + cost + floor
    typical = blas.total(rho[:n]) / n or blas.total(assets[BORROW]) / n
    for i in range(n):
        rho[i] = rho[i] if rho[i] > 0 else typical if typical > 0 else 1.0
        steps[i] = 1 / rho[i]
    for j in range(len(data.rows)):
        row, sensitivity = data.rows[j], 0.0
        for i in range(n):
            sensitivity += row[i] ** 2 * steps[i]
        factor = EQUALITY if data.limits[j, 0] == data.limits[j, 1] else 1.0
        rho[n + j] = factor * PER_ROW / (sensitivity if sensitivity > 0 else steps[0])
        steps[n + j] = 1 / rho[n + j]


@inner
def rescale(data: Data, factors: NDArray, scheme_step: float, metric: Metric) -> None:
    """Set ρ to the default times a policy's `factors`. The scheme's step is 2 at a scale of 1."""
    default, rho, steps, root, weight = metric
    for i in range(len(rho)):
        squared = 2 * default[i] * (factors[i] if factors[i] > 0 else 1.0)
        root[i], rho[i], steps[i] = np.sqrt(squared), squared / scheme_step, scheme_step / squared
        # Short steps make the resolvents agree anywhere, so the residual grows to make up for it.
        weight[i] = max(1.0, rho[i] / default[i])
    for j in range(len(data.rows)):
        weight[data.assets.shape[1] + j] /= row_size(data.rows[j])
