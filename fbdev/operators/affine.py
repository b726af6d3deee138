"""The projection on the solutions of linear equations."""

from dataclasses import dataclass, field
from typing import Any

import scipy.sparse
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.maps import LinearMap, as_map
from fbdev.operators.matrices import as_row_values, times
from fbdev.operators.parameters import Values, fit, store
from fbdev.operators.products import Dense
from fbdev.operators.systems import System, Unsolved, conjugate_gradients, implicit

# I + this·AAᵀ can be factorised even with redundant rows, and is nearly a multiple of AAᵀ.
_LONG_STEP = 1e8


@dataclass(frozen=True, eq=False, init=False)
class AffineSet:
    """The set matrix·x = target. Redundant rows are allowed if they agree.

    The projection and its multiplier y solve x + Aᵀy = point, Ax = target.
    """

    matrix: Tensor | LinearMap
    target: Tensor
    _projection: "_ByInverse | _ByProducts" = field(repr=False)

    def __init__(self, matrix: Any, target: Values) -> None:
        A = as_map(matrix)
        b = as_row_values(target, "target", A)
        store(self, matrix=A.given, target=b)
        store(self, _projection=(_ByProducts if A.dense is None else _ByInverse)(A, b))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        return self._projection(point)


class _ByInverse:
    """With a dense matrix's pseudo-inverse. Its gradient comes from dA = A − A.detach()."""

    def __init__(self, A: LinearMap, target: Tensor) -> None:
        assert isinstance(A.products, Dense)
        self.map, self.matrix, self.target = A, A.products, target
        with torch.no_grad():
            matrix = self.matrix.matrix
            b = target.to(matrix.device).expand(-1, A.shape[-2])
            self.inverse = Dense(torch.linalg.pinv(matrix))
            nearest = self.inverse.apply(b)
            miss = (times(matrix, nearest) - b).norm(dim=1)
            if (miss > 1e-10 * torch.linalg.matrix_norm(matrix) * nearest.norm(dim=1)).any():
                raise InputError(
                    f"the set is empty: the equations disagree by {float(miss.max()):g}"
                )

    def __call__(self, point: Tensor) -> Tensor:
        self.map.require_fit(point)
        A, inverse = self.matrix.on(point.device), self.inverse
        product = times(A.detach(), point)
        x = point - inverse.apply(product - fit(self.target, product, "target"))
        if A.requires_grad and torch.is_grad_enabled():
            dA = A - A.detach()
            turn = times(dA.mT, inverse.adjoint(point - x))
            x = x - turn + inverse.apply(times(A.detach(), turn) - times(dA, x))
        return x


class _ByProducts:
    """Conjugate gradients on AAᵀy = A·point − target, preconditioned if A is sparse."""

    def __init__(self, A: LinearMap, target: Tensor) -> None:
        self.factors: System | None = None
        if A.sparse is not None:  # With rows of one length, one precision serves every equation.
            lengths = torch.from_numpy(A.sparse.power(2).sum(1) ** 0.5)
            weights = torch.where(lengths > 0, lengths, 1).reciprocal()
            A = LinearMap(scipy.sparse.diags_array(weights.numpy()) @ A.sparse)
            self.factors = LinearMap(A.sparse.T).gram_system
        else:
            weights = torch.ones(A.shape[0], dtype=torch.float64, device=A.device)
        self.map, self.target, self.weights = A, target, weights
        self.norm = float(A.squared_norm) ** 0.5
        if not self._has_a_point():
            raise InputError(
                "the set is empty, or its matrix is too ill-conditioned: no solution of the "
                "equations was found"
            )

    def __call__(self, point: Tensor) -> Tensor:
        A = self.map
        product = A.apply(point)
        b = fit(self.target, product, "target") * self.weights.to(product)
        size = self.norm * point.norm(dim=1, keepdim=True) + b.norm(dim=1, keepdim=True)
        y = self._solve((product - b).detach(), size.detach())
        if torch.is_grad_enabled():
            y = implicit(y, product - A.apply(A.adjoint(y)) - b, self._solve)
        return point - A.adjoint(y)

    @torch.no_grad()
    def _has_a_point(self) -> bool:
        b = self.target.to(self.weights) * self.weights
        try:
            nearest = self(b.new_zeros(len(b), self.map.shape[1]))
        except Unsolved:
            return False
        return bool(((self.map.apply(nearest) - b).norm(dim=1) <= 1e-8 * b.norm(dim=1)).all())

    def _solve(self, right: Tensor, size: Tensor | None = None) -> Tensor:
        A = self.map
        return conjugate_gradients(lambda y: A.apply(A.adjoint(y)), right, size, self._precondition)

    def _precondition(self, residual: Tensor) -> Tensor:
        if self.factors is None or self.factors.sparse is None:
            return residual
        step = residual.new_full((1, 1), _LONG_STEP)
        # One solve alone would magnify the rounding errors that lie in the null space of AAᵀ.
        once = self.factors.invert(residual, step)
        return self.factors.invert(self.factors.product(once), step)
