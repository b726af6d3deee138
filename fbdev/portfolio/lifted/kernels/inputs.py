"""What the network is told about a lifted solve. None of it has the objective's units.

Each function writes the coordinates' own inputs into `signals`, and returns the shared ones.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inline, inner
from fbdev.compiled.pointwise import squash
from fbdev.portfolio.lifted.kernels.metric import COLD
from fbdev.portfolio.lifted.kernels.workspace import (
    BETA,
    DERIVATIVE,
    FIRST,
    FORCE,
    GAP,
    LAST_DERIVATIVE,
    LAST_GAP,
    LAST_POINT,
    OWN,
    POINT,
    RULE,
    SECANT,
    SECOND,
    STEP,
    UNIT,
)
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.costs import Caps
from fbdev.portfolio.model.kernels.data import Data, clip, row_size, variance
from fbdev.portfolio.model.terms import HOLDINGS, IMPACT, LINEAR, MAX_LEVERAGE, MAX_TURNOVER, SELL
from fbdev.support.constants import INPUT_BOUND, METRIC_INPUTS, METRIC_SHARED, NEAR

SIGNED = 4  # the metric's inputs that are not logs of ratios


@inner
def describe_start(
    data: Data, weight: float, known: int, w: NDArray, signals: NDArray
) -> tuple[float, ...]:
    """The metric's inputs."""
    assets, n, dim = data.assets, data.assets.shape[1], w.shape[1]
    s, typical, pull, own, whole, gross = signals[1:], 0.0, 0.0, 0.0, 1e-300, 0.0
    market = n / (blas.total(w[BETA, :n]) + 1e-300)
    for i in range(n):
        typical += w[RULE, i]
        pull += abs(w[FORCE, i]) * w[STEP, i]
        own += w[OWN, i]
        whole += weight * variance(data, i)
        gross += abs(w[FIRST, i])
    for i in range(n):
        s[0, i] = s[1, i] = 0
        force = n * w[FORCE, i] * w[STEP, i]
        s[2, i], s[3, i], s[4, i] = squash(force, 4.0), squash(w[BETA, i] * market, 4.0), abs(force)
    for i in range(n):
        x, (low, high) = w[FIRST, i], costs.bounds(assets, i)
        s[5, i], s[6, i] = n * (x - low), n * (high - x)
        s[7, i], s[8, i] = n * abs(x), n * abs(x - assets[HOLDINGS, i])
    for i in range(n):
        step = w[STEP, i]
        s[9, i], s[10, i] = weight * variance(data, i) * step, w[OWN, i] * step
        s[11, i] = np.sqrt(n) * assets[IMPACT, i] * step
        s[12, i] = n * (assets[LINEAR, i] + assets[SELL, i]) * step
        s[13, i] = w[RULE, i] * (n / typical)
    for j in range(dim - n):
        i, (low, high), unit = n + j, data.limits[j], 30 / row_size(data.rows[j])
        force, value = unit * w[FORCE, i] * w[STEP, i], w[FIRST, i]
        s[0, i], s[1, i], s[2, i], s[3, i] = 1, low == high, squash(force, 4.0), 0
        s[4, i], s[5, i], s[6, i] = abs(force), unit * (value - low), unit * (high - value)
        for c in range(7, 14):
            s[c, i] = 1
    for c in range(SIGNED, METRIC_INPUTS - METRIC_SHARED):
        row = s[c]
        for i in range(len(row)):
            row[i] = _log(row[i])
    return (
        1.0 if known == COLD else 0.0,
        _log(data.terms[MAX_TURNOVER]),
        _log(data.terms[MAX_LEVERAGE] - gross),
        _log(n / 100),
        _log(pull),
        _log(own / whole),
    )


