"""A matrix of any kind, checked and measured once for all the operators that share it."""

import hashlib
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.lanczos import agree, largest_eigenvalue, probe, require_semidefinite, spectrum
from fbdev.operators.matrices import (
    as_matrix,
    is_sparse,
    require_monotone,
    symmetric_part,
)
from fbdev.operators.parameters import as_sizes
from fbdev.operators.products import Dense, Functions, InNumPy, as_csr
from fbdev.operators.systems import System
from fbdev.support.checks import require

# A computed eigenvalue may fall short by a rounding error, and a Lipschitz constant must not.
ROUND_UP = 1 + 1e-12

# AᵀA of a sparse matrix is factorised unless a few long rows would make it large and nearly dense.
_GRAM_ENTRIES, _GRAM_GROWTH = 10**7, 100

_REMEMBERED = 64
_squared_norms: dict[tuple[torch.Size, bytes], float] = {}  # of the latest dense matrices


class LinearMap:
    """A dense matrix, a SciPy or PyTorch sparse one, or a SciPy or PyLops `LinearOperator`.

    `norm` is a known upper bound on ‖matrix‖₂, taken on trust. Without it, one is computed when
    it is first needed.
    """

    products: Dense | Functions | InNumPy
    shape: tuple[int, ...]
    device = torch.device("cpu")
    _symmetric: "LinearMap | None" = None

    def __init__(self, matrix: Any, *, norm: float | None = None) -> None:
        if is_sparse(matrix):
            csr = as_csr(matrix)
            self.products, self.shape = InNumPy(csr, csr.T), csr.shape
        elif hasattr(matrix, "matvec"):
            self.products, self.shape = InNumPy(matrix, matrix.T), as_sizes(matrix.shape, "shape")
        else:
            dense = as_matrix(matrix)
            self.products, self.shape, self.device = Dense(dense), tuple(dense.shape), dense.device
        self._declare(norm)

    @classmethod
    def from_functions(
        cls,
        apply: Callable[[Tensor], Tensor],
        adjoint: Callable[[Tensor], Tensor],
        shape: tuple[int, int],
        *,
        norm: float | None = None,
        device: torch.device | str = "cpu",
    ) -> "LinearMap":
        """`apply` maps tensors (B, columns) on `device` to (B, rows), and `adjoint` maps back."""
        self, sizes = cls.__new__(cls), as_sizes(shape, "shape")
        self.products, self.shape = Functions(apply, adjoint, sizes), sizes
        self.device = torch.device(device)
        if len(self.shape) != 2 or not (callable(apply) and callable(adjoint)):
            raise InputError("a matrix-free map needs two functions and a shape (rows, columns)")
        self._declare(norm)
        return self

    def __repr__(self) -> str:
        return f"LinearMap(shape={self.shape})"

    def apply(self, vectors: Tensor) -> Tensor:
        """(B, columns) to (B, rows)."""
        self.require_fit(vectors)
        return self.products.apply(vectors)

    def require_fit(self, vectors: Tensor) -> None:
        shape = self.shape
        if vectors.ndim != 2 or vectors.dtype != torch.float64:
            raise InputError(
                f"points must be float64 of shape (B, dim), "
                f"got {vectors.dtype} {tuple(vectors.shape)}"
            )
        batch, size = vectors.shape
        if size != shape[-1] or (len(shape) == 3 and shape[0] not in (1, batch)):
            raise InputError(f"matrix has shape {shape}, which does not fit {(batch, size)}")

    def adjoint(self, vectors: Tensor) -> Tensor:
        """(B, rows) to (B, columns)."""
        return self.products.adjoint(vectors)

    @property
    def dense(self) -> Tensor | None:
        return self.products.matrix if isinstance(self.products, Dense) else None

    @property
    def sparse(self) -> Any:
        """The SciPy array, or None."""
        matrix = self.products.matrix if isinstance(self.products, InNumPy) else None
        return matrix if scipy.sparse.issparse(matrix) else None

    @property
    def given(self) -> "Tensor | LinearMap":
        """What an operator shows as its matrix: the tensor, if it is dense."""
        return self if self.dense is None else self.dense

    @cached_property
    def squared_norm(self) -> Tensor:
        """An upper bound on ‖matrix‖₂², of shape () or (B,)."""
        if self.dense is not None:
            return _dense_squared_norm(self.dense.detach())
        self._check_adjoint()
        if self._norm is not None:
            return torch.tensor(self._norm**2, dtype=torch.float64)
        start = probe(self.shape[1], self.device)
        bound = spectrum(partial(_gram_product, self.products), start)[1]
        if self.sparse is not None:
            # ‖A‖₂² ≤ ‖A‖₁‖A‖∞ always holds, and is the tighter bound for differences and blurs.
            sizes = abs(self.sparse)
            bound = min(bound, ROUND_UP * sizes.sum(0).max() * sizes.sum(1).max())
        return torch.tensor(bound, dtype=torch.float64)

    @cached_property
    def largest_eigenvalue(self) -> Tensor:
        """An upper bound, for a positive semidefinite matrix. Any other is refused."""
        if (dense := self.symmetric.dense) is not None:
            symmetric = dense.detach()
            eigenvalues = torch.linalg.eigvalsh(symmetric)
            require_monotone(eigenvalues, symmetric)
            return ROUND_UP * eigenvalues[..., -1].squeeze()
        bound = largest_eigenvalue(self.apply, self.shape[0], self.device)
        return torch.tensor(bound if self._norm is None else self._norm, dtype=torch.float64)

    @property
    def symmetric(self) -> "LinearMap":
        """A dense matrix's symmetric part, or this map, which must then be symmetric itself."""
        self._require_square()
        if self.dense is None:
            return self
        if self.dense.requires_grad:  # Each use needs its own graph.
            return LinearMap(symmetric_part(self.dense))
        if self._symmetric is None:
            with torch.inference_mode(False):  # Else it could not join a later backward pass.
                self._symmetric = LinearMap(symmetric_part(self.dense))
        return self._symmetric

    @cached_property
    def eigh(self) -> tuple[Tensor, Dense]:
        """The eigenvalues and the eigenvectors of a monotone matrix's symmetric part, detached."""
        with torch.inference_mode(False):
            symmetric = self.symmetric._detached()
            eigenvalues, basis = torch.linalg.eigh(symmetric)
            require_monotone(eigenvalues, symmetric)
            return eigenvalues.clamp_min(0), Dense(basis)

    @cached_property
    def svd(self) -> tuple[Tensor, Tensor, Dense]:
        """U, the singular values and Vᵀ, detached."""
        with torch.inference_mode(False):
            U, values, Vh = torch.linalg.svd(self._detached(), full_matrices=False)
            return U, values, Dense(Vh.contiguous())

    @cached_property
    def gram_system(self) -> System:
        """For AᵀA, where A is not dense."""
        self._check_adjoint()
        product = partial(_gram_product, self.products)
        if (A := self.sparse) is None:
            return System(product)
        entries = min(np.square(np.diff(A.indptr), dtype=float).sum(), A.shape[1] ** 2)
        fits = entries <= max(_GRAM_ENTRIES, _GRAM_GROWTH * A.nnz)
        return System(product, sparse=A.T @ A if fits else None)

    @cached_property
    def symmetric_system(self) -> System:
        """For a matrix that is not dense, and must be symmetric and positive semidefinite."""
        self.largest_eigenvalue  # noqa: B018 - refuses any other
        return System(self.products.apply, sparse=self.sparse)

    @cached_property
    def monotone_system(self) -> System:
        """For a matrix that is not dense, and must be monotone."""
        self.require_monotone()
        return System(self.products.apply, self.products.adjoint, self.sparse)

    def require_monotone(self) -> None:
        self._require_square()
        if self.dense is not None:
            eigenvalues = torch.linalg.eigvalsh(symmetric_part(self._detached()))
            require_monotone(eigenvalues, self.dense)
            return
        norm, start = float(self.squared_norm) ** 0.5, probe(self.shape[1], self.device)
        least = spectrum(lambda x: (self.apply(x) + self.adjoint(x)) / 2, start)[0]
        require_semidefinite(least, norm)

    def _detached(self) -> Tensor:
        assert self.dense is not None
        return self.dense.detach()

    def _require_square(self) -> None:
        if self.shape[-2] != self.shape[-1]:
            raise InputError(f"matrix must be square, got shape {self.shape}")

    def _declare(self, norm: float | None) -> None:
        self._norm = norm
        if norm is not None:
            require("norm", norm, float, 0)
            if self.dense is not None:
                self.squared_norm = torch.tensor(norm**2, dtype=torch.float64)

    @torch.no_grad()
    def _check_adjoint(self) -> None:
        """⟨Ax, y⟩ = ⟨x, Aᵀy⟩. With a wrong adjoint, a solve would reach a wrong answer."""
        rows, columns = self.shape
        x, y = probe(columns, self.device, 1), probe(rows, self.device, 2)
        try:
            Ax, Aty = self.apply(x), self.adjoint(y)
        except NotImplementedError as error:
            raise InputError(f"the matrix needs an adjoint, `rmatvec`: {error}") from error
        if not (Ax.isfinite().all() and Aty.isfinite().all()):
            raise InputError("the matrix's products are not finite")
        if not agree(Ax * y, x * Aty):
            raise InputError(
                f"the adjoint is not the matrix's transpose: ⟨Ax, y⟩ is {float((Ax * y).sum()):g} "
                f"but ⟨x, Aᵀy⟩ is {float((x * Aty).sum()):g}"
            )


def as_map(matrix: Any) -> LinearMap:
    return matrix if isinstance(matrix, LinearMap) else LinearMap(matrix)


def _gram_product(products: Dense | Functions | InNumPy, vectors: Tensor) -> Tensor:
    return products.adjoint(products.apply(vectors))


def _dense_squared_norm(A: Tensor) -> Tensor:
    """From the smaller Gram matrix, which is cheaper than an SVD. A digest is cheaper still."""

    def compute() -> Tensor:
        gram = A.mT @ A if A.shape[-1] <= A.shape[-2] else A @ A.mT
        return ROUND_UP * torch.linalg.eigvalsh(gram)[..., -1].squeeze()

    if A.ndim == 3 or not A.is_cpu or min(A.shape) < 100:
        return compute()
    key = A.shape, hashlib.sha256(A.contiguous().numpy().data).digest()
    if (value := _squared_norms.get(key)) is None:
        if len(_squared_norms) >= _REMEMBERED:
            _squared_norms.clear()
        value = _squared_norms[key] = float(compute())
    return A.new_tensor(value)
