"""The metric and the slopes that the network, or `Newton`'s constants, ask for.

A slope is the secant of J₂ from p − behind·unit to p + ahead·unit, where `unit` is the typical r.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.pointwise import Net, convolve, growth, squash
from fbdev.portfolio.lifted.kernels import channels
from fbdev.portfolio.lifted.kernels.caps import resolve
from fbdev.portfolio.lifted.kernels.channels import AHEAD, BEHIND, FLOOR, REACH, STIFFNESS
from fbdev.portfolio.lifted.kernels.inputs import History, describe_kinks, describe_pass
from fbdev.portfolio.lifted.kernels.state import Metric, Pass, Step, vector
from fbdev.portfolio.model.kernels.costs import Caps
from fbdev.portfolio.model.kernels.data import LEVERAGE_PRICE, TURNOVER_PRICE, Data, clip
from fbdev.support.constants import (
    BOOST,
    INPUT_BOUND,
    LOCAL_FALL,
    LOCAL_FLOOR,
    LOCAL_LEVEL,
    LOCAL_REACH,
    MAX_BOOST,
    METRIC_BOUND,
    PLATEAU,
    STEP_BOUND,
)

PROGRESS = np.dtype(
    [
        ("size", np.float64),  # the root mean square of √ρ·r
        ("last_size", np.float64),
        ("boost", np.float64),  # the factor on the interval and the reach, while r does not change
        ("level", np.float64),  # √n times the residual, up to 1
    ]
)


class Guide(NamedTuple):
    """A Newton policy: constant factors and, unless they have no rows, two networks' weights."""

    factors: NDArray  # (5, 2): for an asset and for a row. Without rows: no Newton step
    metric: NDArray
    step: NDArray
    follows: bool = False  # whether to follow `path` instead


class Secants(NamedTuple):
    unit: NDArray  # the typical r, in each coordinate's units
    choices: NDArray  # (3, dim): the policy's AHEAD, BEHIND and FLOOR
    ends: NDArray  # (2, dim): of the interval, ahead and behind
    values: NDArray  # (2, dim): of J₂ there


@allocating
def new_secants(dim: int) -> Secants:
    return Secants(vector(dim), np.zeros((3, dim)), np.zeros((2, dim)), np.zeros((2, dim)))


@allocating
def new_history(dim: int) -> History:
    return History(vector(dim), vector(dim), vector(dim))


@inner
def constant_factors(n: int, factors: NDArray, out: NDArray) -> None:
    """Set the factors on ρ to the policy's constant for an asset or a row."""
    blas.fill(factors[STIFFNESS, 0], out[:n])
    blas.fill(factors[STIFFNESS, 1], out[n:])


@inner
def learned_factors(once: Net, shared: tuple[float, ...], later: NDArray, out: NDArray) -> None:
    """Multiply the factors on ρ by the network's, and pass its notes on to the `later` inputs."""
    convolve(once, shared)
    outputs = once.signals[len(once.weights) :]
    for i in range(len(out)):
        out[i] *= growth(outputs[channels.RHO_FACTOR, i], METRIC_BOUND)
    for i in range(later.shape[1]):
        later[channels.IS_ROW, i] = once.signals[channels.IS_ROW, i]
        later[channels.NOTE_1, i] = squash(outputs[channels.FIRST_NOTE, i], INPUT_BOUND)
        later[channels.NOTE_2, i] = squash(outputs[channels.SECOND_NOTE, i], INPUT_BOUND)


