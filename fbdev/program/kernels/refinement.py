"""Iterative refinement: an accurate solve from a factor that is rounded, or regularised."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.program.kernels.data import Data
from fbdev.program.kernels.matrix import multiply, subtract_transposed
from fbdev.program.kernels.system import System, solve

ROUNDS = 5
ENOUGH = 1e-11  # the remainder over the right-hand side


class Refinement(NamedTuple):
    given: NDArray
    remainder: NDArray


@allocating
def new_refinement(dim: int) -> Refinement:
    return Refinement(np.empty(dim), np.empty(dim))


@inner
def solve_refined(
    data: Data, system: System, K: NDArray, rho: NDArray, work: Refinement, vector: NDArray
) -> None:
    """`system.solve`, for the curvatures K that the factorised ones are near to."""
    (given, remainder), n = work, len(data.q)
    blas.put(1.0, vector, given)
    solve(data, system, vector)
    start, last = _norm(n, K, rho, given), np.inf
    for _ in range(ROUNDS):
        multiply(data.A, vector[:n], remainder[n:])
        for i in range(n):
            remainder[i] = given[i] - (data.diagonal[i] + K[i]) * vector[i]
        for i in range(n, len(K)):
            remainder[i] = given[i] - remainder[i] + vector[i] / K[i]
        subtract_transposed(data.P, vector[:n], remainder[:n])
        subtract_transposed(data.A, vector[n:], remainder[:n])
        size = _norm(n, K, rho, remainder)
        if not ENOUGH * start < size < last / 2:
            return
        solve(data, system, remainder)
        blas.add(1.0, remainder, vector)
        last = size


@inner
def _norm(n: int, K: NDArray, rho: NDArray, side: NDArray) -> float:
    """Of a right-hand side, in the metric. What is out of the system is set to 0."""
    total = 0.0
    for i in range(len(K)):
        side[i] = side[i] if K[i] != (np.inf if i < n else 0.0) else 0.0
        total += side[i] ** 2 * (1 / rho[i] if i < n else rho[i])
    return np.sqrt(total)
