"""The linear system behind every resolvent of a quadratic with rows, and every Newton step:

    (weight·H + diag(diagonal))·x + Bᵀm = f,    Bx − diag(compliance)·m = b.

An infinite diagonal entry takes its x out of the system, and an infinite compliance its row. The
work is that of what is left. Without H it is linear in the length of x: with a low-rank matrix's
factors among the rows, and a compliance of 1 for them, this is Woodbury's identity.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.cholesky import backward, cholesky, clear, forward
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.tiles import ROWS, gram, padded, stride

DIAGONAL, F, ROOT, PACKED = range(4)  # the rows of `long`
COMPLIANCE, B, MULTIPLIERS = range(3)  # and of `short`
FREE, ACTIVE, OFFSET = range(-3, 0)  # the last entries of `kept`


class Saddle(NamedTuple):
    """Write `rows`, DIAGONAL and COMPLIANCE, and factorise. Then write F and B, and solve."""

    rows: NDArray
    long: NDArray
    short: NDArray
    kept: NDArray  # the positions of the free x, then of the active rows; and three sizes
    factor: NDArray  # [U | W], with W = U⁻ᵀBᵀ. Without H, only W
    schur: NDArray


@allocating
def new_saddle(size: int, rows: int, dense: bool) -> Saddle:
    tall, wide = padded(size, ROWS), rows + 8
    return Saddle(
        np.empty((rows, size)),
        np.empty((4, size)),
        np.empty((3, rows)),
        np.empty(size + rows + 3, np.uint32),
        np.empty((tall, stride(wide + tall * dense, 8))),
        np.empty((padded(rows, ROWS), stride(rows, 8))),
    )


@inner
def factorise(system: Saddle, weight: float, H: NDArray) -> bool:
    """Say whether it worked. With a weight of 0, H is not read."""
    rows, long, short, kept, U, S = system
    k = _list_finite(long[DIAGONAL], kept)
    q = _list_finite(short[COMPLIANCE], kept[k:])
    free, active, offset = kept[:k], kept[k : k + q], padded(k, ROWS) if weight else 0
    kept[FREE], kept[ACTIVE], kept[OFFSET] = k, q, offset
    if weight:
        clear(U, k, offset + q)
    for a in range(k):
        i, root = free[a], 1.0
        if weight:
            source, target, others = H[i], U[a, a:k], free[a:]
            for c in range(len(others)):
                target[c] = weight * source[others[c]]
            target[0] += long[DIAGONAL, i]
        else:
            root = long[ROOT, a] = 1 / np.sqrt(long[DIAGONAL, i])
            blas.fill(0.0, U[a, q : padded(q, 8)])
        target = U[a, offset : offset + q]
        for c in range(q):
            target[c] = root * rows[active[c], i]
    if weight and not cholesky(U, k, offset + q):
        return False

    gram(U, k, offset, q, S)
    for c in range(padded(q, ROWS)):
        blas.fill(0.0, S[c, q:])
        # Rows may repeat each other, so the diagonal gets a little more than rounding noise.
        S[c, c] = S[c, c] * (1 + 1e-14) + short[COMPLIANCE, active[c]] if c < q else 1.0
    return cholesky(S, q, q)


@inner
def solve(system: Saddle) -> None:
    """F becomes x, and B becomes m. What is out of the system becomes 0."""
    _, long, short, kept, U, S = system
    k, q, offset = np.int64(kept[FREE]), np.int64(kept[ACTIVE]), np.int64(kept[OFFSET])
    free, active, x, m = kept[:k], kept[k : k + q], long[PACKED, :k], short[MULTIPLIERS, :q]
    for a in range(k):
        x[a] = long[F, free[a]] * (1.0 if offset else long[ROOT, a])
    for c in range(q):
        m[c] = -short[B, active[c]]
    if offset:
        forward(U, x)
    for a in range(k):
        blas.add(x[a], U[a, offset:], m)
    forward(S, m)
    backward(S, m)
    for a in range(k):
        x[a] -= blas.dot(m, U[a, offset:])
    if offset:
        backward(U, x)
    blas.fill(0.0, long[F])
    blas.fill(0.0, short[B])
    for a in range(k):
        long[F, free[a]] = x[a] * (1.0 if offset else long[ROOT, a])
    for c in range(q):
        short[B, active[c]] = m[c]


@inner
def _list_finite(values: NDArray, out: NDArray) -> int:
    count = 0
    for i in range(len(values)):
        out[count] = i
        count += values[i] != np.inf
    return count
