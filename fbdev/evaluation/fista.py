"""Restarted FISTA, the usual baseline for a smooth function plus one with a proximal map."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators import Zero
from fbdev.operators.protocols import checked_like, evaluate
from fbdev.solver import Problem
from fbdev.unrolled.inclusion import Cocoercive, Inclusion, Resolvent


class Iterates(NamedTuple):
    """K iterations, or only the last one if they were not recorded."""

    x: Tensor  # (B, K, dim)
    residuals: Tensor  # (B, K)


@dataclass(frozen=True)
class Fista:
    """Beck and Teboulle's method with the step 1/L, and O'Donoghue and Candès's gradient restart.

    It takes the forward operators for gradients. A resolvent with a `gradient` attribute joins
    them, and at most one other resolvent may remain.
    """

    splitting: str | None = None

    def applies_to(self, problem: Problem) -> bool:
        resolvents, gradients = _terms(problem.inclusion(self.splitting))
        return len(resolvents) <= 1 and bool(gradients)

    @torch.no_grad()
    def solve(
        self,
        problem: Problem,
        tol: float = 1e-8,
        max_iterations: int = 10_000,
        record: bool = False,
    ) -> Iterates:
        """Iterate from zero until every residual is at most `tol`; tol=0 runs all iterations.

        The residual is the length of the proximal gradient step, scaled as a `Solver`'s is.
        """
        inclusion = problem.inclusion(self.splitting)
        resolvents, gradients = _terms(inclusion)
        if len(resolvents) > 1 or not gradients:
            raise InputError(
                "FISTA needs a gradient and at most one resolvent without one, but the problem has "
                f"{len(gradients)} and {len(resolvents)}."
            )
        prox, gradient = resolvents[0] if resolvents else Zero(), _summed(gradients)
        curvature = inclusion.constants()[1]
        lipschitz = sum(torch.as_tensor(g.lipschitz).to(curvature).flatten() for g in gradients)
        lipschitz = lipschitz + torch.zeros_like(curvature)
        lipschitz = torch.where(lipschitz > 0, lipschitz, curvature)  # A linear term has any step.
        step, units = 1 / lipschitz[:, None], (lipschitz / curvature).clamp(min=1)

        x = y = curvature.new_zeros(len(curvature), inclusion.dim)
        age, momenta = torch.zeros_like(step, dtype=torch.int64), step.new_empty(0)
        points: list[Tensor] = []
        residuals: list[Tensor] = []
        for k in range(max_iterations):
            if k == len(momenta):  # A table spares each iteration five small tensor operations.
                momenta = step.new_tensor(_momenta(2 * k + 64))
            target = torch.addcmul(y, step, gradient(y), value=-1)
            x, previous = checked_like(y, prox(target, step), "The resolvent"), x
            back, move = y - x, x - previous
            residual = units * back.norm(dim=1)
            if not record:
                points, residuals = [], []
            points.append(x)
            residuals.append(residual)
            if tol > 0 and not (residual > tol).any():
                break
            age = age * ((back * move).sum(1, keepdim=True) <= 0)
            y, age = torch.addcmul(x, momenta[age], move), age + 1
        return Iterates(torch.stack(points, 1), torch.stack(residuals, 1))


def _momenta(count: int) -> list[float]:
    """(tₖ − 1)/tₖ₊₁, by the number of iterations since a restart."""
    t = [1.0]
    for _ in range(count):
        t.append((1 + math.sqrt(1 + 4 * t[-1] ** 2)) / 2)
    return [(now - 1) / then for now, then in pairwise(t)]


def _terms(inclusion: Inclusion) -> tuple[list[Resolvent], list[Cocoercive]]:
    resolvents, gradients = [], list(inclusion.forwards)
    for resolvent in inclusion.resolvents:
        if hasattr(resolvent, "gradient") and hasattr(resolvent.gradient, "lipschitz"):
            gradients.append(resolvent.gradient)
        elif not _is_identity(resolvent, inclusion):
            resolvents.append(resolvent)
    return resolvents, gradients


def _is_identity(resolvent: Resolvent, inclusion: Inclusion) -> bool:
    """The zero operator's resolvent gives back its very argument. So does one that works in place.

    A set's projection may do so for a point that is inside, so the points are far apart.
    """
    shape = inclusion.batch or 1, inclusion.dim
    for value in (0.0, 1.0, 1e30, -1e30):
        point = torch.full(shape, value, dtype=torch.float64, device=inclusion.device)
        if resolvent(point, torch.ones_like(point[:, :1])) is not point or (point != value).any():
            return False
    return True


def _summed(gradients: Sequence[Cocoercive]) -> Callable[[Tensor], Tensor]:
    first, *others = (partial(evaluate, each, "A gradient") for each in gradients)
    return (lambda x: sum((other(x) for other in others), first(x))) if others else first
