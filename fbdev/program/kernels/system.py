"""The one linear system behind J₁, the Newton step, the careful step and the gradient:

    (P + diag(K))·Δx + AᵀΔμ = f,    AΔx − Δμ/K = b

It minimises the objective with a parabola of curvature K in the place of each piece. A variable
with K = ∞ stays where it is, and a row with K = 0 keeps its multiplier: both leave the system.

A sparse program takes `ldl`. A dense one eliminates whichever are more: its rows (`normal`), or
its variables (`saddle`), which is cheaper only if P is diagonal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, saddle
from fbdev.compiled.jit import allocating, inner
from fbdev.program.kernels import ldl, normal
from fbdev.program.kernels.data import Data


class System(NamedTuple):
    """Write `curvature`, `factorise`, and `solve` as often as needed."""

    curvature: NDArray  # K
    diagonal: NDArray
    free: NDArray  # the variables in the system
    counts: NDArray  # of those, and of the rows in it
    pattern: ldl.Pattern  # with no order if the program is dense
    sparse: ldl.Factor
    by_variables: normal.Normal
    by_rows: saddle.Saddle


@allocating
def new_system(data: Data, pattern: ldl.Pattern) -> System:
    n, dim = len(data.q), data.pieces.shape[1]
    m, dense = dim - n, len(pattern.order) == 0
    diagonal = dense and len(data.P.dense) == 0
    by_variables = normal.new_normal(min(n, m) if diagonal else n * dense, m)
    _, long, short, _, factor, schur = saddle.new_saddle(n * diagonal, min(n, m) * diagonal, False)
    by_rows = saddle.Saddle(
        data.A.dense, long, np.empty((len(short), m)), np.empty(dim + 3, np.uint32), factor, schur
    )
    free, counts, sparse = np.empty(n, np.uint32), np.full(2, 0), ldl.new_factor(pattern)
    return System(
        np.empty(dim), np.empty(dim), free, counts, pattern, sparse, by_variables, by_rows
    )


@inner
def factorise(data: Data, system: System) -> bool:
    """Say whether it worked."""
    n, K, diagonal, free, active = len(data.q), system.curvature, system.diagonal, 0, 0
    for i in range(n):
        diagonal[i], system.free[free] = data.diagonal[i] + K[i], i
        free += K[i] < np.inf
    for i in range(n, len(K)):
        diagonal[i] = -1 / K[i]
        active += K[i] > 0
    system.counts[0], system.counts[1] = free, active
    if len(system.pattern.order):
        return ldl.factorise(system.pattern, diagonal, system.sparse)
    if not _has_fewer_rows(data, system):
        return normal.factorise(data, K, system.free[:free], system.by_variables)
    blas.put(1.0, diagonal, system.by_rows.long[saddle.DIAGONAL])
    blas.put(-1.0, diagonal[n:], system.by_rows.short[saddle.COMPLIANCE])
    return saddle.factorise(system.by_rows, 0.0, data.P.dense)


@inner
def solve(data: Data, system: System, vector: NDArray) -> None:
    """(f, b) becomes (Δx, Δμ)."""
    n, by_rows = len(data.q), system.by_rows
    if len(system.pattern.order):
        ldl.solve(system.pattern, system.sparse, vector)
    elif not _has_fewer_rows(data, system):
        free = system.free[: system.counts[0]]
        normal.solve(data, system.curvature, free, system.by_variables, vector)
    else:
        blas.put(1.0, vector, by_rows.long[saddle.F])
        blas.put(1.0, vector[n:], by_rows.short[saddle.B])
        saddle.solve(by_rows)
        blas.put(1.0, by_rows.long[saddle.F], vector[:n])
        blas.put(1.0, by_rows.short[saddle.B], vector[n:])


@inner
def _has_fewer_rows(data: Data, system: System) -> bool:
    return len(data.P.dense) == 0 and system.counts[1] < system.counts[0]
