"""LDLᵀ of the sparse matrix [[P, Aᵀ], [A, 0]] plus a diagonal, in an order that is chosen once.

The diagonal is positive for a variable and negative for a row, so any order has nonzero pivots.
An infinite entry takes its coordinate out of the system.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.jit import allocating, inner, kernel
from fbdev.program.kernels.matrix import Matrix
from fbdev.program.kernels.ordering import minimum_degree


class Pattern(NamedTuple):
    """All that does not depend on the diagonal. Indices are places in `order`."""

    order: NDArray
    starts: NDArray  # the matrix's lower triangle, by rows
    columns: NDArray
    values: NDArray
    row_starts: NDArray  # where L has entries, by rows
    row_entries: NDArray
    column_starts: NDArray  # and by columns
    column_entries: NDArray


class Factor(NamedTuple):
    L: NDArray  # by columns
    inverse: NDArray  # of D
    filled: NDArray  # where each column's next entry goes
    work: NDArray


@kernel
def analyse(P: tuple[Any, ...], A: tuple[Any, ...], n: int, room: int) -> tuple[NDArray, ...]:
    """A `Pattern`, which has no order if L would have more than `room` entries."""
    starts, columns, values = _symmetric(Matrix(*P), Matrix(*A), n)
    order = minimum_degree(starts, columns.copy(), room)
    starts, columns, values = _lower_triangle(starts, columns, values, order)
    row_starts, row_entries = _fill(starts, columns, room)
    order = order[: len(row_starts) - 1]
    # Turning the pattern over twice sorts each row.
    column_starts, column_entries = _transposed(row_starts, row_entries)
    row_starts, row_entries = _transposed(column_starts, column_entries)
    return order, starts, columns, values, row_starts, row_entries, column_starts, column_entries


@allocating
def new_factor(pattern: Pattern) -> Factor:
    size = len(pattern.order)
    L = np.empty(len(pattern.column_entries))
    return Factor(L, np.empty(size), np.empty(size, np.uint64), np.zeros(size))


@inner
def factorise(pattern: Pattern, diagonal: NDArray, factor: Factor) -> bool:
    """Row by row. Say whether each pivot has the sign of its diagonal entry."""
    order, starts, columns, values, row_starts, row_entries, column_starts, column_entries = pattern
    (L, inverse, filled, row), sound = factor, True
    for k in range(len(order)):
        given = pivot = diagonal[order[k]]
        for at in range(starts[k], starts[k + 1]):
            row[columns[at]] = values[at]
        for at in range(row_starts[k], row_starts[k + 1]):
            j = row_entries[at]
            entry, row[j] = row[j], 0.0
            scaled = entry * inverse[j] if abs(given) < np.inf else 0.0
            if scaled != 0:
                for above in range(column_starts[j], filled[j]):
                    row[column_entries[above]] -= L[above] * entry
                pivot -= scaled * entry
            L[filled[j]] = scaled
            filled[j] += np.uint64(1)
        inverse[k], filled[k] = 1 / pivot, column_starts[k]
        sound &= pivot * given > 0
    return sound


@inner
def solve(pattern: Pattern, factor: Factor, vector: NDArray) -> None:
    """In place. What is out of the system becomes 0."""
    order, starts, entries = pattern.order, pattern.column_starts, pattern.column_entries
    L, inverse, _, x = factor
    for j in range(len(order)):
        value = x[j] + vector[order[j]]
        for at in range(starts[j], starts[j + 1]):
            x[entries[at]] -= L[at] * value
        x[j] = value * inverse[j]
    for j in range(len(order) - 1, -1, -1):
        value = x[j]
        for at in range(starts[j], starts[j + 1]):
            value -= L[at] * x[entries[at]]
        x[j] = vector[order[j]] = value
    for j in range(len(order)):
        x[j] = 0.0


@allocating
def _symmetric(P: Matrix, A: Matrix, n: int) -> tuple[NDArray, NDArray, NDArray]:
    """Both triangles of the whole matrix, by rows."""
    m = len(A.starts) - 1
    counts = np.full(n + m, 0)
    for i in range(len(P.starts) - 1):
        counts[i] = P.starts[i + 1] - P.starts[i]
    for j in range(m):
        counts[n + j] = A.starts[j + 1] - A.starts[j]
    for i in A.columns:
        counts[i] += 1
    starts = _starts(counts)
    columns, values = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
    for i in range(len(P.starts) - 1):
        for k in range(P.starts[i], P.starts[i + 1]):
            columns[counts[i]], values[counts[i]] = P.columns[k], P.values[k]
            counts[i] += 1
    for j in range(m):
        for k in range(A.starts[j], A.starts[j + 1]):
            variable: Any = np.int64(A.columns[k])
            for row, column in ((variable, n + j), (n + j, variable)):
                columns[counts[row]], values[counts[row]] = column, A.values[k]
                counts[row] += 1
    return starts, columns, values


@allocating
def _lower_triangle(
    starts: NDArray, columns: NDArray, values: NDArray, order: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    place, kept = np.full(len(order), 0), 0
    for k in range(len(order)):
        place[order[k]] = k
    new_starts = np.zeros(len(order) + 1, np.uint64)
    new_columns, new_values = np.empty(len(columns), np.uint32), np.empty(len(columns))
    for k in range(len(order)):
        for at in range(starts[order[k]], starts[order[k] + 1]):
            new_columns[kept], new_values[kept] = place[columns[at]], values[at]
            kept += place[columns[at]] < k
        new_starts[k + 1] = kept
    return new_starts, new_columns[:kept].copy(), new_values[:kept].copy()


@allocating
def _fill(starts: NDArray, columns: NDArray, room: int) -> tuple[NDArray, NDArray]:
    """Row k of L has every node on the elimination tree's paths from that row's entries to k."""
    size = len(starts) - 1
    parent, seen, used = np.full(size, -1), np.full(size, -1), 0
    row_starts, entries = np.zeros(size + 1, np.uint64), np.empty(4 * size, np.uint32)
    for k in range(size):
        if used > room:
            return row_starts[:1], entries[:0]
        if used + k > len(entries):
            entries = np.concatenate((entries, entries))
        seen[k] = k
        for at in range(starts[k], starts[k + 1]):
            j = np.int64(columns[at])
            while seen[j] != k:
                entries[used], seen[j], used = j, k, used + 1
                parent[j] = k if parent[j] < 0 else parent[j]
                j = parent[j]
        row_starts[k + 1] = used
    return row_starts, entries[:used]


@allocating
def _transposed(starts: NDArray, entries: NDArray) -> tuple[NDArray, NDArray]:
    counts, turned = np.full(len(starts) - 1, 0), np.empty(len(entries), np.uint32)
    for j in entries:
        counts[j] += 1
    new_starts = _starts(counts).view(np.uint64)
    for k in range(len(counts)):
        for at in range(starts[k], starts[k + 1]):
            turned[counts[entries[at]]] = k
            counts[entries[at]] += 1
    return new_starts, turned


@allocating
def _starts(counts: NDArray) -> NDArray:
    """Where lists of these lengths begin and end. `counts` becomes where each begins."""
    starts = np.full(len(counts) + 1, 0)
    for i in range(len(counts)):
        starts[i + 1], counts[i] = starts[i] + counts[i], starts[i]
    return starts
