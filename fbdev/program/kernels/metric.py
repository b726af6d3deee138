"""The metric ρ: a curvature for each coordinate, in the objective's units over its own squared.

It is made only from ratios that a change of units carries along, so √ρ·w has no units but the
objective's, and neither has anything that the solver decides from it. The one exception is
`USUAL`.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inline, inner
from fbdev.program.kernels.data import Data
from fbdev.program.kernels.matrix import multiply, squares_by_column, squares_by_row
from fbdev.program.kernels.pieces import ABOVE, BELOW, HIGH, LOW, LOWER, SOFTNESS, UPPER, clip
from fbdev.support.constants import ROUNDING

SPREADS = 30  # how many rows away from a variable with a scale others may still take theirs
# Limits such as 1e-9 and 1e12 often stand for none. Only their size tells them from real ones,
# so they are passed over if the program's lengths differ by more than this factor.
USUAL, DISCORD = (1e-6, 1e7), 1e6
STIFFEST = 1e5  # Limits or penalties that may never act raise the level by at most this factor.
BALANCES = 2  # sweeps that even out the columns of A
SPAN = 100.0  # A typical length is within this factor of the farthest that anything has to move.


@allocating
def choose_metric(data: Data) -> NDArray:
    n, dim = len(data.q), data.pieces.shape[1]
    slopes, curvatures = _own_scales(data)
    squared_slopes = squares_by_column(data.A, slopes[n:], n)
    curvature = squares_by_column(data.A, curvatures[n:], n)
    for i in range(n):
        squared_slopes[i] += slopes[i] + data.q[i] ** 2
        curvature[i] += curvatures[i] + data.diagonal[i]

    rho = np.zeros(dim)
    _seed(data, curvature, squared_slopes, rho)
    for _ in range(BALANCES):
        _balance(data, rho)
    # The shape is settled. Its level is the mean curvature, plus slopes over lengths.
    curved, slope, linear, convex = 0.0, 0.0, 0.0, True
    for i in range(n):
        curved, convex = curved + curvature[i] / rho[i] / n, convex and curvature[i] > 0
        slope, linear = slope + slopes[i] / rho[i] / n, linear + data.q[i] ** 2 / rho[i] / n
    pull = np.sqrt(slope + linear)
    length = _typical_length(data.pieces, rho, pull / curved if curved else 0.0)
    level = (curved + (pull / length if length else 0.0)) / 2
    kinks = _curvature_of_kinks(data, slopes, rho, length)
    level += min(kinks, STIFFEST * level) if linear and level else kinks
    level = min(level, STIFFEST * curved) if convex else level
    for i in range(n):
        rho[i] = curvature[i] / 2 + (level if level else 1.0) * rho[i]
    _follow_variables(data, rho)
    _fill_empty_rows(data, slopes, curvatures, rho)
    return rho


@allocating
def _curvature_of_kinks(data: Data, slopes: NDArray, rho: NDArray, length: float) -> float:
    """Many rows with kinks act as a curvature: their jumps of slope, over the spread of the kinks.

    That spread is seen from where the diagonal of P alone would put x.
    """
    n, pieces, jumps, squares, count = len(data.q), data.pieces, 0.0, 0.0, 0
    w = np.zeros(len(rho))
    for i in range(n):
        w[i] = -data.q[i] / data.diagonal[i] if data.diagonal[i] else 0.0
        w[i] = clip(w[i], pieces[LOWER, i], pieces[UPPER, i])
    multiply(data.A, w[:n], w[n:])
    for i in range(n, len(rho)):
        if slopes[i] and rho[i]:
            jumps, count = jumps + 2 * np.sqrt(slopes[i] / rho[i]), count + 1
            squares += rho[i] * min(abs(pieces[LOW, i] - w[i]), abs(pieces[HIGH, i] - w[i])) ** 2
    spread = max(np.sqrt(squares / max(count, 1)), length / SPAN) if squares else length
    return jumps / (n * spread) if spread else 0.0


@allocating
def _own_scales(data: Data) -> tuple[NDArray, NDArray]:
    """Each piece's squared slope, or its curvature if the slope has no limit."""
    pieces = data.pieces
    slopes, curvatures = np.zeros(pieces.shape[1]), np.zeros(pieces.shape[1])
    for i in range(len(slopes)):
        slope = (pieces[BELOW, i] + pieces[ABOVE, i]) / 2
        length = _corner_distance(pieces, i)
        if slope == np.inf or slope * pieces[SOFTNESS, i] > SPAN * length > 0:
            curvatures[i] = 1 / pieces[SOFTNESS, i]
        else:
            slopes[i] = slope**2
    return slopes, curvatures


