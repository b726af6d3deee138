"""What the network reads. Every input is a ratio, so none has a unit, and none needs x*.

`models/program.py` lists them, and `unrolled.inputs` is the PyTorch twin of those of a pass.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.jit import allocating, inline, inner
from fbdev.compiled.pointwise import squash
from fbdev.program.kernels.data import Data
from fbdev.program.kernels.matrix import entries, squares_by_column
from fbdev.program.kernels.pieces import (
    ABOVE,
    BELOW,
    HIGH,
    KINKS,
    LOW,
    LOWER,
    SOFTNESS,
    UPPER,
    derivative,
)
from fbdev.support.constants import INPUT_BOUND, PROGRAM_METRIC, TIE

# The figures of a run that its next pass reads.
PACE = np.dtype([(name, np.float64) for name in ("size", "share")])


class View(NamedTuple):
    """One pass as each coordinate sees it. Distances are in `unit`, the coordinate's typical r."""

    p: NDArray
    r: NDArray
    unit: NDArray
    derivative: NDArray  # of J₂ at p
    side: NDArray  # +1 or −1: towards the nearer kink, which is called *ahead*
    ahead: NDArray  # the distance to that kink
    behind: NDArray  # and to the one on the other side
    secant: NDArray  # the slope that the step took


@allocating
def new_view(dim: int) -> View:
    v = np.zeros((8, dim))
    return View(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7])


@inline
def soft_log(value: float) -> float:
    """2·tanh(ln(value)/8): like a logarithm, but bounded, and it vectorises."""
    return 2 - 4 / (1 + np.sqrt(np.sqrt(np.float32(value))))


@allocating
def describe_problem(data: Data, rho: NDArray, size: float) -> tuple[NDArray, tuple[Any, ...]]:
    """The inputs of the metric's network: each coordinate's own, and those that they share."""
    n, dim, pieces = len(data.q), len(rho), data.pieces
    own = np.zeros((PROGRAM_METRIC.own, dim), np.float32)
    steps, length = np.empty(n), size / np.sqrt(dim) + 1e-300
    for i in range(n):
        steps[i] = 1 / rho[i]
    in_rows, in_P = squares_by_column(data.A, rho[n:], n), squares_by_column(data.P, steps, n)
    is_row, equality, bounds, rises, rounded, slope, width, away, share, rows, coupled = (
        own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7], own[8], own[9], own[10]
    )  # fmt: skip
    for i in range(dim):
        lower, upper, low, high = (
            pieces[LOWER, i],
            pieces[UPPER, i],
            pieces[LOW, i],
            pieces[HIGH, i],
        )
        scale = np.sqrt(rho[i]) / length
        is_row[i], equality[i] = i >= n, lower == upper
        bounds[i] = 0.5 * (lower > -np.inf) + 0.5 * (upper < np.inf)
        rises[i] = 0.5 * (low > -np.inf) + 0.5 * (high < np.inf)
        rounded[i] = 1 - 1 / (1 + pieces[SOFTNESS, i] * rho[i])
        slope[i] = soft_log((pieces[BELOW, i] + pieces[ABOVE, i]) * scale / rho[i])
        width[i] = soft_log(min(upper - lower, high - low) * scale)
        away[i] = soft_log(max(lower, -upper, low, -high, 0.0) * scale)
    for i in range(n):
        share[i] = data.diagonal[i] * steps[i]
        rows[i], coupled[i] = soft_log(in_rows[i] * steps[i]), soft_log(in_P[i] * steps[i])
    shared = (
        _mean(share[:n]),
        _mean(coupled[:n]),
        soft_log((dim - n) / n),
        soft_log(n / 50),
        soft_log(entries(data.A) / max(dim - n, 1) / 10),
        2 * _mean(equality) * dim / (n + _mean(equality) * dim),
        _mean(bounds[:n]),
        _mean(bounds[n:]),
        _mean(rises),
        _mean(rounded),
        _mean(slope),
    )
    return own, shared


@inner
def look(data: Data, steps: NDArray, kinks: NDArray, size: float, now: View) -> None:
    """From p and r, fill in the view up to `behind`."""
    for i in range(len(steps)):
        now.unit[i] = size * np.sqrt(steps[i])
    for i in range(len(steps)):
        now.derivative[i] = derivative(data.pieces, i, now.p[i] + TIE * now.unit[i], steps[i])
    for i in range(len(steps)):
        p, up, down = now.p[i] + TIE * now.unit[i], np.inf, np.inf
        for k in range(KINKS):
            gap = kinks[k, i] - p
            up, down = min(up, gap if gap > 0 else np.inf), min(down, np.inf if gap > 0 else -gap)
        now.ahead[i], now.behind[i] = up, down
    for i in range(len(steps)):
        up, down, inverse = now.ahead[i], now.behind[i], 1 / now.unit[i]
        now.side[i] = 1.0 if up <= down else -1.0
        now.ahead[i], now.behind[i] = min(up, down) * inverse, max(up, down) * inverse


@inner
def summarise(
    n: int, age: int, size: float, level: float, pace: Any, now: View, last: View
) -> tuple[Any, ...]:
    """The inputs that all coordinates share. `pace` is that of the last pass."""
    dim, tight, flipped, near = len(now.p), 0.0, 0.0, 0.0
    for i in range(dim):
        tight += 1 - now.derivative[i]
        flipped += now.derivative[i] != last.derivative[i]
        near += 1 / (1 + now.ahead[i])
    return (
        np.log(max(level, 1e-8)) / 6,
        squash(np.log(size / pace.size), INPUT_BOUND) if age else 0.0,
        np.log(pace.share) / 3 if age else 0.0,
        np.sqrt(flipped / dim) if age else 0.0,
        np.sqrt(near / dim),
        tight / dim,
        squash(5 * (tight - n) / n, 2.0),
        soft_log(n / 50),
        1 / (age + 1),
    )


@inner
def describe(n: int, age: int, first: int, count: int, now: View, last: View, out: NDArray) -> None:
    """Write the own inputs of `count` coordinates from `first`, but for the network's notes."""
    known, at = min(age, 1), slice(first, first + count)
    side, unit, slope, was = now.side[at], now.unit[at], now.derivative[at], last.derivative[at]
    for k in range(count):
        out[0, k], out[1, k], out[2, k] = first + k >= n, slope[k], known * (slope[k] - was[k])
    secant, last_side = last.secant[at], last.side[at]
    for k in range(count):
        out[3, k], out[4, k] = known * secant[k], known * side[k] * last_side[k]
    for row, distance in ((5, now.ahead[at]), (7, now.behind[at])):
        for k in range(count):
            out[row, k], out[row + 1, k] = soft_log(distance[k]), 1 / (1 + np.float32(distance[k]))
    p, last_p, r, last_r = now.p[at], last.p[at], now.r[at], last.r[at]
    for k in range(count):
        out[9, k] = _signed(side[k] * r[k], unit[k])
    for k in range(count):
        out[10, k] = _signed(known * side[k] * last_r[k], unit[k])
    for k in range(count):
        out[11, k] = _signed(known * side[k] * (p[k] - last_p[k]), 4 * unit[k])


@inline
def _signed(value: float, unit: float) -> float:
    """squash(value/unit), with one division."""
    return value / (unit + abs(value) * (1 / INPUT_BOUND))


@inner
def _mean(values: NDArray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / max(len(values), 1)
