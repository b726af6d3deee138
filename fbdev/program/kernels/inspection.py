"""Checks of a program's numbers, in one pass each. Python finds the words for what they find."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.cholesky import cholesky, pad
from fbdev.compiled.jit import kernel
from fbdev.compiled.tiles import ROWS, padded, stride
from fbdev.program.kernels import ldl
from fbdev.program.kernels.pieces import ABOVE, BELOW, HIGH, LOW, LOWER, SOFTNESS, UPPER

SOUND, ASYMMETRIC, INDEFINITE = range(3)
# Beside a unit diagonal, asymmetry of this size is the rounding of float32.
SKEW = 1e-5
NO_LIMIT = 0.999e20  # Other solvers and their files write 1e20, or more, for a limit that is none.


@kernel
def count_nonzero(values: NDArray) -> int:
    """−1 if one is not finite."""
    count, poison = 0, 0.0
    for i in range(len(values)):
        count, poison = count + (values[i] != 0), poison + 0 * values[i]
    return count if poison == 0 else -1


@kernel
def tidy_pieces(pieces: NDArray) -> tuple[bool, bool]:
    """Put sides that never rise in their one form. Say if all are valid, and if any has a kink.

    Equations and squares have none.
    """
    valid, kinked = True, False
    for piece in pieces:
        for i in range(piece.shape[1]):
            for lower, upper in (
                (piece[LOW, i], piece[HIGH, i]),
                (piece[LOWER, i], piece[UPPER, i]),
            ):
                valid &= (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
            valid &= (piece[BELOW, i] >= 0) & (piece[ABOVE, i] >= 0) & (piece[SOFTNESS, i] >= 0)
            for low, high in ((LOW, HIGH), (LOWER, UPPER)):
                if piece[low, i] <= -NO_LIMIT < piece[high, i]:
                    piece[low, i] = -np.inf
                if piece[low, i] < NO_LIMIT <= piece[high, i]:
                    piece[high, i] = np.inf
            flat = piece[SOFTNESS, i] == np.inf
            if piece[SOFTNESS, i] == 0:  # A sharp corner with no limit on its slope is a bound.
                if piece[BELOW, i] == np.inf:
                    piece[LOWER, i], piece[BELOW, i] = max(piece[LOWER, i], piece[LOW, i]), 0
                if piece[ABOVE, i] == np.inf:
                    piece[UPPER, i], piece[ABOVE, i] = min(piece[UPPER, i], piece[HIGH, i]), 0
                valid &= piece[LOWER, i] <= piece[UPPER, i]
            if flat or piece[BELOW, i] == 0 or piece[LOW, i] == -np.inf:
                piece[LOW, i], piece[BELOW, i] = -np.inf, 0
            if flat or piece[ABOVE, i] == 0 or piece[HIGH, i] == np.inf:
                piece[HIGH, i], piece[ABOVE, i] = np.inf, 0
            if flat:
                piece[SOFTNESS, i] = 0
            bounded = piece[LOWER, i] > -np.inf or piece[UPPER, i] < np.inf
            kinked |= bounded and piece[LOWER, i] < piece[UPPER, i]
            kinked |= 0 < piece[BELOW, i] + piece[ABOVE, i] < np.inf
    return valid, kinked


@kernel
def is_definite(fields: tuple[NDArray, ...], diagonal: NDArray) -> bool:
    """Whether a sparse matrix, given as the fields of its pattern, has only positive pivots."""
    pattern = ldl.Pattern(*fields)
    return ldl.factorise(pattern, diagonal, ldl.new_factor(pattern))


@kernel
def split_hessian(
    given: NDArray, others: NDArray, diagonal: NDArray, slack: float
) -> tuple[int, int]:
    """Write a batch of P as its diagonal and the rest. Give a fault, and the rest's nonzeros."""
    n, count = given.shape[1], 0
    U, scale = np.empty((padded(n, ROWS), stride(n + 8, 8))), np.empty(n)
    for b in range(len(given)):
        P, rest, skew, found = given[b], others[b], False, 0
        for i in range(n):
            diagonal[b, i] = P[i, i]
            scale[i] = 1 / np.sqrt(P[i, i]) if P[i, i] > 0 else 1e150
        pad(U, n, n)
        for i in range(n):
            U[i, i], rest[i, i] = 1 + slack if P[i, i] >= 0 else -1, 0
            for j in range(i + 1, n):
                mean, unit = (P[i, j] + P[j, i]) / 2, scale[i] * scale[j]
                rest[i, j], rest[j, i], U[i, j] = mean, mean, mean * unit
                skew |= abs(P[i, j] - mean) * unit > SKEW
                found += 2 * (mean != 0)
        if skew:
            return ASYMMETRIC, 0
        if not (cholesky(U, n, n) if found else diagonal[b].min() >= 0):
            return INDEFINITE, 0
        count = max(count, found)
    return SOUND, count
