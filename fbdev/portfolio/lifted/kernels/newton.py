"""The linear systems of a lifted solve: J₁, and the Newton step that docs/lifted.md derives.

The system's rows are the portfolio's, then the signs that the two caps count, and then the
factors of the risk: a factor model's, or the market alone in place of a dense matrix.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, saddle
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.saddle import COMPLIANCE, DIAGONAL, B, F, Saddle, new_saddle
from fbdev.portfolio.lifted.kernels import conjugate
from fbdev.portfolio.lifted.kernels.metric import refresh
from fbdev.portfolio.lifted.kernels.workspace import (
    BETA,
    CHANGE,
    FIRST,
    FORCE,
    GAP,
    MOVE,
    OWN,
    RHO,
    SECANT,
    SECOND,
    SIDE,
    STEP,
    TILT,
)
from fbdev.portfolio.model.kernels.data import (
    LEVERAGE_PRICE,
    TURNOVER_PRICE,
    Data,
    add_risk_product,
    aversion,
    count_nonzero,
    sign,
)
from fbdev.portfolio.model.terms import HOLDINGS, RIDGE, SPECIFIC
from fbdev.support.constants import ROUGH_ASSETS

CAP_COMPLIANCE = 1e-7  # times Σ1/ρ: a cap's signs may repeat another row


@allocating
def new_system(batch: Data) -> Saddle:
    factors = batch.risk.shape[1] if batch.factored else 1
    return new_saddle(
        batch.assets.shape[2], batch.limits.shape[1] + 2 + factors, not batch.factored
    )


@inner
def load_rows(data: Data, weight: float, w: NDArray, system: Saddle) -> None:
    count = len(data.rows)
    for j in range(count):
        blas.put(1.0, data.rows[j], system.rows[j])
    for k in range(len(system.rows) - count - 2):
        source = data.risk[k] if data.factored else w[BETA]
        blas.put(np.sqrt(weight) if data.factored else 1.0, source, system.rows[count + 2 + k])


@inner
def factorise_resolvent(data: Data, weight: float, w: NDArray, system: Saddle) -> None:
    n, count, compliance = data.assets.shape[1], len(data.rows), system.short[COMPLIANCE]
    blas.put(1.0, w[RHO], system.long[DIAGONAL])
    blas.put(1.0, w[STEP, n:], compliance[:count])
    compliance[count] = compliance[count + 1] = np.inf
    _factorise(data, weight, False, w, system)  # If this fails, the iterate becomes NaN.


@inner
def resolve_first(data: Data, y: NDArray, w: NDArray, system: Saddle) -> None:
    """Write the w₁ and g of y."""
    n, x, b = data.assets.shape[1], system.long[F], system.short[B]
    for i in range(n):
        x[i] = w[RHO, i] * y[i] + w[TILT, i]
    blas.fill(0.0, b)
    blas.put(1.0, y[n:], b[: len(data.rows)])
    saddle.solve(system)
    blas.put(1.0, x, w[FIRST, :n])
    for j in range(len(data.rows)):
        w[FIRST, n + j] = blas.dot(data.rows[j], x)
    for i in range(len(y)):
        w[FORCE, i] = w[RHO, i] * (y[i] - w[FIRST, i])


@inner
def direction(data: Data, prices: NDArray, far: bool, w: NDArray, system: Saddle) -> bool:
    """From SECANT, write MOVE and CHANGE. `far` from the answer, a large system may be rough."""
    n, weight = data.assets.shape[1], aversion(data, prices)
    free = count_nonzero(w[SECANT, :n])
    rough = far and free > ROUGH_ASSETS and not data.factored
    exact = not (rough or data.factored)
    products = conjugate.affordable(n, free) if exact else 0
    while True:  # A second time, if conjugate gradients were too slow.
        _write_system(data, prices, exact, w, system)
        solved = _factorise(data, weight, rough or products > 0, w, system)
        if not products:
            if not solved:
                return False
            saddle.solve(system)
            break
        if solved and conjugate.solve(data, weight, products, w, system):
            break
        products = 0

    f, b, move, change = system.long[F], system.short[B], w[MOVE, :n], w[CHANGE, :n]
    blas.add(1.0, f, move)
    add_risk_product(data, weight, f if exact else move, change)
    blas.add(data.terms[RIDGE], move, change)
    for j in range(len(data.rows)):
        w[MOVE, n + j] = blas.dot(data.rows[j], move)
        if b[j] != 0:
            w[CHANGE, n + j] = -b[j]
            blas.add(b[j], data.rows[j], change)
    return True


@inner
def _write_system(data: Data, prices: NDArray, exact: bool, w: NDArray, system: Saddle) -> None:
    """What is known goes to the right-hand side: the assets that stay put, and the slack rows."""
    n, count = data.assets.shape[1], len(data.rows)
    r, d, rho, move, change = w[GAP], w[SECANT], w[RHO], w[MOVE, :n], w[CHANGE, :n]
    f, b, compliance = system.long[F], system.short[B], system.short[COMPLIANCE]
    for i in range(n):
        system.long[DIAGONAL, i] = rho[i] * (1 - d[i]) / d[i]
        move[i] = 0.0 if d[i] > 0 else -r[i]
    blas.fill(0.0, w[CHANGE])
    add_risk_product(data, aversion(data, prices) if exact else 0.0, move, change)
    for j in range(len(system.rows)):
        counts = j < count or (j >= count + 2 and not exact)
        b[j] = -blas.dot(system.rows[j], move) if counts else 0.0
    for j in range(count):
        at = n + j
        compliance[j] = d[at] / (1 - d[at]) * w[STEP, at]
        b[j] -= r[at] / (1 - d[at])
        if d[at] == 1:
            w[CHANGE, at] = -rho[at] * r[at]
            blas.add(rho[at] * r[at], data.rows[j], change)
    _hold_cap(data.assets[HOLDINGS], 1.0, prices[TURNOVER_PRICE], count, w, system)
    _hold_cap(data.assets[HOLDINGS], 0.0, prices[LEVERAGE_PRICE], count + 1, w, system)
    for i in range(n):
        f[i] = -rho[i] * r[i] / d[i] - change[i]


@inner
def take_step(data: Data, prices: NDArray, reach: float, w: NDArray, system: Saddle) -> bool:
    """Move w₁ and g, by at most `reach` times ‖r‖. Say whether the step was finite."""
    length = size = far = 0.0
    for i in range(w.shape[1]):
        dy = w[MOVE, i] + w[CHANGE, i] * w[STEP, i]
        length += w[RHO, i] * dy**2
        size += w[RHO, i] * w[GAP, i] ** 2
        far += dy**2
    if not (np.isfinite(length) and np.isfinite(reach)):
        return False
    share = reach * np.sqrt(size / length) if length > reach**2 * size else 1.0
    for i in range(w.shape[1]):  # In this form an asset that stays put lands exactly in its place.
        landing = w[SECOND, i] + (w[MOVE, i] + w[GAP, i] if w[SECANT, i] > 0 else 0.0)
        w[FIRST, i] = landing - (1 - share) * w[MOVE, i]
    blas.add(share, w[CHANGE], w[FORCE])
    n = data.assets.shape[1]
    for j in range(len(data.rows)):
        w[FIRST, n + j] = blas.dot(data.rows[j], w[FIRST])
    for k in range(2):  # The next search for the caps' prices starts from the step's forecast.
        forecast = prices[TURNOVER_PRICE + k] + share * system.short[B, len(data.rows) + k]
        if 0 < forecast < 2 * prices[TURNOVER_PRICE + k]:
            prices[TURNOVER_PRICE + k] = forecast
    if share**2 * far > 100:  # The rounding of a long step would stay in g.
        refresh(data, aversion(data, prices), w)
    return True


@inner
def _hold_cap(
    held: NDArray, shift: float, price: float, j: int, w: NDArray, system: Saddle
) -> None:
    """While it has a price, Σ|x − shift·held| must not change."""
    system.short[COMPLIANCE, j] = np.inf
    if price > 0:
        row, total = system.rows[j], 0.0
        for i in range(len(row)):
            x, kink = w[SECOND, i], shift * held[i]
            row[i] = sign((x if x != kink else w[SIDE, i]) - kink) if w[SECANT, i] > 0 else 0.0
            total += row[i] * w[GAP, i]
        system.short[B, j] = -total
        system.short[COMPLIANCE, j] = CAP_COMPLIANCE * blas.total(w[STEP, : len(row)])


@inner
def _factorise(data: Data, weight: float, rough: bool, w: NDArray, system: Saddle) -> bool:
    """Add the quadratic to a system whose DIAGONAL, and COMPLIANCE up to the caps, are written."""
    diagonal, exact = system.long[DIAGONAL], not (rough or data.factored)
    for i in range(len(diagonal)):
        diagonal[i] += w[OWN, i] if rough else data.terms[RIDGE] + weight * data.assets[SPECIFIC, i]
    blas.fill(np.inf if exact else 1.0, system.short[COMPLIANCE, len(data.rows) + 2 :])
    return saddle.factorise(system, weight if exact else 0.0, data.risk)
