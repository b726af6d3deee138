"""The Cholesky factor U of A = UᵀU, and solves with it: most of the time of a dense portfolio.

Both take four rows in a pass, and leave the large blocks to BLAS's products. That is up to twice
as fast as LAPACK's own routines, whose locks and short loops dominate at these sizes.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner

BLOCKS = (192, 48, 12, 4)  # rows that the factorisation brings up to date together, nested
PANEL = 512  # rows that a solve takes before one threaded product


@inner
def cholesky(A: NDArray) -> bool:
    """Factorise the upper triangle in place, and say whether A was positive definite."""
    n = len(A)
    tail = n - n % 4
    for top in range(0, n, 4):
        first = 0
        for rows in BLOCKS:
            if top % rows == 0 and top > first:
                blas.eliminate(A, first, top, min(top + rows, n))
            first = top - top % rows
        if top < tail:
            _finish_four(A, top)
    for i in range(tail, n):
        for k in range(tail, i):
            blas.add(-A[k, i], A[k, i:], A[i, i:])
        blas.put(1 / np.sqrt(A[i, i]), A[i, i:], A[i, i:])
    return bool(0 < A[-1, -1] < np.inf)  # An earlier bad pivot leaves NaN in all later rows.


@inner
def _finish_four(A: NDArray, i: int) -> None:
    """Four rows from which all earlier ones have been eliminated."""
    p, q, r, s = A[i, i:], A[i + 1, i:], A[i + 2, i:], A[i + 3, i:]
    a = np.reciprocal(np.sqrt(p[0]))
    pq, pr, ps = a * p[1], a * p[2], a * p[3]
    b = np.reciprocal(np.sqrt(q[1] - pq * pq))
    qr, qs = b * (q[2] - pq * pr), b * (q[3] - pq * ps)
    c = np.reciprocal(np.sqrt(r[2] - pr * pr - qr * qr))
    rs = c * (r[3] - pr * ps - qr * qs)
    d = np.reciprocal(np.sqrt(s[3] - ps * ps - qs * qs - rs * rs))
    for k in range(len(p)):  # This also fills a few entries below the diagonal, which no one reads.
        first = a * p[k]
        second = b * (q[k] - pq * first)
        third = c * (r[k] - pr * first - qr * second)
        p[k], q[k], r[k] = first, second, third
        s[k] = d * (s[k] - ps * first - qs * second - rs * third)


@inner
def cholesky_solve(U: NDArray, x: NDArray) -> None:
    """x ← (UᵀU)⁻¹x."""
    n = len(U)
    last = (n - 1) // PANEL * PANEL
    for top in range(0, last, PANEL):
        end = top + PANEL
        _forward(U, x, top, end)
        blas.add_transposed_product(-1.0, U[top:end, end:], x[top:], x[end:])
    _forward(U, x, last, n)
    _backward(U, x, last, n)
    for top in range(last - PANEL, -1, -PANEL):
        end = top + PANEL
        blas.add_product(-1.0, U[top:end, end:], x[end:], x[top:])
        _backward(U, x, top, end)


@inner
def _forward(U: NDArray, x: NDArray, top: int, end: int) -> None:
    """Solve with the transpose of the diagonal block from `top` to `end`."""
    tail = end - (end - top) % 4
    for i in range(top, tail, 4):
        p, q, r, s = U[i, i:end], U[i + 1, i:end], U[i + 2, i:end], U[i + 3, i:end]
        a = x[i] / p[0]
        b = (x[i + 1] - a * p[1]) / q[1]
        c = (x[i + 2] - a * p[2] - b * q[2]) / r[2]
        d = (x[i + 3] - a * p[3] - b * q[3] - c * r[3]) / s[3]
        x[i], x[i + 1], x[i + 2], x[i + 3] = a, b, c, d
        rest = x[i + 4 : end]
        for k in range(len(rest)):
            rest[k] -= a * p[k + 4] + b * q[k + 4] + c * r[k + 4] + d * s[k + 4]
    for i in range(tail, end):
        x[i] /= U[i, i]
        blas.add(-x[i], U[i, i + 1 : end], x[i + 1 : end])


@inner
def _backward(U: NDArray, x: NDArray, top: int, end: int) -> None:
    """Solve with the block itself."""
    tail = end - (end - top) % 4
    for i in range(end - 1, tail - 1, -1):
        x[i] = (x[i] - blas.dot(U[i, i + 1 : end], x[i + 1 : end])) / U[i, i]
    for i in range(tail - 4, top - 1, -4):
        p, q, r, s = U[i, i:end], U[i + 1, i:end], U[i + 2, i:end], U[i + 3, i:end]
        rest, a, b, c, d = x[i + 4 : end], x[i], x[i + 1], x[i + 2], x[i + 3]
        for k in range(len(rest)):
            a, b = a - p[k + 4] * rest[k], b - q[k + 4] * rest[k]
            c, d = c - r[k + 4] * rest[k], d - s[k + 4] * rest[k]
        d = d / s[3]
        c = (c - r[3] * d) / r[2]
        b = (b - q[2] * c - q[3] * d) / q[1]
        a = (a - p[1] * b - p[2] * c - p[3] * d) / p[0]
        x[i], x[i + 1], x[i + 2], x[i + 3] = a, b, c, d
