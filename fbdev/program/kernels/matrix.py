"""A matrix that is dense or sparse, and its products. Nothing else needs to know which it is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner


class Matrix(NamedTuple):
    """`dense`, or compressed rows. A matrix with no rows in either form is zero.

    Outside a solve, `dense` has a leading batch axis, which has length 1 if the batch shares it.
    """

    dense: NDArray
    starts: NDArray  # where each sparse row begins, and where the last one ends
    columns: NDArray
    values: NDArray


@inner
def entries(M: Matrix) -> int:
    return M.dense.size + len(M.values)


@inner
def multiply(M: Matrix, x: NDArray, out: NDArray) -> None:
    """out ← Mx."""
    dense, starts, columns, values = M
    for j in range(len(dense)):
        out[j] = blas.dot(dense[j], x)
    for j in range(len(starts) - 1):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += values[k] * x[columns[k]]
        out[j] = total


@inner
def subtract_transposed(M: Matrix, y: NDArray, out: NDArray) -> None:
    """out ← out − Mᵀy. It skips the zeros of y: idle rows, or variables at rest."""
    dense, starts, columns, values = M
    a = b = c = -1  # Dense rows wait here until there are four to take together.
    for j in range(len(dense)):
        if y[j] != 0 and c >= 0:
            blas.add_four((-y[a], -y[b], -y[c], -y[j]), dense, (a, b, c, j), out)
            a = b = c = -1
        elif y[j] != 0:
            a, b, c = j, a, b
    for j in (a, b, c):
        if j >= 0:
            blas.add(-y[j], dense[j], out)
    for j in range(len(starts) - 1):
        for k in range(starts[j], starts[j + 1]):
            out[columns[k]] -= values[k] * y[j]


@allocating
def squares_by_row(M: Matrix, weights: NDArray, rows: int) -> NDArray:
    """Σᵢ Mⱼᵢ²·weightsᵢ for each row j."""
    (dense, starts, columns, values), out = M, np.zeros(rows)
    for j in range(len(dense)):
        row, total = dense[j], 0.0
        for i in range(len(row)):
            total += row[i] * row[i] * weights[i]
        out[j] = total
    for j in range(len(starts) - 1):
        for k in range(starts[j], starts[j + 1]):
            out[j] += values[k] ** 2 * weights[columns[k]]
    return out


@allocating
def squares_by_column(M: Matrix, weights: NDArray, size: int) -> NDArray:
    """Σⱼ Mⱼᵢ²·weightsⱼ for each column i."""
    (dense, starts, columns, values), out = M, np.zeros(size)
    for j in range(len(dense)):
        row, weight = dense[j], weights[j]
        for i in range(len(row) if weight else 0):
            out[i] += row[i] * row[i] * weight
    for j in range(len(starts) - 1):
        for k in range(starts[j], starts[j + 1]):
            out[columns[k]] += values[k] ** 2 * weights[j]
    return out
