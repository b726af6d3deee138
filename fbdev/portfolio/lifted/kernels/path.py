"""A slow, sure way to a good start, for the problems on which Newton steps go round in circles.

r is piecewise smooth, and monotone. So the points at which it is (1 − t) times its present value
form a path to the answer, and the exact Newton step is that path's tangent (Katzenelson, 1965).
Each step here follows it past the next kink, and on for as long as that does no harm.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.lifted.kernels.caps import second_half
from fbdev.portfolio.lifted.kernels.metric import refresh
from fbdev.portfolio.lifted.kernels.workspace import (
    AHEAD,
    BEHIND,
    CHANGE,
    DERIVATIVE,
    FIRST,
    FORCE,
    GAP,
    LAST_GAP,
    MOVE,
    RHO,
    SECANT,
    SECOND,
    SIDE,
    WEIGHT,
)
from fbdev.portfolio.model.kernels.data import Data, aversion

# For the assets and the rows, taken in turn to keep the system regular. A low one reaches far, but
# two low ones leave the step inexact.
FLOORS = ((1e-7, 1e-7), (1e-3, 1e-9), (1e-6, 1e-6), (1e-9, 1e-3))
RISE = 1e-3  # the share by which a step may raise the residual, to get past a kink
STRAY = 0.3  # and by which r may leave the path


@inner
def exact_slopes(n: int, passes: int, w: NDArray) -> None:
    asset, row = FLOORS[passes % len(FLOORS)]
    for i in range(w.shape[1]):
        d = w[DERIVATIVE, i]
        w[SECANT, i], w[SIDE, i] = d * (1 - asset) if i < n else max(d, row), w[SECOND, i]


@inner
def follow(data: Data, prices: NDArray, error: float, w: NDArray) -> None:
    """Move w₁ and g along MOVE and CHANGE, by bisection on the share of the step."""
    blas.put(1.0, w[FIRST], w[AHEAD])
    blas.put(1.0, w[FORCE], w[BEHIND])
    blas.put(1.0, w[GAP], w[LAST_GAP])
    share, low, high, slope = 1.0, 0.0, 1.0, _slope(w)
    for _ in range(80):
        for i in range(w.shape[1]):
            w[FIRST, i] = w[AHEAD, i] + share * w[MOVE, i]
            w[FORCE, i] = w[BEHIND, i] + share * w[CHANGE, i]
        rise, off = second_half(data, prices, w) / error - 1, 0.0
        for i in range(w.shape[1]):
            off += (w[WEIGHT, i] * (w[GAP, i] - (1 - share) * w[LAST_GAP, i])) ** 2
        strain = max(rise / RISE, np.sqrt(off) / (STRAY * error), (1 - _slope(w) / slope) / 1.1)
        if strain <= 1 and (share == 1 or strain > 0.8):
            break
        low, high = (share, high) if strain <= 1 else (low, share)
        share = (low + high) / 2 if low else high / 4
    refresh(data, aversion(data, prices), w)


@inner
def _slope(w: NDArray) -> float:
    """⟨r, Δy⟩. It rises along the step, and beyond its zero the step leads away from the answer."""
    total = 0.0
    for i in range(w.shape[1]):
        total += w[GAP, i] * (w[RHO, i] * w[MOVE, i] + w[CHANGE, i])
    return total
