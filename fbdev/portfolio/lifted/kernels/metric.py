"""Where a lifted solve starts, and with which steps."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.lifted.kernels.caps import evaluate, next_guess
from fbdev.portfolio.lifted.kernels.workspace import (
    BETA,
    DERIVATIVE,
    FIRST,
    FORCE,
    OWN,
    POINT,
    RHO,
    ROOT,
    RULE,
    SECOND,
    STEP,
    TILT,
    WEIGHT,
)
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.data import (
    LEVERAGE_PRICE,
    MARKET,
    SLACK,
    TURNOVER_PRICE,
    Data,
    add_risk_product,
    aversion,
    clip,
    row_size,
    variance,
)
from fbdev.portfolio.model.kernels.inspection import mean_and_calmest, spread_of_returns
from fbdev.portfolio.model.terms import (
    BENCHMARK,
    BORROW,
    IMPACT,
    LINEAR,
    MAX_TRADE,
    MAX_TURNOVER,
    RETURNS,
    RIDGE,
    SELL,
    SPECIFIC,
)

# How much of a start is known. With WEIGHTS every row's price is found first, and with COLD only
# those that are likely to bind: the budget's, and of rows that start near a limit.
COLD, WEIGHTS, WARM = range(3)
NEAR_LIMIT = 0.005  # of the portfolio: a day's drift
EQUALITY = 30.0  # A row that must hold exactly gets a price that moves this much faster.


@inner
def begin(data: Data, x: NDArray, prices: NDArray, known: int, w: NDArray) -> None:
    """Write the rule's metric, and the w₁ and g that belong to these weights and prices."""
    n, weight = len(x), aversion(data, prices)
    _write_rule(data, weight, w)
    blas.put(1.0, data.assets[RETURNS], w[TILT, :n])
    add_risk_product(data, weight, data.assets[BENCHMARK], w[TILT, :n])
    blas.put(1.0, x, w[FIRST, :n])
    if known == COLD and weight > 0 and _trades_freely(data):
        _start_calm(data, weight, w[FIRST, :n])
    blas.put(-1.0, prices, w[FORCE, n:])
    refresh(data, weight, w)
    caps = prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE]
    if known != WARM and data.limits[0, 1] - SLACK < w[FIRST, n] < data.limits[0, 0] + SLACK:
        _rest(data, caps, w)
    if known != WARM:
        _reflect(data, caps, w)
        for j in range(len(data.rows)):
            value, (low, high) = w[FIRST, n + j], data.limits[j]
            room = min(value - low, high - value)
            if known == WEIGHTS or j == 0 or room < NEAR_LIMIT * row_size(data.rows[j]):
                _settle(data, caps, j, w)


@inner
def refresh(data: Data, weight: float, w: NDArray) -> None:
    """From x and μ, write the rest of w₁ and g."""
    n = data.assets.shape[1]
    x, force = w[FIRST, :n], w[FORCE, :n]
    blas.put(-1.0, w[TILT], force)
    blas.add(data.terms[RIDGE], x, force)
    add_risk_product(data, weight, x, force)
    for j in range(len(data.rows)):
        w[FIRST, n + j] = blas.dot(data.rows[j], x)
        blas.add(-w[FORCE, n + j], data.rows[j], force)


@inner
def adopt(data: Data, factors: NDArray, step: float, w: NDArray) -> None:
    """Multiply the rule by `factors`. `step` is the scheme's own, which is 2 at a scale of 1."""
    n = data.assets.shape[1]
    for i in range(w.shape[1]):
        squared = 2 * w[RULE, i] * (factors[i] if factors[i] > 0 else 1.0)
        w[ROOT, i], w[RHO, i], w[STEP, i] = np.sqrt(squared), squared / step, step / squared
        # Short steps make the resolvents agree anywhere, so the residual grows to make up for it.
        w[WEIGHT, i] = max(1.0, w[RHO, i] / w[RULE, i])
    for j in range(len(data.rows)):
        w[WEIGHT, n + j] /= row_size(data.rows[j])


@inner
def _write_rule(data: Data, weight: float, w: NDArray) -> None:
    """ρ is the slope that an asset's gradient has when it moves against the rest of the market.

    The last two terms keep it positive where there is little or no quadratic.
    """
    assets, ridge, n = data.assets, data.terms[RIDGE], data.assets.shape[1]
    beta, rule, steps = w[BETA, :n], w[RULE], w[STEP]
    for i in range(n):
        beta[i] = data.profile[MARKET, i] + assets[SPECIFIC, i]
    mean, calmest = mean_and_calmest(data)
    market = blas.total(beta)
    blas.put(np.sqrt(weight / market) if market > 1e-9 * n * mean else 0.0, beta, beta)
    least = 0.003 * (ridge + weight * min(mean, 1e4 * calmest)) + 0.3 * spread_of_returns(assets)
    for i in range(n):
        w[OWN, i] = ridge + max(weight * variance(data, i) - beta[i] ** 2, 0.0)
        cost = 0.75 * np.sqrt(n) * assets[IMPACT, i] + 0.15 * (assets[LINEAR, i] + assets[SELL, i])
        rule[i] = 3 * w[OWN, i] + cost + least
    typical = blas.total(rule[:n]) / n or blas.total(assets[BORROW]) / n
    for i in range(n):
        rule[i] = rule[i] if rule[i] > 0 else typical if typical > 0 else 1.0
        steps[i] = 1 / rule[i]
    for j in range(len(data.rows)):
        row, room = data.rows[j], 0.0
        for i in range(n):
            room += row[i] ** 2 * steps[i]
        exact = data.limits[j, 0] == data.limits[j, 1]
        rule[n + j] = (EQUALITY if exact else 1.0) * 3 / (room if room > 0 else steps[0])
        steps[n + j] = 1 / rule[n + j]


