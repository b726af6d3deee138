"""Singular value thresholding, with a gradient that survives repeated singular values."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.parameters import Values, as_scalar, as_sizes, fit, store


@dataclass(frozen=True, eq=False, init=False)
class NuclearNorm:
    """f(x) = weight·(the sum of the singular values of x), x read row by row as a matrix."""

    weight: Tensor
    shape: tuple[int, ...]

    def __init__(self, weight: Values, shape: tuple[int, int]) -> None:
        sizes = as_sizes(shape, "shape")
        if len(sizes) != 2:
            raise InputError(f"shape must be (rows, columns), got {shape}")
        store(self, weight=as_scalar(weight, "weight", nonnegative=True), shape=sizes)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        rows, columns = self.shape
        if point.shape[1] != rows * columns:
            raise InputError(f"shape {self.shape} does not fit {point.shape[1]} coordinates")
        threshold = step * fit(self.weight, point, "weight")
        X = point.reshape(-1, rows, columns)
        shrunk = _shrink(X, threshold) if rows >= columns else _shrink(X.mT, threshold).mT
        return shrunk.reshape(point.shape)


def _shrink(X: Tensor, threshold: Tensor) -> Tensor:
    """U·diag(f)·Vᵀ with f = max(s − threshold, 0), for tall matrices X = U·diag(s)·Vᵀ.

    Autograd's SVD divides by sᵢ² − sⱼ², though the map itself is 1-Lipschitz. So the SVD is
    detached, and the derivative is added along dX, which is zero in value. With E = Uᵀ·dX·V, it
    scales the symmetric part of E by (fᵢ − fⱼ)/(sᵢ − sⱼ), the skew part by (fᵢ + fⱼ)/(sᵢ + sⱼ),
    and the part of dX·V outside the range of U by fⱼ/sⱼ. All three lie in [0, 1].
    """
    # The SVD raises on a diverged instance. This way its NaN comes back through dX instead.
    U, s, Vh = torch.linalg.svd(X.detach().nan_to_num(0, 0, 0), full_matrices=False)
    kept = s >= threshold
    f = torch.where(kept, s - threshold, 0.0)
    dX = X - X.detach()
    if not dX.requires_grad:
        return (U * f.unsqueeze(1)) @ Vh + dX

    with torch.no_grad():
        fi, fj, si, sj = f.unsqueeze(2), f.unsqueeze(1), s.unsqueeze(2), s.unsqueeze(1)
        slope = kept.unsqueeze(1).to(X.dtype)
        symmetric = torch.where(slope == slope.mT, slope, (fi - fj) / (si - sj))
        skew = torch.where(si + sj > 0, (fi + fj) / (si + sj), slope)
        outside = torch.where(sj > 0, fj / sj, slope)
    dXV = dX @ Vh.mT
    E = U.mT @ dXV
    core = torch.diag_embed(f) + (symmetric * (E + E.mT) + skew * (E - E.mT)) / 2
    return (U @ core + outside * (dXV - U @ E)) @ Vh
