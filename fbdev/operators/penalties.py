"""Proximal maps of penalties: argmin over x of step·f(x) + ½‖x − point‖²."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fbdev.operators.parameters import TINY, Values, as_vector, fit, store


def soft_threshold(point: Tensor, threshold: Tensor) -> Tensor:
    """Move each coordinate towards zero by `threshold`, and stop there."""
    # Unlike point − clamp(point), this keeps the identity's gradient when both are zero.
    value = point.detach()
    return torch.where(value.abs() < threshold, 0.0, point - threshold * value.sign())


@dataclass(frozen=True)
class Zero:
    """f = 0, whose resolvent is the identity. It pads a problem that has only one resolvent."""

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        return point


@dataclass(frozen=True, eq=False, init=False)
class L1:
    """f(x) = Σ weightᵢ·|xᵢ|."""

    weight: Tensor

    def __init__(self, weight: Values) -> None:
        store(self, weight=as_vector(weight, "weight", nonnegative=True))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        return soft_threshold(point, step * fit(self.weight, point, "weight"))


@dataclass(frozen=True, eq=False, init=False)
class ThreeHalves:
    """f(x) = Σ weightᵢ·|xᵢ|^1.5.

    At a point w, with h = ¾·step·weight, s = √|x| solves s² + 2hs = |w|. The root is taken as
    s = |w| / (h + √(h² + |w|)), because √(h² + |w|) − h cancels for small w.
    """

    weight: Tensor

    def __init__(self, weight: Values) -> None:
        store(self, weight=as_vector(weight, "weight", nonnegative=True))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        h = 0.75 * step * fit(self.weight, point, "weight")
        size = point.abs() + TINY
        return point * (size / (h + torch.addcmul(size, h, h).sqrt()).square())
