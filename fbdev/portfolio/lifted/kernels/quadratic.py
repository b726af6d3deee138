"""F₁, the quadratic with its rows: its gradient, its linear system and its resolvent J₁.

J₁ and the Newton step share one `Saddle`. Its rows are those of A, then one for each of the
turnover and leverage caps, and then the factors of the risk: a factor model's, or β, which can
stand in for a dense Λ. `risk_weight` is the risk aversion, so H = risk_weight·Λ + ridge·I.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, saddle
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.saddle import COMPLIANCE, DIAGONAL, B, F, Saddle, new_saddle
from fbdev.portfolio.lifted.kernels.state import Metric, Pass, Quadratic
from fbdev.portfolio.model.kernels.data import (
    MARKET,
    Data,
    add_risk_product,
    mean_and_low_variance,
    variance,
)
from fbdev.portfolio.model.terms import BENCHMARK, RETURNS, RIDGE, SPECIFIC

CAPS = 2  # the system's rows between those of A and the factors
NO_MARKET = 1e-9  # If eᵀΛe is below this share of the trace, it is rounding, and β is 0.


@inner
def describe(data: Data, risk_weight: float, out: Quadratic) -> None:
    """Compute the linear term c, and the one-factor model of H."""
    linear, beta, idiosyncratic = out
    blas.put(1.0, data.assets[RETURNS], linear)
    add_risk_product(data, risk_weight, data.assets[BENCHMARK], linear)
    for i in range(len(beta)):
        beta[i] = data.profile[MARKET, i] + data.assets[SPECIFIC, i]
    market, (mean, _) = blas.total(beta), mean_and_low_variance(data)
    has_market = market > NO_MARKET * len(beta) * mean
    blas.put(np.sqrt(risk_weight / market) if has_market else 0.0, beta, beta)
    for i in range(len(beta)):
        unexplained = max(risk_weight * variance(data, i) - beta[i] ** 2, 0.0)
        idiosyncratic[i] = data.terms[RIDGE] + unexplained


@inner
def recompute(data: Data, risk_weight: float, linear: NDArray, now: Pass) -> None:
    """Compute Ax and Hx − c + Aᵀμ afresh, from the x in w₁ and the μ in g."""
    n = len(linear)
    x, gradient = now.first[:n], now.gradient[:n]
    blas.put(-1.0, linear, gradient)
    blas.add(data.terms[RIDGE], x, gradient)
    add_risk_product(data, risk_weight, x, gradient)
    for j in range(len(data.rows)):
        now.first[n + j] = blas.dot(data.rows[j], x)
        blas.add(-now.gradient[n + j], data.rows[j], gradient)


@allocating
def new_system(batch: Data) -> Saddle:
    rows = batch.limits.shape[1] + CAPS + (batch.risk.shape[1] if batch.factored else 1)
    return new_saddle(batch.assets.shape[2], rows, not batch.factored)


@inner
def load_rows(data: Data, risk_weight: float, beta: NDArray, system: Saddle) -> None:
    """Give the system A and the factors. The caps' rows change with each Newton step."""
    for j in range(len(data.rows)):
        blas.put(1.0, data.rows[j], system.rows[j])
    factors = system.rows[len(data.rows) + CAPS :]
    scale = np.sqrt(risk_weight) if data.factored else 1.0
    for k in range(len(factors)):
        blas.put(scale, data.risk[k] if data.factored else beta, factors[k])


@inner
def factorise(
    data: Data, risk_weight: float, one_factor: bool, idiosyncratic: NDArray, system: Saddle
) -> bool:
    """Add H, or its one-factor model, to the system, and factorise it. Say whether that worked.

    The caller has written the diagonal, and the compliance of the rows of A and of the caps.
    """
    diagonal, dense = system.long[DIAGONAL], not (one_factor or data.factored)
    for i in range(len(diagonal)):
        specific = data.terms[RIDGE] + risk_weight * data.assets[SPECIFIC, i]
        diagonal[i] += idiosyncratic[i] if one_factor else specific
    blas.fill(np.inf if dense else 1.0, system.short[COMPLIANCE, len(data.rows) + CAPS :])
    return saddle.factorise(system, risk_weight if dense else 0.0, data.risk)


@inner
def factorise_resolvent(
    data: Data, risk_weight: float, quadratic: Quadratic, metric: Metric, system: Saddle
) -> None:
    """Factorise J₁'s system: (H + ρ)x + Aᵀμ = ρy + c for the assets, and Ax − μ/ρ = y for the rows.

    If that fails the iterate becomes NaN, which ends the run.
    """
    n, count, compliance = data.assets.shape[1], len(data.rows), system.short[COMPLIANCE]
    blas.put(1.0, metric.rho, system.long[DIAGONAL])
    blas.put(1.0, metric.step[n:], compliance[:count])
    blas.fill(np.inf, compliance[count : count + CAPS])
    factorise(data, risk_weight, np.False_, quadratic.idiosyncratic, system)


@inner
def resolve(
    data: Data, y: NDArray, linear: NDArray, rho: NDArray, system: Saddle, now: Pass
) -> None:
    """Compute w₁ = J₁(y) and g = ρ(y − w₁), from the factorised system."""
    n, x, b = len(linear), system.long[F], system.short[B]
    for i in range(n):
        x[i] = rho[i] * y[i] + linear[i]
    blas.fill(0.0, b)
    blas.put(1.0, y[n:], b[: len(data.rows)])
    saddle.solve(system)
    blas.put(1.0, x, now.first[:n])
    for j in range(len(data.rows)):
        now.first[n + j] = blas.dot(data.rows[j], x)
    for i in range(len(y)):
        now.gradient[i] = rho[i] * (y[i] - now.first[i])
