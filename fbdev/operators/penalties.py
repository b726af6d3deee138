"""Proximal maps of penalties: argmin over x of step·f(x) + ½‖x − point‖²."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.parameters import TINY, Values, as_tensor, as_vector, fit, store


def soft_threshold(point: Tensor, threshold: Tensor) -> Tensor:
    """Move each coordinate towards zero by `threshold`, and stop there."""
    if not (point.requires_grad or threshold.requires_grad):
        return point - point.clamp(-threshold, threshold)
    # Unlike the shorter form, this keeps the identity's gradient when both are zero.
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


@dataclass(frozen=True, eq=False, init=False)
class GroupL2:
    """f(x) = Σ weight_g·‖x_g‖ over disjoint groups. `groups[i]` numbers the group of xᵢ, from 0."""

    weight: Tensor
    groups: Tensor
    _count: int = field(repr=False)

    def __init__(self, weight: Values, groups: Values) -> None:
        labels = as_tensor(groups, "groups", nonnegative=True)
        if labels.ndim != 1 or labels.frac().any():
            raise InputError("groups must hold one whole number for each coordinate")
        store(self, weight=as_vector(weight, "weight", nonnegative=True))
        store(self, groups=labels.long(), _count=int(labels.max()) + 1)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        if len(self.groups) != point.shape[1]:
            raise InputError(f"groups has {len(self.groups)} entries, not {point.shape[1]}")
        groups = self.groups.to(point.device)
        floor = point.new_full((len(point), self._count), TINY**2)
        norms = floor.index_add(1, groups, point.square()).sqrt()
        factors = (1 - step * fit(self.weight, norms, "weight") / norms).relu()
        return point * factors.index_select(1, groups)


@dataclass(frozen=True, eq=False, init=False)
class PairwiseTV:
    """f(x) = Σ weightᵢ·|xᵢ₊₁ − xᵢ| over i = offset, offset + 2, …

    The pairs are disjoint, so each keeps its mean and shrinks its difference. Offsets 0 and 1 add
    up to the total variation; give both the same `weight`, a number or all dim − 1 of them.
    """

    weight: Tensor
    offset: int

    def __init__(self, weight: Values, offset: int = 0) -> None:
        if offset not in (0, 1):
            raise InputError(f"offset must be 0 or 1, got {offset}")
        store(self, weight=as_vector(weight, "weight", nonnegative=True), offset=int(offset))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        start = self.offset
        stop = start + (point.shape[1] - start) // 2 * 2
        weight = fit(self.weight, point[:, 1:], "weight")
        if weight.shape[1] > 1:
            weight = weight[:, start::2]
        left, right = point[:, start:stop:2], point[:, start + 1 : stop : 2]
        mean = (left + right) / 2
        half_jump = soft_threshold(right - mean, step * weight)
        pairs = torch.stack([mean - half_jump, mean + half_jump], 2).flatten(1)
        return torch.cat([point[:, :start], pairs, point[:, stop:]], 1)
