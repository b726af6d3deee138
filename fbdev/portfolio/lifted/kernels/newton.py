"""The Newton step on the residual r = w₁ − J₂(w₁ − g/ρ). `state` defines the letters.

F₁ is linear, so a move Δx of the weights and Δμ of the rows' multipliers gives exactly

    Δw₁ = (Δx, AΔx),    Δg = (HΔx + AᵀΔμ, −Δμ).

J₂ acts on each coordinate alone, and is modelled by a line of slope d. Then r becomes 0 if

    (1 − d)·Δw₁ + d·Δg/ρ = −r.

Written out for each kind of coordinate, that is one symmetric system in Δx and Δμ:

    asset with d = 0:   Δx = −r                        It stays at its kink or its bound.
    asset with d > 0:   ρ(1−d)/d·Δx + Δg = −ρr/d       It is free.
    row with d < 1:     AΔx − d/(ρ(1−d))·Δμ = −r/(1−d)
    row with d = 1:     Δμ = ρr                        It is slack, and its multiplier becomes 0.

The first and the last are known at once, so the system has only the free assets and the rows that
may bind. A turnover or leverage cap that binds adds a row: see `_hold_cap`.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, saddle
from fbdev.compiled.jit import inner
from fbdev.compiled.saddle import COMPLIANCE, DIAGONAL, B, F, Saddle
from fbdev.portfolio.lifted.kernels import conjugate
from fbdev.portfolio.lifted.kernels.conjugate import Krylov
from fbdev.portfolio.lifted.kernels.quadratic import CAPS, factorise, recompute
from fbdev.portfolio.lifted.kernels.state import Metric, Pass, Quadratic, Step
from fbdev.portfolio.model.kernels.data import (
    LEVERAGE_PRICE,
    TURNOVER_PRICE,
    Data,
    add_risk_product,
    aversion,
    count_nonzero,
    sign,
)
from fbdev.portfolio.model.terms import HOLDINGS, RIDGE
from fbdev.support.constants import ROUGH_ASSETS

CAP_COMPLIANCE = 1e-7  # times Σ1/ρ. It keeps the system regular if a cap's row repeats another.
LONG_STEP = 10.0  # The rounding of a longer Δy would stay in g, which is then computed afresh.


@inner
def direction(
    data: Data,
    prices: NDArray,
    far: bool,
    quadratic: Quadratic,
    metric: Metric,
    now: Pass,
    step: Step,
    system: Saddle,
    krylov: Krylov,
) -> bool:
    """Compute the step's Δw₁ and Δg from its slopes. Say whether the system could be solved.

    `far` from the answer, a large dense system is *rough*: it takes the one-factor model for H.
    """
    n, risk_weight = data.assets.shape[1], aversion(data, prices)
    free = count_nonzero(step.slope[:n])
    rough = far and free > ROUGH_ASSETS and not data.factored
    dense = not (rough or data.factored)
    products = conjugate.affordable(n, free) if dense else 0
    while True:  # A second time, by factorisation, if conjugate gradients were too slow.
        _write_system(data, prices, dense, metric, now, step, system)
        solved = factorise(
            data, risk_weight, rough or products > 0, quadratic.idiosyncratic, system
        )
        if not products:
            if not solved:
                return False
            saddle.solve(system)
            break
        if solved and conjugate.solve(data, risk_weight, products, quadratic, system, krylov):
            break
        products = 0

    # Add the solution to the part of the step that was known.
    free_dx, dmu, dx, dg = system.long[F], system.short[B], step.first[:n], step.gradient[:n]
    blas.add(1.0, free_dx, dx)
    add_risk_product(data, risk_weight, free_dx if dense else dx, dg)
    blas.add(data.terms[RIDGE], dx, dg)
    for j in range(len(data.rows)):
        step.first[n + j] = blas.dot(data.rows[j], dx)
        if dmu[j] != 0:
            step.gradient[n + j] = -dmu[j]
            blas.add(dmu[j], data.rows[j], dg)
    return True


@inner
def _write_system(
    data: Data, prices: NDArray, dense: bool, metric: Metric, now: Pass, step: Step, system: Saddle
) -> None:
    """Write the system without H. What is known goes into `step`, and to the right-hand side.

    A division by d = 0 or 1 − d = 0 gives infinity, which takes that asset or row out of the
    system. Unless H is `dense`, the known Δx acts through the rows of its factors.
    """
    n, count = data.assets.shape[1], len(data.rows)
    r, d, rho, dx, dg = now.residual, step.slope, metric.rho, step.first[:n], step.gradient[:n]
    diagonal, asset_rhs = system.long[DIAGONAL], system.long[F]
    compliance, row_rhs = system.short[COMPLIANCE], system.short[B]
    for i in range(n):
        diagonal[i] = rho[i] * (1 - d[i]) / d[i]
        dx[i] = 0.0 if d[i] > 0 else -r[i]
    blas.fill(0.0, step.gradient)
    add_risk_product(data, aversion(data, prices) if dense else 0.0, dx, dg)
    for j in range(len(system.rows)):
        in_use = j < count or (j >= count + CAPS and not dense)
        row_rhs[j] = -blas.dot(system.rows[j], dx) if in_use else 0.0
    for j in range(count):
        i = n + j
        compliance[j] = d[i] / (1 - d[i]) * metric.step[i]
        row_rhs[j] -= r[i] / (1 - d[i])
        if d[i] == 1:
            step.gradient[i] = -rho[i] * r[i]
            blas.add(rho[i] * r[i], data.rows[j], dg)
    for cap in range(CAPS):
        compliance[count + cap] = np.inf
        if prices[TURNOVER_PRICE + cap] > 0:
            is_leverage = TURNOVER_PRICE + cap == LEVERAGE_PRICE
            signs = system.rows[count + cap]
            row_rhs[count + cap] = _hold_cap(data.assets[HOLDINGS], is_leverage, now, step, signs)
            compliance[count + cap] = CAP_COMPLIANCE * blas.total(metric.step[:n])
    for i in range(n):
        asset_rhs[i] = -rho[i] * r[i] / d[i] - dg[i]


@inner
def _hold_cap(held: NDArray, is_leverage: bool, now: Pass, step: Step, signs: NDArray) -> float:
    """Write the row that keeps Σ|w₂ − held|, or Σ|w₂|, at its cap, and give its right-hand side.

    w₂ moves by Δx + r, so the row is Σ sign·(Δx + r) = 0, over the free assets.
    """
    total = 0.0
    for i in range(len(signs)):
        x, kink = now.second[i], 0.0 if is_leverage else held[i]
        signs[i] = sign((x if x != kink else step.side[i]) - kink) if step.slope[i] > 0 else 0.0
        total += signs[i] * now.residual[i]
    return -total


@inner
def take_step(
    data: Data,
    prices: NDArray,
    reach: float,
    linear: NDArray,
    metric: Metric,
    now: Pass,
    step: Step,
    multipliers: NDArray,
) -> bool:
    """Move w₁ and g along the step, so that y moves by at most reach·‖r‖. Say if it was finite.

    `multipliers` is the system's solution for its rows.
    """
    n, count, r = len(linear), len(data.rows), now.residual
    step_norm = residual_norm = plain_norm = 0.0  # squared, and the first two in the metric
    for i in range(len(r)):
        dy = step.first[i] + step.gradient[i] * metric.step[i]
        step_norm += metric.rho[i] * dy**2
        residual_norm += metric.rho[i] * r[i] ** 2
        plain_norm += dy**2
    if not (np.isfinite(step_norm) and np.isfinite(reach)):
        return False
    too_long = step_norm > reach**2 * residual_norm
    share = reach * np.sqrt(residual_norm / step_norm) if too_long else 1.0
    for i in range(len(r)):  # w₁ + share·Δw₁, in a form that puts an asset exactly on its kink
        landing = now.second[i] + (step.first[i] + r[i] if step.slope[i] > 0 else 0.0)
        now.first[i] = landing - (1 - share) * step.first[i]
    blas.add(share, step.gradient, now.gradient)
    for j in range(count):
        now.first[n + j] = blas.dot(data.rows[j], now.first)
    for cap in range(CAPS):  # The next search for a cap's price starts from the step's forecast.
        price = prices[TURNOVER_PRICE + cap]
        forecast = price + share * multipliers[count + cap]
        if 0 < forecast < 2 * price:
            prices[TURNOVER_PRICE + cap] = forecast
    if share**2 * plain_norm > LONG_STEP**2:
        recompute(data, aversion(data, prices), linear, now)
    return True