@inner
def describe_pass(
    data: Data, caps: Caps, pace: Any, age: int, w: NDArray, signals: NDArray
) -> tuple[float, ...]:
    """The step's inputs, after the three that come from the metric."""
    s, n, dim, known = signals[4:], data.assets.shape[1], w.shape[1], 1.0 if age else 0.0
    d, free, flipped = w[DERIVATIVE], 0.0, 0.0
    _describe_kinks(data, caps, w, s)
    for i in range(dim):
        s[5, i], s[6, i] = d[i], known * (d[i] - w[LAST_DERIVATIVE, i])
        s[7, i] = known * w[SECANT, i]
    for i in range(dim):
        unit = INPUT_BOUND * w[UNIT, i]
        s[8, i], s[9, i] = _share(w[GAP, i], unit), _share(known * w[LAST_GAP, i], unit)
        s[10, i] = _share(known * (w[POINT, i] - w[LAST_POINT, i]) / 4, unit)
    for i in range(n):
        free += 1.0 if d[i] > 0 else 0.0
        flipped += known if (d[i] > 0) != (w[LAST_DERIVATIVE, i] > 0) else 0.0
    return (
        squash(np.log(pace.size / pace.last_size), INPUT_BOUND) if age else 0.0,
        np.log(max(pace.level, 1e-6)) / 6,
        np.sqrt(free / n),
        np.sqrt(flipped / n),
        1.0 if caps[0] + caps[1] > 0 else 0.0,
        1 / (age + 1),
        min(np.log(pace.boost) / 4, 2.0) if pace.boost > 1 else 0.0,
    )


@inner
def _describe_kinks(data: Data, caps: Caps, w: NDArray, s: NDArray) -> None:
    """How near each coordinate is, above and below, to stopping if it moves, or else to moving."""
    assets, n = data.assets, data.assets.shape[1]
    for i in range(n):
        x, step, moves = w[SECOND, i], w[STEP, i], w[DERIVATIVE, i] > 0
        (low, high), pushed = costs.bounds(assets, i), w[POINT, i] - x
        up = step * costs.marginal(assets, i, caps, x, 1.0) - pushed
        down = pushed - step * costs.marginal(assets, i, caps, x, -1.0)
        up, down = up if x < high else np.inf, down if x > low else np.inf
        above, below = (
            costs.to_kink(assets, i, caps, x, 1.0),
            costs.to_kink(assets, i, caps, x, -1.0),
        )
        s[0, i] = _nearness(above if moves else up, w[UNIT, i])
        s[1, i] = _nearness(below if moves else down, w[UNIT, i])
    for i in range(n):
        width = w[STEP, i] * (assets[LINEAR, i] + assets[SELL, i] + 2 * caps[0])
        s[4, i] = _nearness(width, w[UNIT, i])
    for j in range(len(data.limits)):
        i, (low, high) = n + j, data.limits[j]
        x, pushed, unit = w[SECOND, i], w[POINT, i] - w[SECOND, i], w[UNIT, i]
        up, down = -pushed if x < high else np.inf, pushed if x > low else np.inf
        up, down = (high - x, x - low) if w[DERIVATIVE, i] > 0 else (up, down)
        s[0, i], s[1, i] = _nearness(up, unit), _nearness(down, unit)
        s[4, i] = _nearness(high - low, unit)
    for i in range(w.shape[1]):
        up, down, moves = s[0, i], s[1, i], np.float32(w[DERIVATIVE, i] > 0)
        s[0, i], s[1, i] = moves * up, moves * down
        s[2, i], s[3, i] = up - moves * up, down - moves * down


@inline
def _nearness(distance: float, unit: float) -> float:
    return NEAR * unit / (NEAR * unit + max(distance, 0.0))


@inline
def _share(value: float, unit: float) -> float:
    """`squash` of INPUT_BOUND·value/unit, with one division."""
    return INPUT_BOUND * value / (unit + abs(value))


@inline
def _log(value: float) -> float:
    """log₂/4, within ±2.5. Read as an integer, a float is its own logarithm, piecewise linear."""
    return np.float32(clip(value, 2.0**-10, 2.0**10)).view(np.int32) * 2.0**-25 - 127 / 4
