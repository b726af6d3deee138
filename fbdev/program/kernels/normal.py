"""The dense system with its rows eliminated, over the variables that are free to move:

(P + diag(diagonal + K) + Aᵀ diag(K) A)·Δx = f + Aᵀ diag(K) b,    Δμ = K·(AΔx − b)
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.cholesky import backward, cholesky, forward, pad
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.tiles import ROWS, add_gram, padded, stride, zero
from fbdev.program.kernels.data import Data
from fbdev.program.kernels.matrix import subtract_transposed

CHUNK = 64  # rows of A that are in the cache together


class Normal(NamedTuple):
    factor: NDArray
    chunk: NDArray
    packed: NDArray  # a vector over the free variables
    weighted: NDArray  # and one over the rows


@allocating
def new_normal(size: int, rows: int) -> Normal:
    width = stride(size + 8, 8)
    factor, chunk = np.empty((padded(size, ROWS), width)), np.empty((CHUNK, width))
    return Normal(factor, chunk, np.empty(size), np.empty(rows))


@inner
def factorise(data: Data, curvature: NDArray, free: NDArray, system: Normal) -> bool:
    U, W, A, P = system.factor, system.chunk, data.A.dense, data.P.dense
    n, k, waiting = len(data.q), len(free), 0
    if k == 0:
        return True
    pad(U, k, k)
    for a in range(k):
        if len(P):
            _gather(1.0, P[free[a]], free[a:], U[a, a:k])
        else:
            blas.fill(0.0, U[a, a:k])
        U[a, a] = data.diagonal[free[a]] + curvature[free[a]]
    for j in range(len(A)):
        if curvature[n + j] > 0:
            zero(W[waiting], padded(k, 8) - 8)
            _gather(np.sqrt(curvature[n + j]), A[j], free, W[waiting, :k])
            waiting += 1
        if waiting == CHUNK or (waiting and j == len(A) - 1):
            add_gram(W, waiting, 0, k, U)
            waiting = 0
    return cholesky(U, k, k)


@inner
def solve(data: Data, curvature: NDArray, free: NDArray, system: Normal, vector: NDArray) -> None:
    n, packed, weighted = len(data.q), system.packed[: len(free)], system.weighted
    x, rows, stiffness = vector[:n], vector[n:], curvature[n:]
    for j in range(len(rows)):
        weighted[j] = -stiffness[j] * rows[j]
    subtract_transposed(data.A, weighted, x)
    _gather(1.0, x, free, packed)
    forward(system.factor, packed)
    backward(system.factor, packed)
    blas.fill(0.0, x)
    for a in range(len(free)):
        x[free[a]] = packed[a]
    for j in range(len(rows)):
        rows[j] = stiffness[j] * (blas.dot(data.A.dense[j], x) - rows[j]) if stiffness[j] else 0.0


@inner
def _gather(weight: float, values: NDArray, places: NDArray, out: NDArray) -> None:
    """out ← weight·values[places], for ascending places."""
    if len(places) and places[-1] - places[0] == len(places) - 1:
        blas.put(weight, values[places[0] :], out)
    else:
        for a in range(len(places)):
            out[a] = weight * values[places[a]]
