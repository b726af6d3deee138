"""Solves (I + step·M)x = right for a monotone M that is sparse, or known only by its products."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.sparse.linalg import splu
from torch import Tensor

from fbdev.errors import InputError

Product = Callable[[Tensor], Tensor]

PRECISION = 1e-13  # of an iterative solve's residual: far below any tolerance of the splitting
_SPARE_STEPS = 3  # A solve tries up to two other steps first, to find the operators' slope.


@dataclass(frozen=True, eq=False)
class System:
    """`sparse` is M, if it is to be factorised. `transposed` is None for a symmetric M."""

    product: Product
    transposed: Product | None = None
    sparse: Any = None
    _factors: dict[float, Any] = field(default_factory=dict, repr=False)

    def solve(self, right: Tensor, step: Tensor) -> Tensor:
        """The result is differentiable in `right`, in `step`, and in whatever the product uses."""
        x = self.invert(right.detach(), step.detach())
        constant = self.sparse is not None and not (right.requires_grad or step.requires_grad)
        if constant or not torch.is_grad_enabled():
            return x
        residual = right - x - step * self.product(x)
        return implicit(x, residual, lambda g: self.invert(g, step.detach(), transpose=True))

    @torch.no_grad()
    def invert(self, right: Tensor, step: Tensor, transpose: bool = False) -> Tensor:
        if self.sparse is not None:
            return self._substitute(right, step, transpose)

        def shifted(product: Product) -> Product:
            return lambda x: torch.addcmul(x, step, product(x))

        if self.transposed is None:
            return conjugate_gradients(shifted(self.product), right)
        # The normal equations. For a skew M, no Krylov method takes fewer products.
        ahead, back = shifted(self.product), shifted(self.transposed)
        if transpose:
            ahead, back = back, ahead
        return back(conjugate_gradients(lambda y: ahead(back(y)), right))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_factors": {}}  # SuperLU's cannot be pickled.

    def _substitute(self, right: Tensor, step: Tensor, transpose: bool) -> Tensor:
        rows, steps = right.numpy(force=True), step.expand(len(right), 1).numpy(force=True)[:, 0]
        x, distinct = np.empty(rows.shape), np.unique(steps).tolist()
        for each in distinct:
            self._factors[each] = factors = self._factors.pop(each, None) or self._factorise(each)
            x[steps == each] = factors.solve(rows[steps == each].T, "T" if transpose else "N").T
        for oldest in list(self._factors)[: -len(distinct) - _SPARE_STEPS]:
            self._factors.pop(oldest, None)
        return torch.from_numpy(x).to(right)

    def _factorise(self, step: float) -> Any:
        matrix = (scipy.sparse.eye_array(self.sparse.shape[0]) + step * self.sparse).tocsc()
        if self.transposed is not None:
            return splu(matrix)
        # A definite matrix needs no pivoting, so its ordering can keep the factors sparse.
        return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


@torch.no_grad()
def conjugate_gradients(
    product: Product,
    right: Tensor,
    size: Tensor | None = None,
    precondition: Product = lambda residual: residual,
) -> Tensor:
    """For each row of `right`, x with ‖product(x) − right‖ ≤ PRECISION·size, by default ‖right‖.

    SciPy's method would take one row at a time, and only on the CPU.
    """
    size = (right.norm(dim=1, keepdim=True) if size is None else size).clamp_min(1e-300)
    x, residual = torch.zeros_like(right), right / size
    direction, energy = torch.zeros_like(right), torch.ones_like(size)
    for _ in range(limit := min(1000 + 20 * right.shape[1], 20_000)):
        going = residual.norm(dim=1, keepdim=True) > PRECISION
        if not going.any():
            return torch.where(residual.isfinite(), size * x, torch.nan)
        descent = precondition(residual)
        energy, before = (residual * descent).sum(1, keepdim=True), energy
        direction = torch.where(going, torch.addcmul(descent, energy / before, direction), 0)
        image = product(direction)
        length = torch.where(going, energy / (direction * image).sum(1, keepdim=True), 0)
        x.addcmul_(length, direction)
        residual = residual.addcmul(length, image, value=-1)
    raise Unsolved(
        f"conjugate gradients left a relative residual of {residual.norm(dim=1).max():.0e} after "
        f"{limit} steps: the resolvent's system is too ill-conditioned. Rescale the matrix, take "
        "shorter steps (a larger scale), or give the matrix in a dense or sparse form"
    )


class Unsolved(InputError):
    """An inexact resolvent would lead to a wrong answer, so there is none."""


def implicit(x: Tensor, residual: Tensor, solve_transposed: Product) -> Tensor:
    """`x` solves a linear system, so it changes by that system's inverse times the residual's."""
    return _Implicit.apply(residual, x, solve_transposed) if residual.requires_grad else x


class _Implicit(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, residual: Tensor, x: Tensor, solve_transposed: Product) -> Tensor:
        context.solve_transposed = solve_transposed
        return x.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return context.solve_transposed(gradient), None, None
