"""Where each term goes, and the matrices that result. It is the work that `replace` keeps.

A square joins P if that is cheaper than rows. A term on x itself takes the variables' own pieces
if they are still free for it, and every other term gets rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fbdev.program import storage
from fbdev.program.hessian import Hessian
from fbdev.program.reading import Matrix, Part, Sparse, is_weight
from fbdev.support.memory import require_memory
from fbdev.terms import Between, Square

GRAM_FILL = 4  # A sparse square's Gram matrix may have this many times the entries of its A.
# A matrix is stored dense if that takes at most this many times its nonzeros: as it was given
# sparse, or dense. Dense arithmetic is faster by about as much.
SPARSE_WASTE, DENSE_WASTE = 5, 25
TINY = 5000  # entries, up to which a dense matrix always stays dense


class Layout(NamedTuple):
    places: tuple[slice | None, ...]  # each term's coordinates; None if it joined P
    dim: int
    P: tuple[np.ndarray, ...]  # as the kernels take them
    diagonal: np.ndarray  # without the squares on x
    A: tuple[np.ndarray, ...]
    pattern: tuple[np.ndarray, ...]


def lay_out(n: int, hessian: Hessian | None, parts: Sequence[Part], share: bool = True) -> Layout:
    """Without `share`, bounds do not join the piece of another term."""
    diagonal, others, nonzeros = hessian[:3] if hessian else (np.zeros((1, n)), None, 0)
    places: list[slice | None] = []
    blocks: list[Matrix] = []
    dim, penalised, bounded = n, False, False
    for part in parts:
        is_bound = type(part.term) is Between
        if type(part.term) is Square and (part.A is None or _joins_hessian(part, n, others)):
            places.append(None)
            if part.A is not None:
                more, gram = _gram(part.A, part.values[1])
                diagonal, others = diagonal + more, gram if others is None else _add(others, gram)
                nonzeros = len(others.values) if isinstance(others, Sparse) else n * n
        elif part.A is None and (
            is_bound or not penalised if share else not (penalised or bounded)
        ):
            places.append(slice(0, n))
            penalised, bounded = penalised or not is_bound, bounded or is_bound
        else:
            blocks.append(storage.identity(n) if part.A is None else part.A)
            places.append(slice(dim, dim := dim + blocks[-1].shape[-2]))
            nonzeros += n if part.A is None else part.nonzeros

    matrices = blocks if others is None else [*blocks, others]
    if _is_sparse(matrices, n, nonzeros):
        P = None if others is None else storage.as_sparse(others)
        A = storage.stack_sparse(blocks, n)
        fields = storage.for_kernels(P), diagonal, storage.for_kernels(A)
        return Layout(tuple(places), dim, *fields, storage.find_pattern(P, A, n))
    dense = None if others is None else storage.as_dense(others), storage.stack_dense(blocks, n)
    P_fields, A_fields = map(storage.for_kernels, dense)
    return Layout(tuple(places), dim, P_fields, diagonal, A_fields, storage.NO_PATTERN)


def has_same_layout(old: Sequence[Part], new: Sequence[Part]) -> bool:
    """Arrays are compared entry by entry, as one that is passed again may have been rewritten."""
    return len(old) == len(new) and all(
        a is b
        or (
            type(a.term) is type(b.term)
            and _equal(a.A, b.A)
            and (type(a.term) is not Square or a.A is None or _equal(a.values[1], b.values[1]))
        )
        for a, b in zip(old, new, strict=True)
    )


def _equal(a: Any, b: Any) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    pairs: Any = zip(a, b, strict=True) if isinstance(a, Sparse) else [(a, b)]
    return all(np.array_equal(*pair) for pair in pairs)


def _joins_hessian(part: Part, n: int, others: Matrix | None) -> bool:
    A, weight = part.A, part.values[1]
    if getattr(weight, "ndim", 0) == 2 or not is_weight(weight):
        return False  # A batch would need a P each, and a bad weight is reported with the pieces.
    if isinstance(A, Sparse):
        lengths = np.diff(A.starts).astype(float)
        return min(n * n, lengths @ lengths) <= GRAM_FILL * len(A.values)
    # Beside a diagonal P, a few rows make a system that is only as large as their number.
    return A is not None and (A.shape[-2] >= n or isinstance(others, np.ndarray))


def _gram(A: Matrix, weight: Any) -> tuple[np.ndarray, Matrix]:
    """Aᵀ·diag(weight)·A, as its diagonal and the rest."""
    roots, n = np.sqrt(np.reshape(weight, (-1, 1))), A.shape[-1]
    if isinstance(A, Sparse) and A.shape[0] * n > SPARSE_WASTE * len(A.values):
        scaled = A.to_scipy().multiply(roots)
        product = (scaled.T @ scaled).tocoo()
        diagonal = product.diagonal()
        product.data[product.row == product.col] = 0
        product.eliminate_zeros()
        return diagonal, Sparse.of(product)
    scaled = storage.as_dense(A) * roots
    gram = scaled.mT @ scaled
    entries = gram.reshape(-1, n * n)[:, :: n + 1]
    diagonal, entries[:] = entries.copy(), 0
    return diagonal, gram


def _add(first: Matrix, second: Matrix) -> Matrix:
    if isinstance(first, Sparse) and isinstance(second, Sparse):
        return Sparse.of(first.to_scipy() + second.to_scipy())
    return storage.as_dense(first) + storage.as_dense(second)


def _is_sparse(matrices: Sequence[Matrix], n: int, nonzeros: int) -> bool:
    entries, batch, given_sparse = 0, 0, False
    for matrix in matrices:
        entries += n * matrix.shape[-2]
        batch = max(batch, matrix.shape[0] * (len(matrix.shape) == 3))
        given_sparse |= isinstance(matrix, Sparse)
    if batch:  # The instances of a sparse batch share their matrices.
        require_memory("the size of the batch, whose matrices are dense", 8 * batch * entries)
        return False
    if given_sparse:
        return entries > SPARSE_WASTE * (nonzeros + n)
    return entries > max(DENSE_WASTE * nonzeros, TINY)