@inline
def _corner_distance(pieces: NDArray, i: int) -> float:
    return max(pieces[LOW, i], -pieces[HIGH, i], 0.0)


@allocating
def _seed(data: Data, curvature: NDArray, squared_slopes: NDArray, rho: NDArray) -> None:
    """Give each coordinate a first ρ: from its curvature, a neighbour, a slope, or a limit."""
    n, pieces = len(data.q), data.pieces
    blas.put(1.0, curvature, rho[:n])
    for source in range(3):
        if _spread(data, rho):
            return
        energy = _energy(pieces, squared_slopes, rho)
        inverse_squares = np.zeros(len(rho))
        for i in range(len(rho)):
            length = _length(pieces, i)
            inverse_squares[i] = 1 / length**2 if length else 0.0
        from_rows = squares_by_column(data.A, inverse_squares[n:], n)
        for i in range(n):
            guesses = squared_slopes[i] / energy, (inverse_squares[i] + from_rows[i]) * energy
            rho[i] = rho[i] if rho[i] else guesses[source] if source < 2 else energy
    _follow_variables(data, rho)


@inner
def _energy(pieces: NDArray, squared_slopes: NDArray, rho: NDArray) -> float:
    """A typical change of the objective, among the coordinates that have a ρ."""
    total, count = 0.0, 0
    for i in range(len(rho)):
        if rho[i] and i < len(squared_slopes) and squared_slopes[i]:
            total, count = total + np.log(squared_slopes[i] / rho[i]), count + 1
        if rho[i] and _length(pieces, i):
            total, count = total + np.log(rho[i] * _length(pieces, i) ** 2), count + 1
    return np.exp(total / count) if count else 1.0


@allocating
def _spread(data: Data, rho: NDArray) -> bool:
    """Variables without a ρ take one from their rows. Say whether all have one."""
    n = len(data.q)
    for _ in range(SPREADS):
        _follow_variables(data, rho)
        missing = 0
        for i in range(n):
            missing += rho[i] == 0
        if not missing:
            return True
        from_rows, found = squares_by_column(data.A, rho[n:], n), 0
        for i in range(n):
            if rho[i] == 0 and from_rows[i]:
                rho[i], found = from_rows[i], found + 1
        if not found:
            break
    return False


@allocating
def _follow_variables(data: Data, rho: NDArray) -> None:
    """Give the rows the ρ at which they have unit length. A row without entries gets 0."""
    n = len(data.q)
    steps = np.empty(n)
    for i in range(n):
        steps[i] = 1 / rho[i] if rho[i] else 0.0
    squares = squares_by_row(data.A, steps, len(rho) - n)
    for j in range(len(squares)):
        rho[n + j] = 1 / squares[j] if squares[j] else 0.0


@allocating
def _balance(data: Data, rho: NDArray) -> None:
    """Move the columns of A halfway to one length, as Sinkhorn and Knopp's iteration would."""
    n = len(data.q)
    columns, total, used = squares_by_column(data.A, rho[n:], n), 0.0, 0
    for i in range(n):
        total, used = total + columns[i] / rho[i], used + (columns[i] > 0)
    for i in range(n):
        if columns[i]:
            rho[i] *= np.sqrt(columns[i] / rho[i] * used / total)
    _follow_variables(data, rho)


