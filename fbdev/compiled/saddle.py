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
from fbdev.compiled.cholesky import backward, cholesky, forward, pad
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.tiles import ROWS, add_gram, padded, stride, zero

DIAGONAL, F, ROOT, PACKED = range(4)  # the rows of `long`
COMPLIANCE, B, MULTIPLIERS = range(3)  # and of `short`
FREE, ACTIVE, DENSE = range(-3, 0)  # the last entries of `kept`
CHUNK = 48  # entries of x whose columns of B are in the cache together


class Saddle(NamedTuple):
    """Write `rows`, DIAGONAL and COMPLIANCE, and factorise. Then write F and B, and solve."""

    rows: NDArray
    long: NDArray
    short: NDArray
    kept: NDArray  # where the free x are, then the active rows; their counts; whether H is used
    factor: NDArray  # [U | W], with W = U⁻ᵀBᵀ. Without H, a chunk of W
    schur: NDArray


@allocating
def new_saddle(size: int, rows: int, dense: bool) -> Saddle:
    tall, wide = padded(size, ROWS) if dense else min(size, CHUNK), rows + 8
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
    _, long, short, kept, _, S = system
    k = _list_finite(long[DIAGONAL], kept)
    q = _list_finite(short[COMPLIANCE], kept[k:])
    free, active = kept[:k], kept[k : k + q]
    kept[FREE], kept[ACTIVE], kept[DENSE] = k, q, weight != 0
    for c in range(padded(q, ROWS)):
        blas.fill(0.0, S[c])
    if not weight:
        _eliminate_diagonal(system, free, active)
    elif not _eliminate_dense(system, free, active, weight, H):
        return False
    for c in range(padded(q, ROWS)):
        blas.fill(0.0, S[c, q:])
        # Rows may repeat each other, so the diagonal gets a little more than rounding noise.
        S[c, c] = S[c, c] * (1 + 1e-14) + short[COMPLIANCE, active[c]] if c < q else 1.0
    return cholesky(S, q, q)


@inner
def _eliminate_dense(
    system: Saddle, free: NDArray, active: NDArray, weight: float, H: NDArray
) -> bool:
    U, k, q, offset = system.factor, len(free), len(active), padded(len(free), ROWS)
    pad(U, k, offset + q)
    _gather(weight, H, free, U)
    for a in range(k):
        U[a, a] += system.long[DIAGONAL, free[a]]
    for c in range(q):
        row = system.rows[active[c]]
        for a in range(k):
            U[a, offset + c] = row[free[a]]
    if not cholesky(U, k, offset + q):
        return False
    add_gram(U, k, offset, q, system.schur)
    return True


@inner
def _gather(weight: float, H: NDArray, free: NDArray, out: NDArray) -> None:
    """The upper triangle of weight·H[free, free], four rows at a time. The last may repeat."""
    last = len(free) - 1
    for a in range(0, len(free), 4):
        b, c, d, others = min(a + 1, last), min(a + 2, last), min(a + 3, last), free[a:]
        p, q, r, s = H[free[a]], H[free[b]], H[free[c]], H[free[d]]
        e, f, g, h = out[a, a:], out[b, a:], out[c, a:], out[d, a:]
        for k in range(len(others)):
            i = others[k]
            e[k], f[k], g[k], h[k] = weight * p[i], weight * q[i], weight * r[i], weight * s[i]


@inner
def _eliminate_diagonal(system: Saddle, free: NDArray, active: NDArray) -> None:
    W, roots, q = system.factor, system.long[ROOT], len(active)
    for i in range(len(roots)):
        roots[i] = 1 / np.sqrt(system.long[DIAGONAL, i])
    for top in range(0, len(free) if q else 0, CHUNK):
        chunk = free[top : top + CHUNK]
        for a in range(len(chunk)):
            zero(W[a], padded(q, 8) - 8)
        for c in range(q):
            row = system.rows[active[c]]
            for a in range(len(chunk)):
                W[a, c] = roots[chunk[a]] * row[chunk[a]]
        add_gram(W, len(chunk), 0, q, system.schur)


@inner
def solve(system: Saddle) -> None:
    """F becomes x, and B becomes m. What is out of the system becomes 0."""
    short, kept = system.short, system.kept
    k, q = np.int64(kept[FREE]), np.int64(kept[ACTIVE])
    active, m = kept[k : k + q], short[MULTIPLIERS, :q]
    for c in range(q):
        m[c] = -short[B, active[c]]
    if kept[DENSE]:
        _solve_dense(system, kept[:k], m)
    else:
        _solve_diagonal(system, active, m)
    blas.fill(0.0, short[B])
    for c in range(q):
        short[B, active[c]] = m[c]


@inner
def _solve_dense(system: Saddle, free: NDArray, m: NDArray) -> None:
    U, f, x = system.factor, system.long[F], system.long[PACKED, : len(free)]
    offset = padded(len(free), ROWS)
    for a in range(len(x)):
        x[a] = f[free[a]]
    forward(U, x)
    for c in range(len(m)):
        m[c] += blas.dot(x, U[:, offset + c])
    forward(system.schur, m)
    backward(system.schur, m)
    for c in range(len(m)):
        blas.add(-m[c], U[:, offset + c], x)
    backward(U, x)
    blas.fill(0.0, f)
    for a in range(len(x)):
        f[free[a]] = x[a]


@inner
def _solve_diagonal(system: Saddle, active: NDArray, m: NDArray) -> None:
    f, roots, x = system.long[F], system.long[ROOT], system.long[PACKED]
    for i in range(len(x)):
        x[i] = f[i] * roots[i] ** 2 if roots[i] else 0.0
    for c in range(len(m)):
        m[c] += blas.dot(x, system.rows[active[c]])
    forward(system.schur, m)
    backward(system.schur, m)
    for c in range(len(m)):
        blas.add(-m[c], system.rows[active[c]], f)
    for i in range(len(x)):
        f[i] = f[i] * roots[i] ** 2 if roots[i] else 0.0


@inner
def _list_finite(values: NDArray, out: NDArray) -> int:
    count = 0
    for i in range(len(values)):
        out[count] = i
        count += values[i] != np.inf
    return count
