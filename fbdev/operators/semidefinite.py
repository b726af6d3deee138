"""Resolvents that act on a symmetric matrix's eigenvalues. A point is the matrix, row by row.

Autograd's eigendecomposition divides by λᵢ − λⱼ, though these maps are 1-Lipschitz. So it is
detached, and the derivative is added along dX = X − X.detach(), which is zero in value: in the
eigenbasis, entry (i, j) of dX is scaled by (fᵢ − fⱼ)/(λᵢ − λⱼ), which lies in [0, 1].
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.matrices import symmetric_part
from fbdev.operators.parameters import Values, as_tensor, fit, store
from fbdev.support.checks import require


@dataclass(frozen=True, eq=False)
class PSDCone:
    """The set of symmetric positive semidefinite matrices with `size` rows."""

    size: int

    def __post_init__(self) -> None:
        require("size", self.size, int, 1)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        X, values, basis = _decompose(point, self.size)
        f = values.relu()

        def slopes() -> Tensor:
            # Where the signs differ, |λᵢ − λⱼ| = |λᵢ| + |λⱼ|. Where they agree, this is 0 or 1.
            sizes = _pair_sums(values.abs())
            return torch.where(sizes > 0, _pair_sums(f) / sizes, 0.5)

        return _compose(X, basis, f, slopes)


@dataclass(frozen=True, eq=False, init=False)
class LogDet:
    """f(X) = −log det X + ⟨linear, X⟩, on symmetric positive definite matrices with `size` rows.

    `linear` is a matrix, shared or one for each instance. Each eigenvalue λ of point − step·linear
    becomes the positive root of f² − λf = step.
    """

    size: int
    linear: Tensor

    def __init__(self, size: int, linear: Values | None = None) -> None:
        require("size", size, int, 1)
        matrix = as_tensor(torch.zeros(size, size) if linear is None else linear, "linear")
        if matrix.ndim > 3 or matrix.shape[-2:] != (size, size):
            raise InputError(
                f"linear must have shape ({size}, {size}) or (B, {size}, {size}), "
                f"got {tuple(matrix.shape)}"
            )
        store(self, size=size, linear=matrix.reshape(-1, size * size))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        _require_fit(point, self.size)
        shifted = torch.addcmul(point, step, fit(self.linear, point, "linear"), value=-1)
        X, values, basis = _decompose(shifted, self.size)
        root = torch.addcmul(4 * step, values, values).sqrt()
        larger = (values.abs() + root) / 2
        f = torch.where(values > 0, larger, step / larger)  # (λ + root)/2 cancels for λ < 0.
        return _compose(X, basis, f, lambda: _pair_sums(f) / _pair_sums(root))


def _require_fit(point: Tensor, size: int) -> None:
    if point.shape[-1] != size * size:
        raise InputError(f"a {size} x {size} matrix does not fit {point.shape[-1]} coordinates")


def _decompose(point: Tensor, size: int) -> tuple[Tensor, Tensor, Tensor]:
    _require_fit(point, size)
    X = symmetric_part(point.reshape(-1, size, size))
    # `eigh` raises on a diverged instance. This way its NaN comes back through dX instead.
    values, basis = torch.linalg.eigh(X.detach().nan_to_num(0, 0, 0))
    return X, values, basis


def _compose(X: Tensor, basis: Tensor, f: Tensor, slopes: Callable[[], Tensor]) -> Tensor:
    dX = X - X.detach()
    if dX.requires_grad:
        dX = basis @ (slopes().detach() * (basis.mT @ dX @ basis)) @ basis.mT
    result = torch.baddbmm(dX, basis * f.unsqueeze(1), basis.mT)
    return ((result + result.mT) / 2).flatten(1)  # symmetric to the last bit


def _pair_sums(values: Tensor) -> Tensor:
    return values.unsqueeze(2) + values.unsqueeze(1)
