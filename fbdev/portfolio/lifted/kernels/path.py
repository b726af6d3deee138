"""A slow, sure way to a good start, for the problems on which Newton steps go round in circles.

r is piecewise smooth, and monotone. So the points at which it is (1 − t) times its present value
form a path to the answer, and the exact Newton step is that path's tangent (Katzenelson, 1965).
Each step here follows it past the next kink, and on for as long as that does no harm.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.portfolio.lifted.kernels.caps import finish_pass
from fbdev.portfolio.lifted.kernels.quadratic import recompute
from fbdev.portfolio.lifted.kernels.state import Metric, Pass, Step, vector
from fbdev.portfolio.model.kernels.data import Data, aversion

# For the assets and the rows, taken in turn to keep the system regular. A low one reaches far, but
# two low ones leave the step inexact.
FLOORS = ((1e-7, 1e-7), (1e-3, 1e-9), (1e-6, 1e-6), (1e-9, 1e-3))
RISE = 1e-3  # the share by which a step may raise the residual, to get past a kink
STRAY = 0.3  # and by which r may leave the path
OVERSHOOT = 1.1  # times the way to the zero of `_slope`: the farthest that a step may go
NEARLY = 0.8  # A step that uses this share of one of those allowances is long enough.


class Origin(NamedTuple):
    """The pass from which a step is tried."""

    first: NDArray
    gradient: NDArray
    residual: NDArray


@allocating
def new(dim: int) -> Origin:
    return Origin(vector(dim), vector(dim), vector(dim))


@inner
def exact_slopes(n: int, passes: int, now: Pass, step: Step) -> None:
    """Take J₂'s derivative for the step's slopes, with a small floor."""
    asset, row = FLOORS[passes % len(FLOORS)]
    for i in range(len(step.slope)):
        d = now.derivative[i]
        step.slope[i], step.side[i] = d * (1 - asset) if i < n else max(d, row), now.second[i]


@inner
def follow(
    data: Data,
    prices: NDArray,
    error: float,
    linear: NDArray,
    metric: Metric,
    now: Pass,
    step: Step,
    origin: Origin,
) -> None:
    """Move w₁ and g along the step as far as the allowances go, by bisection on its share."""
    blas.put(1.0, now.first, origin.first)
    blas.put(1.0, now.gradient, origin.gradient)
    blas.put(1.0, now.residual, origin.residual)
    r, share, low, high = now.residual, 1.0, 0.0, 1.0
    first_slope = _slope(r, metric.rho, step)
    for _ in range(80):
        for i in range(len(r)):
            now.first[i] = origin.first[i] + share * step.first[i]
            now.gradient[i] = origin.gradient[i] + share * step.gradient[i]
        rise, off_path = finish_pass(data, prices, metric, now) / error - 1, 0.0
        for i in range(len(r)):
            off_path += (metric.weight[i] * (r[i] - (1 - share) * origin.residual[i])) ** 2
        way = 1 - _slope(r, metric.rho, step) / first_slope
        used = max(rise / RISE, np.sqrt(off_path) / (STRAY * error), way / OVERSHOOT)
        if used <= 1 and (share == 1 or used > NEARLY):
            break
        low, high = (share, high) if used <= 1 else (low, share)
        share = (low + high) / 2 if low else high / 4
    recompute(data, aversion(data, prices), linear, now)


@inner
def _slope(r: NDArray, rho: NDArray, step: Step) -> float:
    """⟨r, Δy⟩. It rises along the step, and beyond its zero the step leads away from the answer."""
    total = 0.0
    for i in range(len(r)):
        total += r[i] * (rho[i] * step.first[i] + step.gradient[i])
    return total
