"""What the network is told about a lifted solve, and the secants that it or `Newton` asks for."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.compiled.pointwise import convolve, growth, squash
from fbdev.constants import (
    BOOST,
    INPUT_BOUND,
    MAX_BOOST,
    METRIC_BOUND,
    PLATEAU,
    PROBES,
    STEP_BOUND,
)
from fbdev.portfolio.kernels import costs
from fbdev.portfolio.kernels.costs import Caps
from fbdev.portfolio.kernels.data import (
    LEVERAGE_PRICE,
    TURNOVER_PRICE,
    Data,
    clip,
    row_size,
    variance,
)
from fbdev.portfolio.lifted.kernels.caps import resolve
from fbdev.portfolio.lifted.kernels.metric import COLD
from fbdev.portfolio.lifted.kernels.workspace import (
    AHEAD,
    BEHIND,
    BETA,
    DERIVATIVE,
    FIRST,
    FLOOR,
    FORCE,
    GAP,
    IMAGE,
    LAST_DERIVATIVE,
    LAST_GAP,
    LAST_POINT,
    OWN,
    POINT,
    PROBE,
    RHO,
    ROOT,
    RULE,
    SECANT,
    SECOND,
    SIDE,
    STEP,
    UNIT,
)
from fbdev.portfolio.terms import HOLDINGS, IMPACT, LINEAR, MAX_LEVERAGE, MAX_TURNOVER, SELL

PACE = np.dtype([(name, np.float64) for name in ("size", "last_size", "boost", "level")])
REACH, STIFFNESS = 3, 4  # the rows of `Guide.factors` after those of AHEAD, BEHIND and FLOOR
SIGNED = 5  # the metric's inputs that are not logs of ratios


class Guide(NamedTuple):
    """A Newton policy: constant factors and, unless they have no rows, two networks' weights."""

    factors: NDArray  # (5, 2): for an asset and for a row. Without rows: no Newton step
    metric: NDArray
    step: NDArray
    follows: bool = False  # whether to follow `path` instead


@inner
def describe_start(data: Data, weight: float, known: int, w: NDArray, signals: NDArray) -> None:
    """The metric's inputs, (METRIC_INPUTS, dim) from row 1. None has the objective's units."""
    assets, n, dim = data.assets, data.assets.shape[1], w.shape[1]
    s, typical, pull, own, whole, gross = signals[1:], 0.0, 0.0, 0.0, 1e-300, 0.0
    market = n / (blas.total(w[BETA, :n]) + 1e-300)
    for i in range(n):
        typical += w[RULE, i] / n
        pull += abs(w[FORCE, i]) * w[STEP, i]
        own += w[OWN, i]
        whole += weight * variance(data, i)
        gross += abs(w[FIRST, i])
    for i in range(n):
        x, step, (low, high) = w[FIRST, i], w[STEP, i], costs.bounds(assets, i)
        s[0, i] = s[1, i] = 0
        s[2, i], s[3, i] = squash(n * w[FORCE, i] * step, 4.0), squash(w[BETA, i] * market, 4.0)
        s[5, i], s[6, i], s[7, i] = n * abs(w[FORCE, i]) * step, n * (x - low), n * (high - x)
        s[8, i], s[9, i] = weight * variance(data, i) * step, w[OWN, i] * step
        s[10, i] = np.sqrt(n) * assets[IMPACT, i] * step
        s[11, i] = n * (assets[LINEAR, i] + assets[SELL, i]) * step
        s[12, i], s[13, i] = w[RULE, i] / typical, n * abs(x)
        s[14, i] = n * abs(x - assets[HOLDINGS, i])
    for j in range(dim - n):
        i, (low, high), unit = n + j, data.limits[j], 30 / row_size(data.rows[j])
        force = unit * w[FORCE, i] * w[STEP, i]
        s[0, i], s[1, i], s[2, i], s[3, i] = 1, low == high, squash(force, 4.0), 0
        s[5, i], s[6, i], s[7, i] = (
            abs(force),
            unit * (w[FIRST, i] - low),
            unit * (high - w[FIRST, i]),
        )
        for c in range(8, 15):
            s[c, i] = 1
    shared = data.terms[MAX_TURNOVER], data.terms[MAX_LEVERAGE] - gross, n / 100, pull, own / whole
    blas.fill(1.0 if known == COLD else 0.0, s[4])
    for c in range(5):
        blas.fill(shared[c], s[15 + c])
    for c in range(SIGNED, 20):
        _log(s[c, :dim])


@inner
def _log(values: NDArray) -> None:
    """log₂/4, within ±2.5. Read as an integer, a float is its own logarithm, piecewise linear."""
    for i in range(len(values)):
        value = np.float32(clip(values[i], 2.0**-10, 2.0**10))
        values[i] = value.view(np.int32) * 2.0**-25 - 127 / 4


@inner
def stiffness(guide: Guide, n: int, once: NDArray, signals: NDArray, out: NDArray) -> None:
    """Write the factors on the rule's ρ, and hand two outputs on to the step's network."""
    blas.fill(guide.factors[STIFFNESS, 0], out[:n])
    blas.fill(guide.factors[STIFFNESS, 1], out[n:])
    if len(guide.metric):
        convolve(guide.metric, once)
        outputs = once[len(guide.metric) :]
        for i in range(len(out)):
            out[i] *= growth(outputs[0, i], METRIC_BOUND)
            signals[1, i] = once[1, i]
            signals[2, i] = squash(outputs[1, i], INPUT_BOUND)
            signals[3, i] = squash(outputs[2, i], INPUT_BOUND)


