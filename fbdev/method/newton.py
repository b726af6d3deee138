"""The Newton step as a policy, with constants where a network would steer it."""

from __future__ import annotations

from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard, runtime_checkable

import numpy as np

from fbdev.errors import InputError
from fbdev.method.policies import Iterate, Proposal
from fbdev.support.checks import require

if TYPE_CHECKING:
    from torch import Tensor

Pair = tuple[float, float]


@runtime_checkable
class NewtonPolicy(Protocol):
    """A policy that steers a Newton step, which the problem then takes: `Newton`, or a network.

    `features` is (B, channels, dim), and its first channel marks the rows.
    """

    def metric(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Once: the factors on the metric, (B, dim), and channels that `steer` is shown later."""

    def steer(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """In each pass: ahead, behind and floor, (B, 3, dim), and the reach, (B, 1).

        A program shows any further channels to the next pass.
        """


def is_newton(policy: object) -> TypeGuard[NewtonPolicy]:
    return issubclass(type(policy), NewtonPolicy)  # Python caches this, unlike `isinstance`.


@dataclass(frozen=True)
class Newton:
    """Proposes the Newton step on r, for the lifted splitting. docs/lifted.md derives it.

    Each constant is a pair: its value for an unknown, and for a row.
    ahead, behind: the interval over which the second resolvent's slope is taken, in typical r.
    floor: how far a slope is kept from where the system would be singular.
    stiffness: the factor on the problem's own metric.
    reach, a single number: the longest step, in units of ‖r‖.

    The defaults are tuned for portfolios. On a program, each constant that is left at its default
    takes the value tuned for programs.
    """

    ahead: Pair = (3.7, 4.3)
    behind: Pair = (4.0, 4.7)
    floor: Pair = (0.019, 0.15)
    stiffness: Pair = (0.98, 2.1)
    reach: float = 12.0

    def __post_init__(self) -> None:
        require("Newton's reach", self.reach, float, 1e-9, 1e9)
        for name in [item.name for item in fields(self)][:-1]:
            pair = getattr(self, name)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"Newton's {name} must be a pair of numbers, not {pair!r}.")
            for value in pair:
                require(f"Newton's {name}", value, float, 1e-9, 1e9)
            object.__setattr__(self, name, tuple(pair))

    def __call__(self, iterate: Iterate) -> Proposal:
        return newton_step(iterate, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), astuple(self)  # without what is cached

    @cached_property
    def factors(self) -> np.ndarray:
        """The constants as the kernels take them."""
        return np.array(
            [self.ahead, self.behind, self.floor, [self.reach] * 2, self.stiffness], float
        )

    def metric(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self._each(features)[:, 4], 0 * features[:, :2]

    def steer(self, features: Tensor) -> tuple[Tensor, Tensor]:
        each = self._each(features)
        return each[:, :3], each[:, 3, :1]

    def _each(self, features: Tensor) -> Tensor:
        is_row = features[:, :1].double()
        asset, row = is_row.new_tensor(self.factors.T)[..., None]
        return (1 - is_row) * asset + is_row * row


# The constants that the outputs of `NewtonCNN` multiply. Its checkpoints depend on them.
NETWORK_BASE = Newton((1.0, 1.0), (1.0, 1.0), (0.007, 0.007), (1.0, 1.0), 20.0)
PROGRAM_BASE = Newton((1.0, 1.0), (1.0, 1.0), (0.02, 0.02), (1.0, 1.0), 20.0)  # for `ProgramCNN`
# What the defaults of `Newton` become for a program: `python -m benchmarks.tune_program`.
PROGRAM_NEWTON = Newton((0.091, 4.6), (2.9, 3.6), (0.17, 0.22), (2.6, 0.59), 8200.0)


def newton_step(iterate: Iterate, policy: NewtonPolicy) -> Proposal:
    if iterate.structure is None:
        raise InputError("A Newton step needs a problem that is split as splitting='lifted'.")
    return iterate.structure.propose(iterate, policy)
