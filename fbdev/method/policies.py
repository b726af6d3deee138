"""Policies propose the deviations u and v. Whatever they return goes through the safeguard.

PyTorch is imported where it is used: a compiled solve only reads a policy's parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from fbdev.errors import InputError
from fbdev.support.checks import require

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Iterate:
    """What a policy sees of the iteration that has just evaluated the point y = z + v."""

    x: Tensor  # (B, n, dim): the resolvents' outputs
    r: Tensor  # (B, n−1, dim): Mᵀx, which is zero at a solution
    u: Tensor  # (B, m, dim): the deviation that was used
    step: Tensor  # (B, n−1, dim): y minus the previous y; zero after a start or restart
    change: Tensor  # (B, n−1, dim): r minus the previous r; zero likewise
    lag: Tensor  # (B, n−1, dim): y − z⁺. To evaluate y + s next, propose v = lag + s
    age: Tensor  # (B,): iterations since the start or restart, from 0
    gamma: float | Tensor  # the scheduled γ: the plain scheme's step is −gamma·r
    u_unit: Tensor  # (B, m, 1): u_unit·r has the units of u
    hints: Callable[[], Tensor]  # the problem's own features, (B, channels, dim)
    memory: tuple[Tensor, ...]  # from the last proposal; empty at first, zeroed by a restart
    structure: Any = None  # `Inclusion.structure`


class Proposal(NamedTuple):
    """Deviations for the next iteration. Each `memory` tensor has a leading batch axis."""

    u: Tensor
    v: Tensor
    memory: tuple[Tensor, ...] = ()


Policy = Callable[[Iterate], Proposal]


@dataclass(frozen=True)
class Momentum:
    """The heavy ball: the plain step plus `beta` times the last step."""

    beta: float = 0.5

    def __post_init__(self) -> None:
        if not math.isfinite(self.beta):
            raise InputError(f"Momentum's beta must be finite, not {self.beta}.")

    def __call__(self, iterate: Iterate) -> Proposal:
        step = self.beta * iterate.step - iterate.gamma * iterate.r
        return Proposal(0 * iterate.u, iterate.lag + step)


@dataclass(frozen=True)
class Anderson:
    """Type-II Anderson acceleration over the last `memory` steps.

    It finds the weights w that minimise ‖r − ΔR·w‖² + regularisation·Σᵢ wᵢ²(‖Δrᵢ‖² + ‖Δyᵢ‖²),
    moves by −ΔY·w, and takes the plain step with the residual r − ΔR·w that it expects there.
    """

    memory: int = 8
    regularisation: float = 1e-6

    def __post_init__(self) -> None:
        require("Anderson's memory", self.memory, int, 1, 100)
        require("Anderson's regularisation", self.regularisation, float, 1e-14)
        object.__setattr__(self, "memory", int(self.memory))  # The kernels take one integer type.

    def __call__(self, iterate: Iterate) -> Proposal:
        move, expected, memory = self.extrapolate(iterate)
        return Proposal(0 * iterate.u, iterate.lag + move - iterate.gamma * expected, memory)

    def extrapolate(self, iterate: Iterate) -> tuple[Tensor, Tensor, tuple[Tensor, ...]]:
        """The move −ΔY·w, the expected residual r − ΔR·w, and the history (ΔY, ΔR)."""
        import torch

        r = iterate.r.flatten(1)[:, None]
        steps, changes = iterate.memory or (r.new_zeros(len(r), self.memory, r.shape[2]),) * 2
        steps = torch.cat([iterate.step.reshape_as(r), steps[:, :-1]], 1)
        changes = torch.cat([iterate.change.reshape_as(r), changes[:, :-1]], 1)
        gram = changes @ changes.mT
        sizes = gram.diagonal(dim1=1, dim2=2) + steps.square().sum(2)
        ridge = torch.where(sizes > 1e-200, self.regularisation * sizes, 1)  # 1: an empty slot
        w = torch.linalg.solve_ex(gram + ridge.diag_embed(), changes @ r.mT).result.mT
        move, expected = -(w @ steps), r - w @ changes
        return move.view_as(iterate.r), expected.view_as(iterate.r), (steps, changes)
