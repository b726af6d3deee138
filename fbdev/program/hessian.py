"""P, checked to be symmetric and positive semidefinite, and split at its diagonal."""

from typing import Any, NamedTuple

import numpy as np

from fbdev.errors import InputError
from fbdev.program.kernels import inspection
from fbdev.program.reading import Matrix, Sparse, read_matrix
from fbdev.program.storage import find_pattern, no_rows

# Beside a unit diagonal, a negative eigenvalue of this size is rounding: in float64, and times √n
# in a lower precision.
SLACK, COARSE_SLACK = 1e-7, 1e-6
SMALL = 100  # Up to this order, even a sparse P is checked faster as a dense one.


class Hessian(NamedTuple):
    diagonal: np.ndarray  # (B, n), where B may be 1
    others: Matrix | None  # None if they are all zero
    nonzeros: int  # of `others`
    shape: tuple[int, ...]

    def whole(self) -> Matrix:
        from scipy.sparse import diags_array

        if isinstance(self.others, np.ndarray) or len(self.shape) == 3:
            square = (self.diagonal[..., None] * np.eye(self.shape[-1])).reshape(self.shape)
            return square if self.others is None else square + self.others
        diagonal = diags_array(self.diagonal[0])
        return Sparse.of(diagonal if self.others is None else diagonal + self.others.to_scipy())


def read_hessian(value: Any) -> Hessian:
    P, nonzeros = read_matrix(value, "P")
    n = P.shape[-1]
    if P.shape[-2] != n:
        raise InputError(f"P must be square, but has the shape {P.shape}.")
    coarse = str(getattr(value, "dtype", "")).endswith(("float32", "float16"))
    slack = COARSE_SLACK * n**0.5 if coarse else SLACK
    if isinstance(P, Sparse):
        rows = np.repeat(np.arange(n), np.diff(P.starts).astype(np.int64))
        on_diagonal = rows == P.columns
        if not P.values[~on_diagonal].any():
            diagonal = np.bincount(rows, P.values, n).astype(float)
            _require(diagonal.min(initial=0) >= 0)
            return Hessian(diagonal[None], None, 0, P.shape)
        if n > SMALL and n * n > 5 * nonzeros:
            return _split_sparse(P.to_scipy(), slack)
        P = P.to_scipy().toarray()
    batch = P if P.ndim == 3 else P[None]
    others, diagonal = np.empty(batch.shape), np.empty(batch.shape[:2])
    fault, nonzeros = inspection.split_hessian(batch, others, diagonal, slack) if n else (0, 0)
    if fault == inspection.ASYMMETRIC:
        _refuse_asymmetry(np.triu(batch, 1).any(), np.tril(batch, -1).any())
    _require(fault == inspection.SOUND)
    return Hessian(diagonal, others.reshape(P.shape) if nonzeros else None, nonzeros, P.shape)


def _split_sparse(P: Any, slack: float) -> Hessian:
    from scipy import sparse

    diagonal, n = P.diagonal(), P.shape[0]
    _require(diagonal.min() >= 0)
    scale = sparse.diags_array(1 / np.sqrt(np.maximum(diagonal, 1e-150)))
    if abs(scale @ (P - P.T) @ scale).max() > 2 * inspection.SKEW:
        _refuse_asymmetry(sparse.triu(P, 1).count_nonzero(), sparse.tril(P, -1).count_nonzero())
    others = ((P + P.T) / 2 - sparse.diags_array(diagonal)).tocsr()
    others.eliminate_zeros()
    if (abs(others).sum(1) > diagonal).any():  # Otherwise Gershgorin's circles settle it.
        pattern = find_pattern(Sparse.of(scale @ others @ scale), no_rows(n), n)
        _require(inspection.is_definite(pattern, np.full(n, 1 + slack)))
    return Hessian(diagonal[None], Sparse.of(others), others.nnz, P.shape)


def _require(semidefinite: bool) -> None:
    if not semidefinite:
        raise InputError("P is indefinite, so the program is not convex.")


def _refuse_asymmetry(upper: Any, lower: Any) -> None:
    if upper and lower:
        raise InputError("P is not symmetric. The same objective has the matrix (P + P.T)/2.")
    raise InputError(
        f"P has only its {'upper' if upper else 'lower'} triangle filled. Give both: add P.T, and "
        "subtract the diagonal once."
    )
