"""Resolvents that solve a linear system. For a matrix that is not dense, `systems` does so.

Factorisations are kept outside the autograd graph, so they serve any number of backward passes in
any gradient mode, and repeated eigenvalues do no harm. Gradients with respect to a matrix A come
from the linearised system instead, through p − p.detach() for a product p with A: that is zero in
value, but not in gradient.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from fbdev.operators.forward import LeastSquares, QuadraticGradient
from fbdev.operators.maps import LinearMap, as_map
from fbdev.operators.matrices import as_row_values, times
from fbdev.operators.parameters import Values, fit, store
from fbdev.operators.products import Dense
from fbdev.operators.systems import System


@dataclass(frozen=True, eq=False, init=False)
class Quadratic:
    """f(x) = ½·xᵀ·matrix·x + linearᵀx, convex.

    A dense matrix's eigendecomposition serves every step. Any other matrix must be symmetric.
    """

    matrix: Tensor | LinearMap
    linear: Tensor
    _map: LinearMap = field(repr=False)
    _solver: System | tuple[Tensor, Dense] = field(repr=False)

    def __init__(self, matrix: Any, linear: Values = 0.0) -> None:
        given = as_map(matrix)
        A = given.symmetric
        store(self, matrix=A.given, linear=as_row_values(linear, "linear", A), _map=A)
        store(self, _solver=A.symmetric_system if A.dense is None else given.eigh)

    @cached_property
    def gradient(self) -> QuadraticGradient:
        """The same function as a forward operator."""
        return QuadraticGradient(self.matrix, self.linear)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        self._map.require_fit(point)
        right = point - step * fit(self.linear, point, "linear")
        if isinstance(self._solver, System):
            return self._solver.solve(right, step)
        eigenvalues, basis = self._solver
        diagonal = 1 + step * eigenvalues.to(point)

        def solve(right: Tensor) -> Tensor:
            return basis.apply(basis.adjoint(right) / diagonal)

        x = solve(right)
        if _learns(self._map) and torch.is_grad_enabled():
            product = step.detach() * self._map.apply(x.detach())
            x = x - solve(product - product.detach())
        return x


@dataclass(frozen=True, eq=False, init=False)
class SquaredError:
    """f(x) = ½‖matrix·x − target‖². `gradient` is its `LeastSquares`.

    With a dense matrix = U·diag(s)·Vᵀ, the point moves by
    −V·(s²·Vᵀpoint − s·Uᵀtarget)/(s² + 1/step). So any step costs two products, as the gradient
    does. A `LinearMap` keeps the decomposition.
    """

    gradient: LeastSquares
    _map: LinearMap = field(repr=False)
    _offset: Tensor = field(repr=False)  # −s·Uᵀtarget, for a dense matrix

    def __init__(self, matrix: Any, target: Values) -> None:
        A = as_map(matrix)
        store(self, gradient=LeastSquares(A, target), _map=A)
        if A.dense is not None:
            U, s, _ = A.svd
            b = self.gradient.target.detach().expand(-1, A.shape[-2])
            device = U.device if b.is_cpu else b.device
            store(self, _offset=-s.to(device) * times(U.mT.to(device), b.to(device)))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        A = self._map
        A.require_fit(point)
        b = fit(self.gradient.target, point[:, :1].expand(-1, A.shape[-2]), "target")
        if A.dense is None:
            right = point + step * A.adjoint(b.expand(len(point), A.shape[-2]))
            return A.gram_system.solve(right, step)
        _, s, basis = A.svd
        squares, offset = s.square().to(point), self._offset.to(point)
        divisor = squares + step.reciprocal()
        x = point - basis.adjoint(torch.addcmul(offset, squares, basis.apply(point)) / divisor)
        if (b.requires_grad or _learns(A)) and torch.is_grad_enabled():
            force = step.detach() * self.gradient(x.detach())
            change = force - force.detach()
            x = x - change + basis.adjoint(squares / divisor.detach() * basis.apply(change))
        return x


@dataclass(frozen=True, eq=False, init=False)
class LinearMonotone:
    """F(x) = matrix·x + offset, where matrix + matrixᵀ is positive semidefinite; skew will do.

    The LU factors of I + step·matrix are kept until the step changes.
    """

    matrix: Tensor | LinearMap
    offset: Tensor
    _map: LinearMap = field(repr=False)
    _solver: System | Dense = field(repr=False)
    _last: tuple[Tensor, Tensor, Tensor] | None = field(repr=False)

    def __init__(self, matrix: Any, offset: Values = 0.0) -> None:
        A = as_map(matrix)
        if A.dense is not None:
            A.require_monotone()
        store(self, _solver=A.monotone_system if A.dense is None else A.products, _last=None)
        store(self, matrix=A.given, offset=as_row_values(offset, "offset", A), _map=A)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        self._map.require_fit(point)
        right = point - step * fit(self.offset, point, "offset")
        if isinstance(self._solver, System):
            return self._solver.solve(right, step)
        A = self._solver.on(point.device)
        lu, pivots = self._factorise(A.detach(), step.detach())

        def solve(right: Tensor) -> Tensor:
            return torch.linalg.lu_solve(lu, pivots, right.unsqueeze(2)).squeeze(2)

        x = solve(right)
        if (A.requires_grad or step.requires_grad) and torch.is_grad_enabled():
            product = step * times(A, x.detach())
            x = x - solve(product - product.detach())
        return x

    def _factorise(self, A: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
        if self._last is not None:
            last_step, lu, pivots = self._last
            if last_step.device == step.device and _same(last_step, step):
                return lu, pivots
        # Tensors made in inference mode could not take part in a later backward pass.
        with torch.inference_mode(False):
            distinct = step[:1] if _same(step, step[:1].expand_as(step)) else step
            identity = torch.eye(A.shape[-1], dtype=A.dtype, device=A.device)
            lu, pivots = torch.linalg.lu_factor(identity + distinct.unsqueeze(2) * A)
            store(self, _last=(step.clone(), lu, pivots))
        return lu, pivots


def _learns(A: LinearMap) -> bool:
    return A.dense is not None and A.dense.requires_grad


def _same(first: Tensor, second: Tensor) -> bool:
    """Tensors on the meta device have no values, so none are known to be equal."""
    return not first.is_meta and torch.equal(first, second)
