"""The metric and the secants that the network or `Newton` asks for."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.compiled.pointwise import Net, convolve, growth, squash
from fbdev.portfolio.lifted.kernels.caps import resolve
from fbdev.portfolio.lifted.kernels.inputs import describe_pass, describe_start
from fbdev.portfolio.lifted.kernels.workspace import (
    AHEAD,
    BEHIND,
    DERIVATIVE,
    FLOOR,
    GAP,
    IMAGE,
    LAST_DERIVATIVE,
    LAST_GAP,
    LAST_POINT,
    POINT,
    PROBE,
    RHO,
    ROOT,
    SECANT,
    SECOND,
    SIDE,
    STEP,
    UNIT,
)
from fbdev.portfolio.model.kernels.costs import Caps
from fbdev.portfolio.model.kernels.data import LEVERAGE_PRICE, TURNOVER_PRICE, Data, clip
from fbdev.support.constants import (
    BOOST,
    CALM_FALL,
    CALM_FLOOR,
    CALM_LEVEL,
    CALM_REACH,
    INPUT_BOUND,
    MAX_BOOST,
    METRIC_BOUND,
    PLATEAU,
    STEP_BOUND,
)

PACE = np.dtype([(name, np.float64) for name in ("size", "last_size", "boost", "level")])
REACH, STIFFNESS = 3, 4  # the rows of `Guide.factors` after those of AHEAD, BEHIND and FLOOR


class Guide(NamedTuple):
    """A Newton policy: constant factors and, unless they have no rows, two networks' weights."""

    factors: NDArray  # (5, 2): for an asset and for a row. Without rows: no Newton step
    metric: NDArray
    step: NDArray
    follows: bool = False  # whether to follow `path` instead


@inner
def stiffness(
    data: Data, weight: float, known: int, guide: Guide, once: Net, each: Net, w: NDArray
) -> None:
    """Write the factors on the rule's ρ to PROBE, and hand two outputs on to the step's network."""
    n, out = data.assets.shape[1], w[PROBE]
    blas.fill(guide.factors[STIFFNESS, 0], out[:n])
    blas.fill(guide.factors[STIFFNESS, 1], out[n:])
    if len(guide.metric):
        convolve(once, describe_start(data, weight, known, w, once.signals))
        outputs, notes = once.signals[len(once.weights) :], each.signals
        for i in range(len(out)):
            out[i] *= growth(outputs[0, i], METRIC_BOUND)
        for i in range(notes.shape[1]):
            notes[1, i] = once.signals[1, i]
            notes[2, i] = squash(outputs[1, i], INPUT_BOUND)
            notes[3, i] = squash(outputs[2, i], INPUT_BOUND)


@inner
def steer(
    data: Data, prices: NDArray, guide: Guide, pace: Any, clock: Any, w: NDArray, each: Net
) -> float:
    """Write SECANT and SIDE, and give how many times ‖r‖ the step may be long."""
    n, caps = data.assets.shape[1], (prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE])
    _measure(pace, clock.age, clock.error, n, w)
    if clock.age and pace.level < CALM_LEVEL and pace.size < CALM_FALL * pace.last_size:
        reach = CALM_REACH
        blas.put(1.0, w[DERIVATIVE], w[SECANT])
        blas.put(1.0, w[SECOND], w[SIDE])
        blas.fill(CALM_FLOOR, w[FLOOR])
    else:
        reach = _ask(data, caps, guide, pace, clock.age, w, each)
        _take_secants(data, caps, w)
    # Far from the answer a floor keeps the system regular. It fades, or the last digits would lag.
    fading, d, floor = np.sqrt(pace.level) / pace.boost, w[SECANT], w[FLOOR]
    for i in range(len(d)):
        keep = 1 / (1 + fading * floor[i]) - 1e-12
        d[i] = d[i] * keep if i < n else 1 - (1 - d[i]) * keep
    blas.put(1.0, w[POINT], w[LAST_POINT])
    blas.put(1.0, w[DERIVATIVE], w[LAST_DERIVATIVE])
    blas.put(1.0, w[GAP], w[LAST_GAP])
    return reach * pace.boost


@inner
def _measure(pace: Any, age: int, error: float, n: int, w: NDArray) -> None:
    """The typical r in the metric, and the boost that a plateau earns."""
    size = change = 0.0
    for i in range(w.shape[1]):
        size += w[RHO, i] * w[GAP, i] ** 2
        change += w[RHO, i] * (w[GAP, i] - w[LAST_GAP, i]) ** 2
    stuck = age > 0 and change < PLATEAU**2 * size
    pace.boost = min(BOOST * pace.boost, MAX_BOOST) if stuck else 1.0
    pace.last_size, pace.size = pace.size, np.sqrt(size / w.shape[1] + 1e-200)
    pace.level = min(error * np.sqrt(n), 1.0)


@inner
def _ask(data: Data, caps: Caps, guide: Guide, pace: Any, age: int, w: NDArray, each: Net) -> float:
    """Write UNIT and the policy's AHEAD, BEHIND and FLOOR, and give its reach."""
    n, dim, reach = data.assets.shape[1], w.shape[1], guide.factors[REACH, 0]
    common = pace.boost * pace.size * np.sqrt(w[RHO, 0]) / w[ROOT, 0]
    for i in range(dim):
        w[UNIT, i] = common * w[ROOT, i] * w[STEP, i]
    for c in range(3):
        blas.fill(guide.factors[c, 0], w[AHEAD + c, :n])
        blas.fill(guide.factors[c, 1], w[AHEAD + c, n:])
    if not len(guide.step):
        return reach
    convolve(each, describe_pass(data, caps, pace, age, w, each.signals))
    outputs = each.signals[len(each.weights) :]
    for c in range(3):
        row = w[AHEAD + c]
        for i in range(dim):
            row[i] *= growth(outputs[c, i], STEP_BOUND)
    return reach * growth(blas.total(outputs[REACH, :dim]) / dim, STEP_BOUND)


@inner
def _take_secants(data: Data, caps: Caps, w: NDArray) -> None:
    ahead, behind, upper, lower = w[AHEAD], w[BEHIND], w[PROBE], w[IMAGE]
    for i in range(len(ahead)):
        ahead[i] = w[POINT, i] + ahead[i] * w[UNIT, i]
        behind[i] = w[POINT, i] - behind[i] * w[UNIT, i]
    resolve(data, caps, w[STEP], ahead, upper)
    resolve(data, caps, w[STEP], behind, lower)
    for i in range(len(ahead)):
        w[SECANT, i] = clip((upper[i] - lower[i]) / (ahead[i] - behind[i] + 1e-300), 0.0, 1.0)
        w[SIDE, i] = (upper[i] + lower[i]) / 2
