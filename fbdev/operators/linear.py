"""Resolvents that solve a linear system.

Factorisations are kept outside the autograd graph, so they serve any number of backward passes in
any gradient mode, and repeated eigenvalues do no harm. Gradients with respect to a matrix A come
from the linearised system instead, through dA = A − A.detach(): zero in value, but not in gradient.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.forward import LeastSquares, QuadraticGradient
from fbdev.operators.maps import as_map
from fbdev.operators.matrices import (
    as_matrix,
    as_row_values,
    fit_matrix,
    require_monotone,
    symmetric_part,
    times,
)
from fbdev.operators.parameters import Values, fit, store
from fbdev.operators.products import Dense


@dataclass(frozen=True, eq=False, init=False)
class Quadratic:
    """f(x) = ½·xᵀ·matrix·x + linearᵀx, convex. One eigendecomposition serves every step."""

    matrix: Tensor
    linear: Tensor
    _eigenvalues: Tensor = field(repr=False)
    _basis: Tensor = field(repr=False)

    def __init__(self, matrix: Any, linear: Values = 0.0) -> None:
        given = as_map(matrix)
        (eigenvalues, basis), A = given.eigh, given.symmetric.factorisable()
        store(self, matrix=A, linear=as_row_values(linear, "linear", A))
        store(self, _eigenvalues=eigenvalues, _basis=basis)

    @cached_property
    def gradient(self) -> QuadraticGradient:
        """The same function as a forward operator."""
        return QuadraticGradient(self.matrix, self.linear)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        basis = fit_matrix(self._basis, point)
        diagonal = 1 + step * self._eigenvalues.to(point)

        def solve(right: Tensor) -> Tensor:
            return times(basis, times(basis.mT, right) / diagonal)

        x = solve(point - step * fit(self.linear, point, "linear"))
        if self.matrix.requires_grad and torch.is_grad_enabled():
            A = self.matrix.to(point)
            x = x - solve(step * times(A - A.detach(), x))
        return x


@dataclass(frozen=True, eq=False, init=False)
class SquaredError:
    """f(x) = ½‖matrix·x − target‖², for a dense matrix. `gradient` is its `LeastSquares`.

    With matrix = U·diag(s)·Vᵀ, the point moves by −V·(s²·Vᵀpoint − s·Uᵀtarget)/(s² + 1/step). So
    any step costs two products, as the gradient does. A `LinearMap` keeps the decomposition.
    """

    gradient: LeastSquares
    _basis: Dense = field(repr=False)
    _squares: Tensor = field(repr=False)
    _offset: Tensor = field(repr=False)
    _learns: bool = field(repr=False)

    def __init__(self, matrix: Any, target: Values) -> None:
        A = as_map(matrix)
        U, s, basis = A.svd
        gradient, s = LeastSquares(A, target), s.reshape(-1, s.shape[-1])
        b = gradient.target
        device = U.device if b.is_cpu else b.device
        offset = -s.to(device) * times(U.mT.to(device), b.detach().to(device))
        store(self, gradient=gradient, _basis=basis, _squares=s.square(), _offset=offset)
        store(self, _learns=b.requires_grad or (A.dense is not None and A.dense.requires_grad))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        basis = self._basis
        if point.shape[-1] != basis.matrix.shape[-1] or len(self._offset) not in (1, len(point)):
            raise InputError(
                f"matrix has shape {tuple(self.gradient.matrix.shape)} and target has "
                f"{tuple(self.gradient.target.shape)}, which do not fit {tuple(point.shape)}"
            )
        squares, offset = self._squares.to(point), self._offset.to(point)
        divisor = squares + step.reciprocal()
        x = point - basis.adjoint(torch.addcmul(offset, squares, basis.apply(point)) / divisor)
        if self._learns and torch.is_grad_enabled():
            force = step.detach() * self.gradient(x.detach())
            change = force - force.detach()
            x = x - change + basis.adjoint(squares / divisor.detach() * basis.apply(change))
        return x


@dataclass(frozen=True, eq=False, init=False)
class LinearMonotone:
    """F(x) = matrix·x + offset, where matrix + matrixᵀ is positive semidefinite; skew will do.

    The LU factors of I + step·matrix are kept until the step changes.
    """

    matrix: Tensor
    offset: Tensor
    _last: tuple[Tensor, Tensor, Tensor] | None = field(repr=False)

    def __init__(self, matrix: Any, offset: Values = 0.0) -> None:
        A = as_matrix(matrix, square=True)
        require_monotone(torch.linalg.eigvalsh(symmetric_part(A.detach())), A)
        store(self, matrix=A, offset=as_row_values(offset, "offset", A), _last=None)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        A = fit_matrix(self.matrix, point)
        lu, pivots = self._factorise(A.detach(), step.detach())

        def solve(right: Tensor) -> Tensor:
            return torch.linalg.lu_solve(lu, pivots, right.unsqueeze(2)).squeeze(2)

        x = solve(point - step * fit(self.offset, point, "offset"))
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


@dataclass(frozen=True, eq=False, init=False)
class AffineSet:
    """The set matrix·x = target. Redundant rows are allowed if they agree.

    The projection and its multiplier y solve x + Aᵀy = point, Ax = target.
    """

    matrix: Tensor
    target: Tensor
    _inverse: Tensor = field(repr=False)

    def __init__(self, matrix: Any, target: Values) -> None:
        A = as_matrix(matrix)
        b = as_row_values(target, "target", A)
        with torch.no_grad():
            inverse = torch.linalg.pinv(A)
            nearest = times(inverse, b)
            miss = (times(A, nearest) - b).norm(dim=1)
            if (miss > 1e-10 * torch.linalg.matrix_norm(A) * nearest.norm(dim=1)).any():
                raise InputError(
                    f"the set is empty: the equations disagree by {float(miss.max()):g}"
                )
        store(self, matrix=A, target=b, _inverse=inverse)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        A, inverse = fit_matrix(self.matrix, point), self._inverse.to(point)
        product = times(A.detach(), point)
        x = point - times(inverse, product - fit(self.target, product, "target"))
        if A.requires_grad and torch.is_grad_enabled():
            dA = A - A.detach()
            turn = times(dA.mT, times(inverse.mT, point - x))
            x = x - turn + times(inverse, times(A.detach(), turn) - times(dA, x))
        return x


def _same(first: Tensor, second: Tensor) -> bool:
    """Tensors on the meta device have no values, so none are known to be equal."""
    return not first.is_meta and torch.equal(first, second)
