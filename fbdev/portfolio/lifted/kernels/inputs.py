"""What the network is told about a lifted solve. None of it has the objective's units.

Each function writes the coordinates' own `channels` into `signals`, and returns the shared inputs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inline, inner
from fbdev.compiled.pointwise import squash
from fbdev.portfolio.lifted.kernels import channels
from fbdev.portfolio.lifted.kernels.start import COLD
from fbdev.portfolio.lifted.kernels.state import Metric, Pass, Quadratic
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.costs import Caps
from fbdev.portfolio.model.kernels.data import Data, clip, row_size, variance
from fbdev.portfolio.model.terms import HOLDINGS, IMPACT, LINEAR, MAX_LEVERAGE, MAX_TURNOVER, SELL
from fbdev.support.constants import INPUT_BOUND, NEAR

ROW_UNITS = 30  # in a row's typical loading, as there are n in an asset's


class History(NamedTuple):
    """What the last pass left. Its slopes are still in the `Step`."""

    point: NDArray
    derivative: NDArray
    residual: NDArray


@inner
def describe_start(
    data: Data,
    risk_weight: float,
    known: int,
    quadratic: Quadratic,
    metric: Metric,
    now: Pass,
    signals: NDArray,
) -> tuple[float, ...]:
    """The inputs that choose the metric. Several short loops vectorise, where one would not."""
    assets, n, steps, g = data.assets, data.assets.shape[1], metric.step, now.gradient
    _, beta, idiosyncratic = quadratic
    total_rho, total_move, unexplained, total_variance, leverage = 0.0, 0.0, 0.0, 1e-300, 0.0
    per_mean_beta = n / (blas.total(beta) + 1e-300)
    for i in range(n):
        total_rho += metric.default[i]
        total_move += abs(g[i]) * steps[i]
        unexplained += idiosyncratic[i]
        total_variance += risk_weight * variance(data, i)
        leverage += abs(now.first[i])
    for i in range(n):
        move = n * g[i] * steps[i]
        signals[channels.IS_ROW, i] = signals[channels.IS_EQUALITY, i] = 0
        signals[channels.GRADIENT, i] = squash(move, INPUT_BOUND)
        signals[channels.BETA, i] = squash(beta[i] * per_mean_beta, INPUT_BOUND)
        signals[channels.GRADIENT_SIZE, i] = abs(move)
    for i in range(n):
        x, held, (low, high) = now.first[i], assets[HOLDINGS, i], costs.bounds(assets, i)
        signals[channels.ROOM_BELOW, i] = n * (x - low)
        signals[channels.ROOM_ABOVE, i] = n * (high - x)
        signals[channels.POSITION, i] = n * abs(x)
        signals[channels.TRADE, i] = n * abs(x - held)
    for i in range(n):
        step = steps[i]
        signals[channels.VARIANCE, i] = risk_weight * variance(data, i) * step
        signals[channels.IDIOSYNCRATIC, i] = idiosyncratic[i] * step
        signals[channels.IMPACT_COST, i] = np.sqrt(n) * assets[IMPACT, i] * step
        signals[channels.LINEAR_COST, i] = n * (assets[LINEAR, i] + assets[SELL, i]) * step
        signals[channels.RELATIVE_RHO, i] = metric.default[i] * (n / total_rho)
    for j in range(len(data.rows)):
        i, (low, high), units = n + j, data.limits[j], ROW_UNITS / row_size(data.rows[j])
        move, value = units * g[i] * steps[i], now.first[i]
        signals[channels.IS_ROW, i] = 1
        signals[channels.IS_EQUALITY, i] = low == high
        signals[channels.GRADIENT, i] = squash(move, INPUT_BOUND)
        signals[channels.BETA, i] = 0
        signals[channels.GRADIENT_SIZE, i] = abs(move)
        signals[channels.ROOM_BELOW, i] = units * (value - low)
        signals[channels.ROOM_ABOVE, i] = units * (high - value)
        for channel in range(channels.POSITION, channels.RELATIVE_RHO + 1):
            signals[channel, i] = 1
    for channel in range(channels.GRADIENT_SIZE, channels.RELATIVE_RHO + 1):
        row = signals[channel]
        for i in range(len(row)):
            row[i] = _log(row[i])
    return (
        1.0 if known == COLD else 0.0,
        _log(data.terms[MAX_TURNOVER]),
        _log(data.terms[MAX_LEVERAGE] - leverage),
        _log(n / 100),
        _log(total_move),
        _log(unexplained / total_variance),
    )


@inner
def describe_pass(
    n: int,
    caps: Caps,
    progress: Any,
    age: int,
    now: Pass,
    last: History,
    last_slope: NDArray,
    unit: NDArray,
    signals: NDArray,
) -> tuple[float, ...]:
    """The inputs that steer a step, but for those of `describe_kinks`. `unit` is the typical r."""
    d, has_last, free, flipped = now.derivative, 1.0 if age else 0.0, 0.0, 0.0
    for i in range(len(d)):
        signals[channels.DERIVATIVE, i] = d[i]
        signals[channels.DERIVATIVE_CHANGE, i] = has_last * (d[i] - last.derivative[i])
        signals[channels.LAST_SLOPE, i] = has_last * last_slope[i]
    for i in range(len(d)):
        bound, moved = INPUT_BOUND * unit[i], now.point[i] - last.point[i]
        signals[channels.RESIDUAL, i] = _squash_ratio(now.residual[i], bound)
        signals[channels.LAST_RESIDUAL, i] = _squash_ratio(has_last * last.residual[i], bound)
        signals[channels.POINT_CHANGE, i] = _squash_ratio(has_last * moved / 4, bound)
    for i in range(n):
        free += 1.0 if d[i] > 0 else 0.0
        flipped += has_last if (d[i] > 0) != (last.derivative[i] > 0) else 0.0
    return (
        squash(np.log(progress.size / progress.last_size), INPUT_BOUND) if age else 0.0,
        np.log(max(progress.level, 1e-6)) / 6,
        np.sqrt(free / n),
        np.sqrt(flipped / n),
        1.0 if caps[0] + caps[1] > 0 else 0.0,
        1 / (age + 1),
        min(np.log(progress.boost) / 4, 2.0) if progress.boost > 1 else 0.0,
    )


@inner
def describe_kinks(
    data: Data, caps: Caps, steps: NDArray, now: Pass, unit: NDArray, signals: NDArray
) -> None:
    """How near each coordinate is, above and below, to stopping if it is free, or to moving."""
    assets, n = data.assets, data.assets.shape[1]
    above, below = signals[channels.KINK_ABOVE], signals[channels.KINK_BELOW]
    for i in range(n):
        x, step, is_free = now.second[i], steps[i], now.derivative[i] > 0
        (low, high), offset = costs.bounds(assets, i), now.point[i] - x
        up = step * costs.marginal(assets, i, caps, x, 1.0) - offset
        down = offset - step * costs.marginal(assets, i, caps, x, -1.0)
        up, down = up if x < high else np.inf, down if x > low else np.inf
        kink_up = costs.to_kink(assets, i, caps, x, 1.0)
        kink_down = costs.to_kink(assets, i, caps, x, -1.0)
        above[i], below[i] = (
            _nearness(kink_up if is_free else up, unit[i]),
            _nearness(kink_down if is_free else down, unit[i]),
        )
    for i in range(n):
        width = steps[i] * (assets[LINEAR, i] + assets[SELL, i] + 2 * caps[0])
        signals[channels.NARROWNESS, i] = _nearness(width, unit[i])
    for j in range(len(data.limits)):
        i, (low, high) = n + j, data.limits[j]
        x, offset = now.second[i], now.point[i] - now.second[i]
        up, down = -offset if x < high else np.inf, offset if x > low else np.inf
        up, down = (high - x, x - low) if now.derivative[i] > 0 else (up, down)
        above[i], below[i] = _nearness(up, unit[i]), _nearness(down, unit[i])
        signals[channels.NARROWNESS, i] = _nearness(high - low, unit[i])
    for i in range(len(unit)):  # A coordinate that is not free has its own two channels.
        up, down, free = above[i], below[i], np.float32(now.derivative[i] > 0)
        above[i], below[i] = free * up, free * down
        signals[channels.RELEASE_ABOVE, i] = up - free * up
        signals[channels.RELEASE_BELOW, i] = down - free * down


@inline
def _nearness(distance: float, unit: float) -> float:
    return NEAR * unit / (NEAR * unit + max(distance, 0.0))


@inline
def _squash_ratio(value: float, bound: float) -> float:
    """`squash` of INPUT_BOUND·value/bound, with one division."""
    return INPUT_BOUND * value / (bound + abs(value))


@inline
def _log(value: float) -> float:
    """log₂/4, within ±2.5. Read as an integer, a float is its own logarithm, piecewise linear."""
    return np.float32(clip(value, 2.0**-10, 2.0**10)).view(np.int32) * 2.0**-25 - 127 / 4
