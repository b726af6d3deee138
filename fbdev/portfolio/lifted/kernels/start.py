"""The first iterate of a lifted solve: its weights, and the rows' multipliers."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.lifted.kernels.caps import next_guess, reflect, resolve_with_derivative
from fbdev.portfolio.lifted.kernels.metric import write_default
from fbdev.portfolio.lifted.kernels.quadratic import describe, recompute
from fbdev.portfolio.lifted.kernels.state import Metric, Pass, Quadratic
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.costs import Caps
from fbdev.portfolio.model.kernels.data import (
    LEVERAGE_PRICE,
    SLACK,
    TURNOVER_PRICE,
    Data,
    aversion,
    clip,
    mean_and_low_variance,
    row_size,
    variance,
)
from fbdev.portfolio.model.terms import (
    BENCHMARK,
    IMPACT,
    LINEAR,
    MAX_TRADE,
    MAX_TURNOVER,
    RIDGE,
    SELL,
)

# How much of a start is known. WARM has the multipliers. With WEIGHTS each row's is searched for,
# and with COLD only those that are likely to bind: the budget's, and of rows near a limit.
COLD, WEIGHTS, WARM = range(3)
NEAR_LIMIT = 0.005  # of the portfolio: a day's drift
ACCURACY = 0.01  # The search leaves this share of a row's first violation to the iteration.
FIRST_TRY = 1e-3  # times the row's ρ: the search's move where nothing trades yet


@inner
def begin(
    data: Data,
    x: NDArray,
    prices: NDArray,
    known: int,
    quadratic: Quadratic,
    metric: Metric,
    now: Pass,
) -> None:
    """Compute the quadratic's terms, the default metric, and w₁ and g near this x and prices."""
    n, risk_weight = len(x), aversion(data, prices)
    describe(data, risk_weight, quadratic)
    write_default(data, risk_weight, quadratic.idiosyncratic, metric)
    blas.put(1.0, x, now.first[:n])
    if known == COLD and risk_weight > 0 and _trades_freely(data):
        _low_risk_weights(data, risk_weight, now.first[:n])
    blas.put(-1.0, prices, now.gradient[n:])
    recompute(data, risk_weight, quadratic.linear, now)
    if known == WARM:
        return
    caps = prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE]
    if data.limits[0, 1] - SLACK < now.first[n] < data.limits[0, 0] + SLACK:
        _price_no_trade(data, caps, now)
    reflect(metric.step, now)
    resolve_with_derivative(data, caps, metric.step, now)
    for j in range(len(data.rows)):
        value, (low, high) = now.first[n + j], data.limits[j]
        room = min(value - low, high - value)
        if known == WEIGHTS or j == 0 or room < NEAR_LIMIT * row_size(data.rows[j]):
            _price_row(data, caps, j, metric.step, FIRST_TRY * metric.default[n + j], now)


@inner
def _trades_freely(data: Data) -> bool:
    """Whether the holdings play no part in the problem."""
    assets = data.assets
    for i in range(assets.shape[1]):
        if assets[LINEAR, i] + assets[SELL, i] + assets[IMPACT, i] or assets[MAX_TRADE, i] < np.inf:
            return False
    return data.terms[MAX_TURNOVER] == np.inf


@inner
def _low_risk_weights(data: Data, risk_weight: float, x: NDArray) -> None:
    """The benchmark, and the rest of the budget in proportion to 1/variance²: in cash, if any."""
    assets, (mean, _) = data.assets, mean_and_low_variance(data)
    rest = clip(blas.total(x), data.limits[0, 0], data.limits[0, 1]) - blas.total(assets[BENCHMARK])
    for i in range(len(x)):
        share = (variance(data, i) + data.terms[RIDGE] / risk_weight) / mean
        x[i] = 1 / (share + 1e-12) ** 2 if share < np.inf else 1.0
    rest /= blas.total(x)
    for i in range(len(x)):
        low, high = costs.bounds(assets, i)
        x[i] = clip(assets[BENCHMARK, i] + rest * x[i], low, high)


@inner
def _price_no_trade(data: Data, caps: Caps, now: Pass) -> None:
    """If there are multipliers of the budget at which no trade pays, move to the middle of them.

    Newton steps would only creep up to their edge, where the last trade fades away.
    """
    n, g, least, most = data.assets.shape[1], now.gradient, -np.inf, np.inf
    for i in range(n):
        x, (low, high) = now.first[i], costs.bounds(data.assets, i)
        if x < high:
            least = max(least, -g[i] - costs.marginal(data.assets, i, caps, x, 1.0))
        if x > low:
            most = min(most, -g[i] - costs.marginal(data.assets, i, caps, x, -1.0))
        if least > most:
            return
    if most - least < np.inf:
        blas.add((least + most) / 2, data.rows[0], g[:n])
        g[n] -= (least + most) / 2


@inner
def _price_row(data: Data, caps: Caps, j: int, steps: NDArray, unit: float, now: Pass) -> None:
    """Move row j's multiplier to where the first pass nearly meets the row's limits.

    The iteration itself would only creep there, across multipliers at which nothing trades.
    """
    n, row, g = data.assets.shape[1], data.rows[j], now.gradient
    moved, bracket, first = 0.0, (-np.inf, np.inf), 0.0
    for _ in range(100):
        total, sensitivity = blas.dot(row, now.second), 0.0
        for i in range(n):
            sensitivity += row[i] ** 2 * now.derivative[i] * steps[i]
        point = total - g[n + j] * steps[n + j]
        met = clip(point, data.limits[j, 0], data.limits[j, 1])
        excess, first = total - met, first if first else abs(total - met)
        if not abs(excess) > max(ACCURACY * first, 1e-14):
            return
        sensitivity = steps[n + j] if met == point and data.limits[j, 0] < met else sensitivity
        guess, bracket = next_guess(moved, excess, sensitivity, bracket, unit)
        if guess == moved:
            return
        blas.add(guess - moved, row, g[:n])
        g[n + j] -= guess - moved
        moved = guess
        if j:
            _resolve_members(data, caps, row, steps, now)
        else:
            reflect(steps, now)
            resolve_with_derivative(data, caps, steps, now)


@inner
def _resolve_members(data: Data, caps: Caps, row: NDArray, steps: NDArray, now: Pass) -> None:
    """Compute w₂ and J₂'s derivative for the assets in a row alone, which in a group are few."""
    for i in range(len(row)):
        if row[i]:
            point = now.first[i] - now.gradient[i] * steps[i]
            x = now.second[i] = costs.prox(data.assets, i, caps, steps[i], point)
            now.derivative[i] = costs.slope(data.assets, i, caps, steps[i], x)
