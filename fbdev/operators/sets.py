"""Projections on convex sets: the resolvents of their normal cones, which ignore the step."""

from dataclasses import dataclass

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.parameters import TINY, Values, as_bounds, as_scalar, as_vector, fit, store
from fbdev.operators.penalties import soft_threshold


@dataclass(frozen=True, eq=False, init=False)
class Box:
    """The set lower ≤ x ≤ upper. Bounds may be infinite."""

    lower: Tensor
    upper: Tensor

    def __init__(self, lower: Values, upper: Values) -> None:
        low, high = as_bounds(lower, upper)
        store(self, lower=low, upper=high)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        # A single clamp would pass no gradient to bounds that coincide.
        raised = point.clamp_min(fit(self.lower, point, "lower"))
        return raised.clamp_max(fit(self.upper, point, "upper"))


@dataclass(frozen=True, eq=False, init=False)
class L1Ball:
    """The set ‖x‖₁ ≤ radius.

    The projection is a soft threshold at max over k of (the k largest |pointᵢ| − radius) / k,
    or at zero if that is negative.
    """

    radius: Tensor

    def __init__(self, radius: Values) -> None:
        store(self, radius=as_scalar(radius, "radius", nonnegative=True, finite=False))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        largest = point.abs().sort(descending=True).values.cumsum(1)
        k = torch.arange(1, point.shape[1] + 1, device=point.device)
        levels = (largest - fit(self.radius, point, "radius")) / k
        return soft_threshold(point, levels.max(1, keepdim=True).values.relu())


@dataclass(frozen=True, eq=False, init=False)
class L2Ball:
    """The set ‖x‖₂ ≤ radius."""

    radius: Tensor

    def __init__(self, radius: Values) -> None:
        store(self, radius=as_scalar(radius, "radius", nonnegative=True, finite=False))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        norm = torch.linalg.vector_norm(point, dim=1, keepdim=True) + TINY
        return point * (norm.clamp_max(fit(self.radius, point, "radius")) / norm)


@dataclass(frozen=True, eq=False, init=False)
class HalfSpace:
    """The set ⟨normal, x⟩ ≤ bound."""

    normal: Tensor
    bound: Tensor

    def __init__(self, normal: Values, bound: Values) -> None:
        store(self, normal=as_vector(normal, "normal"), bound=as_scalar(bound, "bound"))
        if not self.normal.any(1).all():
            raise InputError("normal must not be zero")

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        normal = fit(self.normal, point, "normal").expand(-1, point.shape[1])
        excess = (normal * point).sum(1, keepdim=True) - fit(self.bound, point, "bound")
        return point - excess.relu() / normal.square().sum(1, keepdim=True) * normal
