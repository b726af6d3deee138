"""The Cholesky factor U of A = UᵀU, and solves with it: most of the time of a dense portfolio.

Both take four rows in a pass, and leave only large blocks to BLAS. LAPACK's own routines are far
slower at these sizes, where their locks and short loops dominate.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner, strict
from fbdev.compiled.tiles import ROWS, SUBTRACT, padded, tile, widths, zero

BLOCK = 32  # rows that are brought up to date together, while their strip is in the cache
LARGE, LARGE_BLOCK = 640, 128  # from this order, BLAS does so for larger blocks
PANEL = 512  # rows that a solve takes before one threaded product


@inner
def pad(A: NDArray, order: int, columns: int) -> None:
    """Pad a matrix of this order, which is yet to be written, with the identity to whole tiles."""
    lanes, _ = widths(A)
    end = padded(columns, lanes)
    for i in range(order):  # The tiles at the diagonal, the square's edge and the last column.
        row = A[i]
        zero(row, i & -lanes)
        zero(row, (order - 1) & -lanes)
        zero(row, end - lanes)
    for i in range(order, padded(order, ROWS)):
        blas.fill(0.0, A[i, i & -lanes : end])
        A[i, i] = 1


@inner
def cholesky(A: NDArray, order: int, columns: int) -> bool:
    """Factorise the upper triangle in place, and say whether it was positive definite.

    A has been through `pad`. Further columns, B, become U⁻ᵀB.
    """
    (lanes, step), rows, done = widths(A), padded(order, ROWS), 0
    columns = padded(columns, lanes)
    for top in range(0, rows, BLOCK):
        end = min(top + BLOCK, rows)
        if rows >= LARGE and top % LARGE_BLOCK == 0 and top:
            blas.eliminate(A, top, min(top + LARGE_BLOCK, rows), columns)
            done = top
        for j in range(top, columns if top > done else 0, step):
            for i in range(top, min(end, j + step), ROWS):
                tile(SUBTRACT, A, i, A, (j, columns), (done, top), A, (i, j))
        for i in range(top, end, ROWS):
            for j in range(i & -lanes, columns if i > top else 0, step):
                tile(SUBTRACT, A, i, A, (j, columns), (top, i), A, (i, j))
            _finish_four(A, i, columns)
    definite = True
    for i in range(rows):  # A bad pivot leaves NaN.
        definite &= bool(0 < A[i, i] < np.inf)
    return definite


@inner
def _finish_four(A: NDArray, i: int, end: int) -> None:
    """Four rows from which all earlier ones have been eliminated."""
    p, q, r, s = A[i, i:end], A[i + 1, i:end], A[i + 2, i:end], A[i + 3, i:end]
    a = _inverse(p[0])  # The roots come last, so that no pivot waits for one.
    pq, pr, ps = a * p[1], a * p[2], a * p[3]
    b, q2, q3 = _inverse(q[1] - pq * p[1]), q[2] - pq * p[2], q[3] - pq * p[3]
    qr, qs = b * q2, b * q3
    c, r3 = _inverse(r[2] - pr * p[2] - qr * q2), r[3] - pr * p[3] - qr * q3
    rs = c * r3
    d = _inverse(s[3] - ps * p[3] - qs * q3 - rs * r3)
    a, b, c, d = np.sqrt(a), np.sqrt(b), np.sqrt(c), np.sqrt(d)
    for k in range(len(p)):  # This also fills a few entries below the diagonal, which no one reads.
        first = p[k]
        second = q[k] - pq * first
        third = r[k] - pr * first - qr * second
        p[k], q[k], r[k] = a * first, b * second, c * third
        s[k] = d * (s[k] - ps * first - qs * second - rs * third)


@strict
def _inverse(x: float) -> float:
    """The compiler would turn a product with 1/x back into a division, which is slow."""
    return np.reciprocal(x)


@inner
def forward(U: NDArray, x: NDArray) -> None:
    """x ← U⁻ᵀx."""
    for top in range(0, len(x), PANEL):
        end = min(top + PANEL, len(x))
        _forward(U, x, top, end)
        if end < len(x):
            blas.add_transposed_product(-1.0, U[top:end, end : len(x)], x[top:], x[end:])


@inner
def backward(U: NDArray, x: NDArray) -> None:
    """x ← U⁻¹x."""
    for top in range((len(x) - 1) // PANEL * PANEL, -1, -PANEL):
        end = min(top + PANEL, len(x))
        if end < len(x):
            blas.add_product(-1.0, U[top:end, end : len(x)], x[end:], x[top:])
        _backward(U, x, top, end)


@inner
def _forward(U: NDArray, x: NDArray, top: int, end: int) -> None:
    """Solve with the transpose of the diagonal block from `top` to `end`."""
    tail = end - (end - top) % 4
    for i in range(top, tail, 4):
        p, q, r, s = U[i, i:end], U[i + 1, i:end], U[i + 2, i:end], U[i + 3, i:end]
        a = x[i] * _inverse(p[0])
        b = (x[i + 1] - a * p[1]) * _inverse(q[1])
        c = (x[i + 2] - a * p[2] - b * q[2]) * _inverse(r[2])
        d = (x[i + 3] - a * p[3] - b * q[3] - c * r[3]) * _inverse(s[3])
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
        d = d * _inverse(s[3])
        c = (c - r[3] * d) * _inverse(r[2])
        b = (b - q[2] * c - q[3] * d) * _inverse(q[1])
        a = (a - p[1] * b - p[2] * c - p[3] * d) * _inverse(p[0])
        x[i], x[i + 1], x[i + 2], x[i + 3] = a, b, c, d
