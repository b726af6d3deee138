"""From the network's outputs, or from constants, to the metric and the Newton step's curvatures."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.pointwise import Net, convolve, growth, new_net, squash
from fbdev.program.kernels import inputs
from fbdev.program.kernels.data import Data
from fbdev.program.kernels.inputs import View
from fbdev.program.kernels.pieces import KINKS, clip, find_kinks, prox
from fbdev.support.constants import (
    INPUT_BOUND,
    LEAST_FLOOR,
    NOTES,
    PROGRAM_BOUND,
    PROGRAM_METRIC,
    PROGRAM_STEP,
    STEP_BOUND,
)

AHEAD, BEHIND, FLOOR, REACH, STIFFNESS = range(5)  # the rows of `Guide.factors`, and the outputs
CHUNK = 240  # coordinates whose signals are in the cache together


class Guide(NamedTuple):
    """A Newton policy. Without weights it is its constants. Other policies have neither."""

    factors: NDArray  # a column for the variables, and one for the rows
    metric: NDArray  # packed weights
    step: NDArray


class Steering(NamedTuple):
    factors: NDArray
    once: Net
    each: Net
    notes: NDArray  # the metric network's, and then those of the last pass
    kinks: NDArray
    chosen: NDArray  # ahead, behind and floor
    pace: NDArray


@allocating
def new_steering(guide: Guide, dim: int) -> Steering:
    chunks = -(-dim // CHUNK)
    chunk, first, later = -(-dim // chunks), PROGRAM_METRIC, PROGRAM_STEP
    once = new_net(guide.metric, first.own + first.shared, first.shared, chunk, first.outputs)
    each = new_net(guide.step, later.own + later.shared, later.shared, chunk, later.outputs)
    notes, pace = np.empty((2 * NOTES, dim), np.float32), np.zeros(1, inputs.PACE)
    kinks, chosen = np.empty((KINKS, dim)), np.empty((3, dim))
    return Steering(guide.factors, once, each, notes, kinks, chosen, pace)


@allocating
def scale_metric(data: Data, size: float, steering: Steering, rho: NDArray) -> None:
    """Multiply ρ by the policy's factors."""
    n, dim, net = len(data.q), len(rho), steering.once
    if len(net.weights):
        own, shared = inputs.describe_problem(data, rho, size)
        outputs, chunk = net.signals[-NOTES:], net.signals.shape[1]
        for first in range(0, dim, chunk):
            at = slice(first, first + chunk)
            for c in range(len(own)):
                _copy(own[c, at], net.signals[1 + c])
            convolve(net, shared)
            for c in range(NOTES):
                _write_notes(outputs[c], steering.notes[c, at])
            for k in range(len(rho[at])):
                factor = growth(outputs[0, k], STEP_BOUND)
                rho[first + k] *= factor if factor > 0 else 1.0  # NaN would end the run.
    blas.put(steering.factors[STIFFNESS, 0], rho, rho[:n])
    blas.put(steering.factors[STIFFNESS, 1], rho[n:], rho[n:])


@inner
def steer(
    data: Data,
    steps: NDArray,
    age: int,
    distance: float,
    level: float,
    views: tuple[View, View],
    steering: Steering,
    curvature: NDArray,
) -> float:
    """Write each piece's curvature, and give the reach.

    `distance` is ‖r‖ in the metric, and `level` is that over the data's size. `views` are this
    pass's, with p and r written, and the last one's.
    """
    (now, last), n, dim, pace = views, len(data.q), len(steps), steering.pace[0]
    size, chosen = distance / np.sqrt(dim) + 1e-100, steering.chosen
    if age == 0:
        find_kinks(data.pieces, steps, steering.kinks)
        for c in range(NOTES, 2 * NOTES):
            blas.fill(0.0, steering.notes[c])
    inputs.look(data, steps, steering.kinks, size, now)
    for c in range(len(chosen)):
        blas.fill(steering.factors[c, 0], chosen[c, :n])
        blas.fill(steering.factors[c, 1], chosen[c, n:])
    reach = steering.factors[REACH, 0]
    if len(steering.each.weights):
        shared = inputs.summarise(n, age, size, level, pace, now, last)
        reach *= growth(_ask_network(n, age, shared, now, last, steering), PROGRAM_BOUND)
    pace.size = size

    _take_secants(data.pieces, steps, chosen, now)
    # The floor moves a variable's slope down from 1 and a row's up from 0, so that the system is
    # regular, and whatever has left it stays out. It fades with the residual.
    for i in range(dim):
        d, floor = now.secant[i], chosen[FLOOR, i] * level + LEAST_FLOOR
        rest, move = (1 - d + floor, d) if i < n else (1 - d, d + floor)
        curvature[i] = rest / (move * steps[i])
    return reach


@inner
def _ask_network(
    n: int, age: int, shared: tuple[Any, ...], now: View, last: View, steering: Steering
) -> float:
    """Multiply `chosen` by the network's factors, and give its mean output for the reach."""
    net, notes, dim, total = steering.each, steering.notes, len(now.p), 0.0
    own, outputs = net.signals[1 : 1 + PROGRAM_STEP.own], net.signals[-PROGRAM_STEP.outputs :]
    for first in range(0, dim, own.shape[1]):
        count = min(own.shape[1], dim - first)
        at = slice(first, first + count)
        inputs.describe(n, age, first, count, now, last, own)
        for c in range(len(notes)):
            _copy(notes[c, at], own[c - len(notes)])
        convolve(net, shared)
        for c in range(len(steering.chosen)):
            chosen = steering.chosen[c, at]
            for k in range(count):
                chosen[k] *= growth(outputs[c, k], PROGRAM_BOUND)
        for k in range(count):
            total += outputs[REACH, k]
        for c in range(-NOTES, 0):
            _write_notes(outputs[c], notes[c, at])
    return total / dim


@inner
def _take_secants(pieces: NDArray, steps: NDArray, chosen: NDArray, now: View) -> None:
    """J₂'s mean slope over the chosen interval. If that holds no kink, it is the derivative."""
    for i in range(len(steps)):
        ahead, behind, unit = chosen[AHEAD, i], chosen[BEHIND, i], now.side[i] * now.unit[i]
        far = prox(pieces, i, now.p[i] + ahead * unit, steps[i])
        near = prox(pieces, i, now.p[i] - behind * unit, steps[i])
        secant = clip((far - near) / ((ahead + behind) * unit), 0.0, 1.0)
        straight = (ahead <= now.ahead[i]) & (behind <= now.behind[i])
        now.secant[i] = now.derivative[i] if straight else secant


@inner
def _copy(values: NDArray, out: NDArray) -> None:
    for k in range(len(values)):
        out[k] = values[k]


@inner
def _write_notes(outputs: NDArray, notes: NDArray) -> None:
    for k in range(len(notes)):
        notes[k] = squash(outputs[k], INPUT_BOUND)