@inner
def _trades_freely(data: Data) -> bool:
    """Whether the holdings play no part in the problem."""
    assets = data.assets
    for i in range(assets.shape[1]):
        if assets[LINEAR, i] + assets[SELL, i] + assets[IMPACT, i] or assets[MAX_TRADE, i] < np.inf:
            return False
    return data.terms[MAX_TURNOVER] == np.inf


@inner
def _start_calm(data: Data, weight: float, x: NDArray) -> None:
    """The benchmark, and the rest of the budget in the calmest assets: in cash, if there is any."""
    assets, (mean, _) = data.assets, mean_and_calmest(data)
    rest = clip(blas.total(x), data.limits[0, 0], data.limits[0, 1]) - blas.total(assets[BENCHMARK])
    for i in range(len(x)):
        share = (variance(data, i) + data.terms[RIDGE] / weight) / mean
        x[i] = 1 / (share + 1e-12) ** 2 if share < np.inf else 1.0
    rest /= blas.total(x)
    for i in range(len(x)):
        low, high = costs.bounds(assets, i)
        x[i] = clip(assets[BENCHMARK, i] + rest * x[i], low, high)


@inner
def _rest(data: Data, caps: tuple[float, float], w: NDArray) -> None:
    """If there are prices of the budget at which no trade pays, move to the middle of them.

    Newton steps would only creep up to their edge, where the last trade fades away.
    """
    n, least, most = data.assets.shape[1], -np.inf, np.inf
    for i in range(n):
        x, (low, high) = w[FIRST, i], costs.bounds(data.assets, i)
        if x < high:
            least = max(least, -w[FORCE, i] - costs.marginal(data.assets, i, caps, x, 1.0))
        if x > low:
            most = min(most, -w[FORCE, i] - costs.marginal(data.assets, i, caps, x, -1.0))
        if least > most:
            return
    if most - least < np.inf:
        blas.add((least + most) / 2, data.rows[0], w[FORCE, :n])
        w[FORCE, n] -= (least + most) / 2


@inner
def _settle(data: Data, caps: tuple[float, float], j: int, w: NDArray) -> None:
    """Move row j's price to where the first pass nearly meets its limits.

    The iteration itself would only creep there, across prices at which nothing trades.
    """
    n, row, force, steps = data.assets.shape[1], data.rows[j], w[FORCE], w[STEP]
    moved, bracket, first = 0.0, (-np.inf, np.inf), 0.0
    for _ in range(100):
        total, give = blas.dot(row, w[SECOND]), 0.0
        for i in range(n):
            give += row[i] ** 2 * w[DERIVATIVE, i] * steps[i]
        pushed = total - force[n + j] * steps[n + j]
        met = clip(pushed, data.limits[j, 0], data.limits[j, 1])
        excess, first = total - met, first if first else abs(total - met)
        if not abs(excess) > max(0.01 * first, 1e-14):
            return
        give = steps[n + j] if met == pushed and data.limits[j, 0] < met else give
        guess, bracket = next_guess(moved, excess, give, bracket, 1e-3 * w[RULE, n + j])
        if guess == moved:
            return
        blas.add(guess - moved, row, force[:n])
        force[n + j] -= guess - moved
        moved = guess
        if j:
            _reflect_members(data, caps, row, w)
        else:
            _reflect(data, caps, w)


@inner
def _reflect(data: Data, caps: tuple[float, float], w: NDArray) -> None:
    """From w₁ and g, write POINT, SECOND and DERIVATIVE."""
    for i in range(w.shape[1]):
        w[POINT, i] = w[FIRST, i] - w[FORCE, i] * w[STEP, i]
    evaluate(data, caps, w)


@inner
def _reflect_members(data: Data, caps: tuple[float, float], row: NDArray, w: NDArray) -> None:
    """SECOND and DERIVATIVE for the assets in a row alone, which in a group are few."""
    for i in range(len(row)):
        if row[i]:
            step = w[STEP, i]
            x = w[SECOND, i] = costs.prox(
                data.assets, i, caps, step, w[FIRST, i] - w[FORCE, i] * step
            )
            w[DERIVATIVE, i] = costs.slope(data.assets, i, caps, step, x)