@inline
def _length(pieces: NDArray, i: int) -> float:
    """The distance from 0 to the piece's nearest corner or bound that lies elsewhere, or 0."""
    nearest = np.inf
    for row in (LOW, HIGH, LOWER, UPPER):
        nearest = min(nearest, abs(pieces[row, i]) if pieces[row, i] else np.inf)
    return nearest if nearest < np.inf else 0.0


@allocating
def _typical_length(pieces: NDArray, rho: NDArray, free_move: float) -> float:
    """The median of `_length` in the metric, over the coordinates that have one; else 0.

    `free_move` is how far the curvature alone would let x go, or 0.
    """
    lengths, usual = np.empty(len(rho)), free_move > 0
    shortest, longest = free_move if usual else np.inf, free_move
    for i in range(len(rho)):
        lengths[i] = np.sqrt(rho[i]) * _length(pieces, i)
        if lengths[i]:
            shortest, longest = min(shortest, lengths[i]), max(longest, lengths[i])
            usual |= _is_usual(pieces, i)
    doubtful, longest, needed, count = usual and longest > DISCORD * shortest, 0.0, 0.0, 0
    for i in range(len(rho)):
        if doubtful and not _is_usual(pieces, i):
            lengths[i] = 0.0
        else:
            longest, needed = (
                max(longest, lengths[i]),
                max(needed, np.sqrt(rho[i]) * _away(pieces, i)),
            )
    for i in range(len(rho)):
        lengths[count] = lengths[i]
        count += lengths[i] > ROUNDING * longest
    median = _median(lengths[:count]) if count else 0.0
    return clip(median, needed / SPAN, needed * SPAN) if needed > ROUNDING * longest else median


@inline
def _is_usual(pieces: NDArray, i: int) -> bool:
    """A large limit that 0 does not meet is real."""
    length = _length(pieces, i)
    return length > USUAL[0] and (length < USUAL[1] or _away(pieces, i) > 0)


@inner
def _median(values: NDArray) -> float:
    """Hoare's selection, which reorders `values`. NumPy's takes seconds to compile."""
    first, last, middle = 0, len(values) - 1, len(values) // 2
    while first < last:
        pivot, i, j = values[middle], first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j], i, j = values[j], values[i], i + 1, j - 1
        first, last = (i if j < middle else first), (j if middle < i else last)
    return values[middle]


@inner
def _fill_empty_rows(data: Data, slopes: NDArray, curvatures: NDArray, rho: NDArray) -> None:
    """A row of zeros has only its own piece to take units from.

    A limit that is rounding beside the program's others is no unit, so that 0 ≤ −1e-17 passes.
    """
    pieces, energy, longest, empty = data.pieces, 0.0, 0.0, False
    for i in range(len(rho)):
        empty |= rho[i] == 0
    if not empty:
        return
    for i in range(len(rho)):
        energy += rho[i] * _away(pieces, i) ** 2
        energy += data.q[i] ** 2 / rho[i] if i < len(data.q) else 0.0
        longest = max(longest, _length(pieces, i) if rho[i] else 0.0)
    energy, longest = energy / len(rho) if energy else 1.0, longest if longest else 1.0
    for i in range(len(rho)):
        length = _away(pieces, i) if _away(pieces, i) else _length(pieces, i)
        if rho[i] == 0 and length > ROUNDING * longest:
            rho[i] = energy / length**2
        elif rho[i] == 0:
            own = curvatures[i] + slopes[i] / energy
            rho[i] = own if own else energy / longest**2


@inline
def _away(pieces: NDArray, i: int) -> float:
    """How far 0 is from the piece's bounds, or from where it is flat."""
    return max(_corner_distance(pieces, i), pieces[LOWER, i], -pieces[UPPER, i])
