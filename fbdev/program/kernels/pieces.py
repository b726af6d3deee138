"""The function of one coordinate that every term comes down to, and its resolvent.

A piece is 0 on [LOW, HIGH]. It rises with the slope BELOW to the left of that and ABOVE to the
right, and is infinite outside [LOWER, UPPER]. Its two corners are parabolas with the curvature
1/SOFTNESS, so they are sharp at a softness of 0. `pieces` has these rows, and a column for each
coordinate. A side that never rises has its corner at infinity and a slope of 0.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.jit import inline, inner

LOW, HIGH, BELOW, ABOVE, SOFTNESS, LOWER, UPPER = range(7)
NOTHING = np.array([-np.inf, np.inf, 0, 0, 0, -np.inf, np.inf])
KINKS = 6  # of the resolvent: the two ends of each corner, and the two bounds


@inline
def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@inline
def unbounded_prox(pieces: NDArray, i: int, p: float, step: float) -> float:
    """The resolvent of step·piece without its bounds. At a sharp corner it is exactly there."""
    flat, softness = clip(p, pieces[LOW, i], pieces[HIGH, i]), pieces[SOFTNESS, i]
    rounded = flat + (p - flat) * softness / (step + softness)
    return clip(rounded, p - step * pieces[ABOVE, i], p + step * pieces[BELOW, i])


@inline
def prox(pieces: NDArray, i: int, p: float, step: float) -> float:
    return clip(unbounded_prox(pieces, i, p, step), pieces[LOWER, i], pieces[UPPER, i])


@inline
def derivative(pieces: NDArray, i: int, p: float, step: float) -> float:
    """Of `prox`, in p: 0 where it rests, 1 where it is straight, and between in a round corner."""
    low, high, softness = pieces[LOW, i], pieces[HIGH, i], pieces[SOFTNESS, i]
    left = (p <= low) & (p > low - (step + softness) * pieces[BELOW, i])
    right = (p >= high) & (p < high + (step + softness) * pieces[ABOVE, i])
    x = unbounded_prox(pieces, i, p, step)
    inside = (pieces[LOWER, i] < x) & (x < pieces[UPPER, i])
    return inside * (softness / (step + softness) if left | right else 1.0)


@inner
def find_kinks(pieces: NDArray, steps: NDArray, kinks: NDArray) -> None:
    """Write the points p at which `derivative` jumps, (KINKS, dim). The others are infinite."""
    for i in range(len(steps)):
        low, high, reach = pieces[LOW, i], pieces[HIGH, i], steps[i] + pieces[SOFTNESS, i]
        first = pieces[LOWER, i] + steps[i] * _slope(pieces, i, pieces[LOWER, i], 1)
        last = pieces[UPPER, i] + steps[i] * _slope(pieces, i, pieces[UPPER, i], -1)
        corners = low - reach * pieces[BELOW, i], low, high, high + reach * pieces[ABOVE, i]
        for c in range(4):
            joined = low == high and 0 < c < 3
            kinks[c, i] = corners[c] if first < corners[c] < last and not joined else np.inf
        moves = pieces[LOWER, i] < pieces[UPPER, i]
        kinks[4, i] = first if moves and np.isfinite(first) else np.inf
        kinks[5, i] = last if moves and np.isfinite(last) else np.inf


@inline
def _slope(pieces: NDArray, i: int, x: float, side: int) -> float:
    """Of the piece without its bounds, just to the right (1) or left (−1) of x; 0 at infinity."""
    under, over, softness = pieces[LOW, i] - x, x - pieces[HIGH, i], pieces[SOFTNESS, i]
    if not np.isfinite(x):
        return 0.0
    if over > 0 or (over == 0 and side > 0):
        return min(over / softness, pieces[ABOVE, i]) if softness else pieces[ABOVE, i]
    if under > 0 or (under == 0 and side < 0):
        return -min(under / softness, pieces[BELOW, i]) if softness else -pieces[BELOW, i]
    return 0.0
