"""One program as the kernels see it, and the points that they move."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.program.kernels.matrix import Matrix, multiply, subtract_transposed


class Data(NamedTuple):
    """Minimise ½xᵀ(P + diag(diagonal))x + qᵀx + Σᵢ pieceᵢ(wᵢ), where w = (x, Ax)."""

    P: Matrix  # with zeros on its diagonal
    diagonal: NDArray
    q: NDArray
    A: Matrix
    pieces: NDArray


class Point(NamedTuple):
    """A value and a multiplier for each coordinate: the variables, and then the rows.

    It is optimal if it is `complete`, and each multiplier is a slope of its piece at its value.
    J₁ gives points with the first property, and J₂ with the second.
    """

    w: NDArray
    multiplier: NDArray


@allocating
def instance(batch: tuple[Any, ...], b: int) -> Data:
    """`batch` is `Data` as plain tuples, with a batch axis of length 1 on whatever is shared."""
    P, diagonal, q, A, pieces = batch
    return Data(
        Matrix(P[0][b % len(P[0])], P[1], P[2], P[3]),
        diagonal[b % len(diagonal)],
        q[b % len(q)],
        Matrix(A[0][b % len(A[0])], A[1], A[2], A[3]),
        pieces[b % len(pieces)],
    )


@allocating
def new_point(dim: int) -> Point:
    return Point(np.zeros(dim), np.zeros(dim))


@inner
def copy(point: Point, out: Point) -> None:
    blas.put(1.0, point.w, out.w)
    blas.put(1.0, point.multiplier, out.multiplier)


@inner
def complete(data: Data, point: Point) -> None:
    """From x and the rows' multipliers μ, fill in Ax and the variables' −(Px + q + Aᵀμ)."""
    n = len(data.q)
    x, own = point.w[:n], point.multiplier[:n]
    multiply(data.A, x, point.w[n:])
    for i in range(n):
        own[i] = -data.q[i] - data.diagonal[i] * x[i]
    subtract_transposed(data.P, x, own)
    subtract_transposed(data.A, point.multiplier[n:], own)


@inner
def find_defect(data: Data, point: Point, spare: Point, defect: NDArray) -> None:
    """How far a point is from complete: the dual residual, and then the rows' primal residual."""
    n = len(data.q)
    copy(point, spare)
    complete(data, spare)
    for i in range(n):
        defect[i] = spare.multiplier[i] - point.multiplier[i]
    for i in range(n, len(defect)):
        defect[i] = point.w[i] - spare.w[i]
