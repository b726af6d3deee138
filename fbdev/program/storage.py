"""Matrices in the form that the kernels take: all dense, or all sparse with a factor's pattern."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.program.kernels import ldl
from fbdev.program.reading import Matrix, Sparse
from fbdev.support.memory import installed_memory

BYTES_PER_ENTRY = 24  # of a sparse factor: its value, and its place by rows and by columns

_STARTS, _COLUMNS, _VALUES = np.zeros(0, np.uint64), np.zeros(0, np.uint32), np.zeros(0)
NO_MATRIX = np.zeros((1, 0, 0)), _STARTS, _COLUMNS, _VALUES
NO_PATTERN = np.zeros(0, np.int64), _STARTS, _COLUMNS, _VALUES, *(_STARTS, _COLUMNS) * 2


def for_kernels(matrix: Matrix | None) -> tuple[np.ndarray, ...]:
    """The fields of `kernels.matrix.Matrix`."""
    if matrix is None:
        return NO_MATRIX
    if isinstance(matrix, Sparse):
        return NO_MATRIX[0], *matrix[:3]
    return matrix if matrix.ndim == 3 else matrix[None], *NO_MATRIX[1:]


def no_rows(n: int) -> Sparse:
    return Sparse(np.zeros(1, np.uint64), _COLUMNS, _VALUES, (0, n))


def identity(n: int) -> Sparse:
    return Sparse(
        np.arange(n + 1, dtype=np.uint64), np.arange(n, dtype=np.uint32), np.ones(n), (n, n)
    )


def as_dense(matrix: Matrix) -> np.ndarray:
    if not isinstance(matrix, Sparse):
        return matrix
    dense = np.zeros(matrix.shape)
    rows = np.repeat(np.arange(len(dense)), np.diff(matrix.starts).astype(np.int64))
    dense[rows, matrix.columns] = matrix.values
    return dense


def as_sparse(matrix: Matrix) -> Sparse:
    if isinstance(matrix, Sparse):
        return matrix
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1)).astype(np.uint64)
    return Sparse(starts, columns.astype(np.uint32), matrix[rows, columns], matrix.shape)


def as_operator(matrix: Matrix) -> Any:
    """Something that has `@` and `.T`."""
    return matrix.to_scipy() if isinstance(matrix, Sparse) else matrix


def stack_dense(blocks: Sequence[Matrix], n: int) -> np.ndarray:
    dense = [as_dense(block) for block in blocks] or [np.zeros((0, n))]
    if len(dense) == 1:
        return dense[0]
    if batch := max(len(block) * (block.ndim == 3) for block in dense):
        dense = [np.broadcast_to(block, (batch, *block.shape[-2:])) for block in dense]
    return np.ascontiguousarray(np.concatenate(dense, -2))


def stack_sparse(blocks: Sequence[Matrix], n: int) -> Sparse:
    sparse = [as_sparse(block) for block in blocks] or [no_rows(n)]
    if len(sparse) == 1:
        return sparse[0]
    starts = [sparse[0].starts[:1]]
    for block in sparse:
        if block.shape[0]:
            starts.append(block.starts[1:] + starts[-1][-1])
    columns, values = (np.concatenate([block[field] for block in sparse]) for field in (1, 2))
    rows = sum(block.shape[0] for block in sparse)
    return Sparse(np.concatenate(starts), columns, values, (rows, n))


def find_pattern(P: Sparse | None, A: Sparse, n: int) -> tuple[np.ndarray, ...]:
    """The fields of `ldl.Pattern`. A factor that cannot fit is refused before it is allocated."""
    P_fields, A_fields = ((fields[0][0], *fields[1:]) for fields in map(for_kernels, (P, A)))
    memory = installed_memory()
    pattern = ldl.analyse(P_fields, A_fields, n, memory // BYTES_PER_ENTRY)
    if not len(pattern[0]):
        raise InputError(
            f"The program's linear system fills in when it is factorised, and would need more "
            f"than this machine's {memory / 1e9:.1f} GB of memory."
        )
    return pattern
