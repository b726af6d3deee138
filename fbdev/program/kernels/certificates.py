"""When a run may stop: at a solution, or with a proof that there is none.

All sizes are in the metric that the data gave, which no policy can change. Without a solution the
iterates drift without end, and the direction of the drift is the proof.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.program.kernels.data import Data, Point
from fbdev.program.kernels.matrix import multiply, subtract_transposed
from fbdev.program.kernels.pieces import ABOVE, BELOW, LOWER, UPPER, clip, prox
from fbdev.support.constants import ROUNDING

SMALLEST, LARGEST = 1e-3, 1e3  # shares of the data's size: see `Sizes`
# A row at a limit is also held to OWN times that limit, so that a large one elsewhere cannot hide
# it; but at most STRICTEST times more tightly, which rounding still allows.
OWN, STRICTEST = 1e2, 1e4
TINY = 1e-300
RADIUS = 1e8  # A proof must rule out every solution within this many times the data's size,
MARGIN = 1e-8  # and by more than this share of that size, which is not rounding.


class Sizes(NamedTuple):
    """A residual is measured against the point's values or multipliers, within these limits.

    The answer may be 0, and a point that drifts off must not make its own residual look small.
    """

    data: Any  # how hard the data pulls at x = 0. It is 0 only if that is a solution.
    least_value: Any
    least_multiplier: Any
    most: Any


@inner
def measure(data: Data, root: NDArray) -> Sizes:
    pieces, total, move, linear, slope = data.pieces, 0.0, 0.0, 0.0, 0.0
    for i in range(len(root)):
        away = root[i] * abs(prox(pieces, i, 0.0, 1 / root[i] ** 2))
        total, move = total + away**2, max(move, away)
        steepest = max(pieces[BELOW, i], pieces[ABOVE, i])
        slope = max(slope, steepest / root[i] if steepest < np.inf else 0.0)
    for i in range(len(data.q)):
        total, linear = total + (data.q[i] / root[i]) ** 2, max(linear, abs(data.q[i]) / root[i])
    size = np.sqrt(total)
    # Values and multipliers each have their own data, so a poor metric cannot loosen either test.
    noise, least = ROUNDING * size, SMALLEST * size / np.sqrt(len(root)) + TINY
    value = min(least, move) if move > noise else least
    multiplier = min(least, SMALLEST * slope) if slope > noise else least
    return Sizes(size, value, linear if linear > noise else multiplier, LARGEST * size + TINY)


@inner
def residual(data: Data, root: NDArray, sizes: Sizes, point: Point, defect: NDArray) -> float:
    """The larger of the relative primal and dual residuals of J₂'s point. `root` is √ρ."""
    n, pieces = len(data.q), data.pieces
    primal = dual = values = multipliers = total = 0.0
    for i in range(len(root)):
        values = max(values, root[i] * abs(point.w[i]))
        multipliers = max(multipliers, abs(point.multiplier[i]) / root[i])
        total += defect[i]
    for i in range(n):
        dual = max(dual, abs(defect[i]) / root[i])
    values = clip(values, sizes.least_value, sizes.most)
    for i in range(n, len(root)):
        w, own = point.w[i], root[i] * abs(point.w[i])
        at_limit = ((w == pieces[LOWER, i]) | (w == pieces[UPPER, i])) & (own > ROUNDING * values)
        against = clip(OWN * own, values / STRICTEST, values) if at_limit else values
        primal = max(primal, root[i] * abs(defect[i]) / against)
    if not np.isfinite(total):  # `max` may pass over a NaN.
        return np.inf
    return max(primal, dual / clip(multipliers, sizes.least_multiplier, sizes.most))


@inner
def is_infeasible(data: Data, root: NDArray, size: float, drift: Point, proof: NDArray) -> bool:
    """Farkas: weights y on the limits, with yᵀw = 0 for every w = (x, Ax) but < 0 within them."""
    n, pieces, weight, support, leak = len(data.q), data.pieces, 0.0, 0.0, 0.0
    blas.fill(0.0, proof[:n])
    for i in range(n, len(root)):
        y = drift.multiplier[i]
        proof[i] = y if np.isfinite(pieces[UPPER if y > 0 else LOWER, i]) else 0.0
    subtract_transposed(data.A, proof[n:], proof[:n])
    for i in range(len(root)):
        limit, share = pieces[UPPER if proof[i] > 0 else LOWER, i], abs(proof[i]) / root[i]
        if np.isfinite(limit):
            weight, support = weight + share, support + proof[i] * limit
        else:
            leak, proof[i] = leak + share, 0.0
    return -support > size * (RADIUS * leak + MARGIN * weight / np.sqrt(len(root)))


@inner
def is_unbounded(data: Data, root: NDArray, size: float, drift: Point, proof: NDArray) -> bool:
    """A direction in which the objective falls, and that neither P nor any piece ever stops."""
    n, pieces, length, slope, leak = len(data.q), data.pieces, 0.0, 0.0, 0.0
    for i in range(n):
        proof[i] = -data.diagonal[i] * drift.w[i]
        slope += data.q[i] * drift.w[i]
    subtract_transposed(data.P, drift.w[:n], proof[:n])
    for i in range(n):  # Where P is soft beside the metric, a solution may lie that much further.
        softer = root[i] ** 2 / data.diagonal[i] if data.diagonal[i] else 1.0
        leak += abs(proof[i]) / root[i] * max(softer, 1.0)
    blas.put(1.0, drift.w, proof[:n])
    multiply(data.A, proof[:n], proof[n:])
    for i in range(len(root)):
        move = abs(proof[i])
        rise, limit = (ABOVE, UPPER) if proof[i] > 0 else (BELOW, LOWER)
        if np.isfinite(pieces[limit, i]) or pieces[rise, i] == np.inf:
            leak += root[i] * move
        else:
            length, slope = length + root[i] * move, slope + pieces[rise, i] * move
    return -slope > size * (RADIUS * leak + MARGIN * length / np.sqrt(len(root)))
