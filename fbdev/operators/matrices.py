"""Matrix parameters, shared by the batch (rows, columns) or per instance (B, rows, columns)."""

from typing import Any, Protocol

import scipy.sparse
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.parameters import Values, as_tensor, as_vector, misfit


class Shaped(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...


def is_sparse(matrix: Any) -> bool:
    if isinstance(matrix, Tensor):
        return matrix.layout != torch.strided
    return scipy.sparse.issparse(matrix)


def as_matrix(values: Any) -> Tensor:
    matrix = as_tensor(values, "matrix")
    if matrix.ndim not in (2, 3):
        raise InputError(
            f"matrix must have shape (rows, columns) or (B, rows, columns), "
            f"got {tuple(matrix.shape)}"
        )
    return matrix


def as_row_values(values: Values, name: str, matrix: Shaped) -> Tensor:
    """A vector with one number for each row of `matrix`, or one for all of them."""
    vector = as_vector(values, name)
    batch, size = vector.shape
    batches = {batch, *matrix.shape[:-2]}
    if size not in (1, matrix.shape[-2]) or len(batches - {1}) > 1:
        rows = f"the rows of a matrix of shape {tuple(matrix.shape)}"
        raise InputError(misfit(name, vector, rows, matrix.shape[-2]))
    return vector


def times(matrix: Tensor, vectors: Tensor) -> Tensor:
    """Multiply each instance's vector by its matrix."""
    if matrix.ndim == 2:
        return vectors @ matrix.mT
    return (vectors.unsqueeze(1) @ matrix.mT).squeeze(1)


def symmetric_part(matrix: Tensor) -> Tensor:
    # Unlike a division by 2, this saves no tensor that the first backward pass would free.
    return torch.add(matrix, matrix.mT - matrix, alpha=0.5)


def require_monotone(eigenvalues: Tensor, matrix: Tensor) -> None:
    """Refuse a matrix whose symmetric part has an eigenvalue that is negative beyond rounding."""
    least = eigenvalues[..., 0]
    if not least.is_meta and (least < -1e-12 * torch.linalg.matrix_norm(matrix.detach())).any():
        raise InputError(
            f"matrix is not monotone: its symmetric part has the eigenvalue {float(least.min()):g} "
            "and must be positive semidefinite"
        )
