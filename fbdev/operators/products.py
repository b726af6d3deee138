"""The three ways to multiply vectors (B, columns) by a matrix, and (B, rows) by its transpose."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.matrices import times


@dataclass(frozen=True, eq=False)
class Dense:
    """A tensor, which is copied once to each device that it is used on."""

    matrix: Tensor
    _copies: dict[torch.device, Tensor] = field(default_factory=dict, repr=False)

    def apply(self, vectors: Tensor) -> Tensor:
        return times(self.on(vectors.device), vectors)

    def adjoint(self, vectors: Tensor) -> Tensor:
        matrix = self.on(vectors.device)
        return vectors @ matrix if matrix.ndim == 2 else times(matrix.mT, vectors)

    def on(self, device: torch.device) -> Tensor:
        if self.matrix.device == device:
            return self.matrix
        if device not in self._copies:
            # In the caller's mode, the copy might not be able to join a later backward pass.
            with torch.inference_mode(False), torch.enable_grad():
                self._copies[device] = self.matrix.to(device)
        return self._copies[device]


@dataclass(frozen=True, eq=False)
class Functions:
    """The user's own PyTorch functions. They get and give copies, so they may work in place."""

    function: Callable[[Tensor], Tensor]
    transpose: Callable[[Tensor], Tensor]
    shape: tuple[int, ...]

    def apply(self, vectors: Tensor) -> Tensor:
        return _checked_product("apply", self.function, vectors, self.shape[0])

    def adjoint(self, vectors: Tensor) -> Tensor:
        return _checked_product("adjoint", self.transpose, vectors, self.shape[1])


@dataclass(frozen=True, eq=False)
class InNumPy:
    """A SciPy sparse array or `LinearOperator`. The gradient of one product is the other."""

    matrix: Any
    transpose: Any

    def apply(self, vectors: Tensor) -> Tensor:
        return _multiply(vectors, self.matrix, self.transpose)

    def adjoint(self, vectors: Tensor) -> Tensor:
        return _multiply(vectors, self.transpose, self.matrix)


def as_csr(matrix: Any) -> scipy.sparse.csr_array:
    """A checked float64 copy of a SciPy or PyTorch sparse matrix."""
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(
            f"a sparse matrix must have shape (rows, columns), got {tuple(matrix.shape)}"
        )
    if isinstance(matrix, Tensor):
        if matrix.requires_grad:
            raise InputError(
                "a sparse matrix's entries get no gradient: detach it, or write its products "
                "in PyTorch for LinearMap.from_functions"
            )
        entries = matrix.cpu().to_sparse_coo().coalesce()
        values = entries.values() if entries.is_complex() else entries.values().double()
        matrix = scipy.sparse.coo_array((values.numpy(), entries.indices().numpy()), matrix.shape)
    if np.iscomplexobj(matrix):
        raise InputError("matrix must be real, not complex")
    csr = scipy.sparse.csr_array(matrix, dtype=np.float64, copy=True)
    if not np.isfinite(csr.data).all():
        raise InputError("matrix must be finite, and contain no NaN")
    return csr


def _checked_product(
    name: str, product: Callable[[Tensor], Tensor], vectors: Tensor, size: int
) -> Tensor:
    image, expected = product(vectors.clone()), ((len(vectors), size), vectors.dtype)
    if not isinstance(image, Tensor) or (image.shape, image.dtype) != expected:
        raise InputError(f"{name} must give a real float64 tensor of shape (B, {size})")
    return image.clone()


def _multiply(vectors: Tensor, matrix: Any, transpose: Any) -> Tensor:
    if vectors.requires_grad and torch.is_grad_enabled():
        return _Product.apply(vectors, matrix, transpose)
    rows = vectors.numpy(force=True)
    if scipy.sparse.issparse(matrix):
        product = (matrix @ rows.T).T
    else:  # One flat vector at a time, and a copy of it, is what any `matvec` can take.
        product = np.stack([np.array(matrix.matvec(row)) for row in rows.copy()])
        if np.iscomplexobj(product):
            raise InputError("the matrix's products must be real, not complex")
    return torch.from_numpy(np.ascontiguousarray(product)).to(vectors)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, vectors: Tensor, matrix: Any, transpose: Any) -> Tensor:
        context.reverse = transpose, matrix
        return _multiply(vectors, matrix, transpose)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _multiply(gradient, *context.reverse), None, None
