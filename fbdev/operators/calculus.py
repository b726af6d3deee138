"""New resolvents from old ones."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.parameters import Values, as_scalar, as_sizes, as_vector, fit, store
from fbdev.operators.protocols import Resolvent, evaluate


@dataclass(frozen=True, eq=False, init=False)
class Shifted:
    """f(x − centre). The result is exactly `centre` wherever the inner resolvent gives zero."""

    resolvent: Resolvent
    centre: Tensor

    def __init__(self, resolvent: Resolvent, centre: Values) -> None:
        store(self, resolvent=resolvent, centre=as_vector(centre, "centre"))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        centre = fit(self.centre, point, "centre")
        return centre + self.resolvent(point - centre, step)


@dataclass(frozen=True, eq=False, init=False)
class Scaled:
    """factor·f(x), for a positive factor: the same resolvent at a longer or shorter step."""

    resolvent: Resolvent
    factor: Tensor

    def __init__(self, resolvent: Resolvent, factor: Values) -> None:
        store(self, resolvent=resolvent, factor=as_scalar(factor, "factor"))
        if (self.factor <= 0).any():
            raise InputError(f"factor must be positive, got {float(self.factor.detach().min()):g}")

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        return self.resolvent(point, step * fit(self.factor, point, "factor"))


@dataclass(frozen=True, eq=False)
class Conjugate:
    """The convex conjugate f*, or the inverse of a monotone F, by Moreau's identity.

    J_{tF⁻¹}(w) = w − t·J_{F/t}(w/t). The conjugate of a set is its support function.
    """

    resolvent: Resolvent

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        return point - step * self.resolvent(point / step, step.reciprocal())


@dataclass(frozen=True, eq=False, init=False)
class Blocks:
    """f₁(x₁) + f₂(x₂) + …, where the xₖ are consecutive slices of x with the given sizes."""

    resolvents: tuple[Resolvent, ...]
    sizes: tuple[int, ...]

    def __init__(self, resolvents: Iterable[Resolvent], sizes: Iterable[int]) -> None:
        store(self, resolvents=tuple(resolvents), sizes=as_sizes(sizes, "sizes"))
        if len(self.resolvents) != len(self.sizes):
            raise InputError(f"got {len(self.resolvents)} resolvents but {len(self.sizes)} sizes")

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        if sum(self.sizes) != point.shape[1]:
            raise InputError(f"sizes add up to {sum(self.sizes)}, not {point.shape[1]}")
        blocks = zip(self.resolvents, point.split(self.sizes, 1), strict=True)
        values = [evaluate(each, "A resolvent of one block of x", x, step) for each, x in blocks]
        return torch.cat(values, 1)