@inner
def steer(
    data: Data, prices: NDArray, guide: Guide, pace: Any, clock: Any, w: NDArray, signals: NDArray
) -> float:
    """Write SECANT and SIDE, and give how many times ‖r‖ the step may be long."""
    caps = prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE]
    _measure(pace, clock.age, clock.error, data.assets.shape[1], w)
    if len(guide.step):
        _describe_pass(data, caps, pace, clock.age, w, signals)
    reach = _choose_secants(data, caps, guide, pace, w, signals)
    blas.put(1.0, w[POINT], w[LAST_POINT])
    blas.put(1.0, w[DERIVATIVE], w[LAST_DERIVATIVE])
    blas.put(1.0, w[GAP], w[LAST_GAP])
    return reach


@inner
def _measure(pace: Any, age: int, error: float, n: int, w: NDArray) -> None:
    """Write each coordinate's UNIT: the typical r in the metric, and more on a plateau."""
    size = change = 0.0
    for i in range(w.shape[1]):
        size += w[RHO, i] * w[GAP, i] ** 2
        change += w[RHO, i] * (w[GAP, i] - w[LAST_GAP, i]) ** 2
    stuck = age > 0 and change < PLATEAU**2 * size
    pace.boost = min(BOOST * pace.boost, MAX_BOOST) if stuck else 1.0
    pace.last_size, pace.size = pace.size, np.sqrt(size / w.shape[1] + 1e-200)
    pace.level = min(error * np.sqrt(n), 1.0)
    common = pace.boost * pace.size * w[ROOT, 0] / np.sqrt(w[RHO, 0])
    for i in range(w.shape[1]):
        w[UNIT, i] = common / w[ROOT, i]


@inner
def _describe_pass(
    data: Data, caps: Caps, pace: Any, age: int, w: NDArray, signals: NDArray
) -> None:
    """The step's inputs after the three that `stiffness` wrote."""
    s, n, dim, known = signals[4:], data.assets.shape[1], w.shape[1], 1.0 if age else 0.0
    d, unit, probe, image, free, flipped = w[DERIVATIVE], w[UNIT], w[PROBE], w[IMAGE], 0.0, 0.0
    for c in range(len(PROBES)):
        far = PROBES[c]
        for i in range(dim):
            probe[i] = w[POINT, i] + far * unit[i]
        resolve(data, caps, w[STEP], probe, image)
        for i in range(dim):
            s[c, i] = clip((image[i] - w[SECOND, i]) / (far * unit[i]), 0.0, 1.0)
    for i in range(dim):
        s[4, i], s[5, i] = d[i], known * (d[i] - w[LAST_DERIVATIVE, i])
        s[6, i] = known * w[SECANT, i]
    for i in range(dim):
        inverse = 1 / unit[i]
        s[7, i] = squash(w[GAP, i] * inverse, INPUT_BOUND)
        s[8, i] = squash(known * w[LAST_GAP, i] * inverse, INPUT_BOUND)
        s[9, i] = squash(known * (w[POINT, i] - w[LAST_POINT, i]) * inverse / 4, INPUT_BOUND)
    for i in range(n):
        free += 1.0 if d[i] > 0 else 0.0
        flipped += known if (d[i] > 0) != (w[LAST_DERIVATIVE, i] > 0) else 0.0
    shared = (
        squash(np.log(pace.size / pace.last_size), INPUT_BOUND) if age else 0.0,
        np.log(max(pace.level, 1e-6)) / 6,
        np.sqrt(free / n),
        np.sqrt(flipped / n),
        1.0 if caps[0] + caps[1] > 0 else 0.0,
        1 / (age + 1),
        min(np.log(pace.boost) / 4, 2.0),
    )
    for c in range(len(shared)):
        blas.fill(shared[c], s[10 + c])


@inner
def _choose_secants(
    data: Data, caps: Caps, guide: Guide, pace: Any, w: NDArray, signals: NDArray
) -> float:
    n, dim, reach = data.assets.shape[1], w.shape[1], guide.factors[REACH, 0]
    for c in range(3):
        blas.fill(guide.factors[c, 0], w[AHEAD + c, :n])
        blas.fill(guide.factors[c, 1], w[AHEAD + c, n:])
    if len(guide.step):
        convolve(guide.step, signals)
        outputs, mean = signals[len(guide.step) :], 0.0
        for c in range(3):
            row = w[AHEAD + c]
            for i in range(dim):
                row[i] *= growth(outputs[c, i], STEP_BOUND)
        for i in range(dim):
            mean += outputs[REACH, i]
        reach *= growth(mean / dim, STEP_BOUND)

    ahead, behind, upper, lower = w[AHEAD], w[BEHIND], w[PROBE], w[IMAGE]
    for i in range(dim):
        ahead[i] = w[POINT, i] + ahead[i] * w[UNIT, i]
        behind[i] = w[POINT, i] - behind[i] * w[UNIT, i]
    resolve(data, caps, w[STEP], ahead, upper)
    resolve(data, caps, w[STEP], behind, lower)
    # Far from the answer a floor keeps the system regular. It fades, or the last digits would lag.
    fading = np.sqrt(pace.level) / pace.boost
    for i in range(dim):
        d = clip((upper[i] - lower[i]) / (ahead[i] - behind[i] + 1e-300), 0.0, 1.0)
        floor = fading * w[FLOOR, i] / (1 + fading * w[FLOOR, i]) + 1e-12
        w[SECANT, i] = d * (1 - floor) if i < n else 1 - (1 - d) * (1 - floor)
        w[SIDE, i] = (upper[i] + lower[i]) / 2
    return reach * pace.boost