@inner
def choose_slopes(
    data: Data,
    prices: NDArray,
    guide: Guide,
    each: Net,
    progress: Any,
    clock: Any,
    metric: Metric,
    now: Pass,
    last: History,
    secants: Secants,
    step: Step,
) -> float:
    """Compute the step's slopes and sides, and give its reach: its longest length, over ‖r‖."""
    n, caps = data.assets.shape[1], (prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE])
    d, unit, floor = step.slope, secants.unit, secants.choices[FLOOR]
    _measure(progress, clock.age, clock.error * np.sqrt(n), metric.rho, now.residual, last.residual)
    falls_fast = clock.age > 0 and progress.size < LOCAL_FALL * progress.last_size
    if falls_fast and progress.level < LOCAL_LEVEL:  # Few kinks are left, so take the derivative.
        reach = LOCAL_REACH
        blas.put(1.0, now.derivative, d)
        blas.put(1.0, now.second, step.side)
        blas.fill(LOCAL_FLOOR, floor)
    else:
        common = progress.boost * progress.size * np.sqrt(metric.rho[0]) / metric.root[0]
        for i in range(len(unit)):  # boost·size/√ρ, without a square root for each
            unit[i] = common * metric.root[i] * metric.step[i]
        reach = _choose_constants(n, guide.factors, secants.choices)
        if len(guide.step):
            describe_kinks(data, caps, metric.step, now, unit, each.signals)
            shared = describe_pass(n, caps, progress, clock.age, now, last, d, unit, each.signals)
            reach *= _apply_network(each, shared, secants.choices)
        _take_secants(data, caps, metric.step, now.point, secants, step)
    # Far from the answer a floor keeps the system regular. It fades, or the last digits would lag.
    fading = np.sqrt(progress.level) / progress.boost
    for i in range(len(d)):
        keep = 1 / (1 + fading * floor[i]) - 1e-12
        d[i] = d[i] * keep if i < n else 1 - (1 - d[i]) * keep
    blas.put(1.0, now.point, last.point)
    blas.put(1.0, now.derivative, last.derivative)
    blas.put(1.0, now.residual, last.residual)
    return reach * progress.boost


@inner
def _measure(
    progress: Any, age: int, level: float, rho: NDArray, r: NDArray, last_r: NDArray
) -> None:
    """Update the size of r, and the boost that a plateau earns."""
    size = change = 0.0
    for i in range(len(r)):
        size += rho[i] * r[i] ** 2
        change += rho[i] * (r[i] - last_r[i]) ** 2
    stuck = age > 0 and change < PLATEAU**2 * size
    progress.boost = min(BOOST * progress.boost, MAX_BOOST) if stuck else 1.0
    progress.last_size, progress.size = progress.size, np.sqrt(size / len(r) + 1e-200)
    progress.level = min(level, 1.0)


@inner
def _choose_constants(n: int, factors: NDArray, choices: NDArray) -> float:
    """Set each choice to the policy's constant for an asset or a row, and give its reach."""
    for choice in range(len(choices)):
        blas.fill(factors[choice, 0], choices[choice, :n])
        blas.fill(factors[choice, 1], choices[choice, n:])
    return factors[REACH, 0]


@inner
def _apply_network(each: Net, shared: tuple[float, ...], choices: NDArray) -> float:
    """Multiply the choices by the network's factors, and give its factor on the reach."""
    convolve(each, shared)
    outputs, dim = each.signals[len(each.weights) :], choices.shape[1]
    for choice in range(len(choices)):
        row = choices[choice]
        for i in range(dim):
            row[i] *= growth(outputs[choice, i], STEP_BOUND)
    return growth(blas.total(outputs[REACH, :dim]) / dim, STEP_BOUND)


@inner
def _take_secants(
    data: Data, caps: Caps, steps: NDArray, p: NDArray, secants: Secants, step: Step
) -> None:
    unit, choices, ends, values = secants
    ahead, behind, upper, lower = ends[AHEAD], ends[BEHIND], values[AHEAD], values[BEHIND]
    for i in range(len(p)):
        ahead[i] = p[i] + choices[AHEAD, i] * unit[i]
        behind[i] = p[i] - choices[BEHIND, i] * unit[i]
    resolve(data, caps, steps, ahead, upper)
    resolve(data, caps, steps, behind, lower)
    for i in range(len(p)):
        step.slope[i] = clip((upper[i] - lower[i]) / (ahead[i] - behind[i] + 1e-300), 0.0, 1.0)
        step.side[i] = (upper[i] + lower[i]) / 2
