"""The two kinds of operator that a splitting is made of."""

from typing import Protocol

from torch import Tensor


class Resolvent(Protocol):
    """(I + step·F)⁻¹ of a maximally monotone F; for F = ∂f, the proximal map of step·f."""

    def __call__(self, point: Tensor, step: Tensor, /) -> Tensor:
        """Map points (B, dim) and positive steps (B, 1) to points (B, dim)."""


class ForwardOperator(Protocol):
    """A cocoercive map: ‖Bx − By‖² ≤ lipschitz·⟨Bx − By, x − y⟩."""

    @property
    def lipschitz(self) -> float | Tensor:
        """A true upper bound: a number, or a tensor of shape () or (B,)."""

    def __call__(self, point: Tensor, /) -> Tensor:
        """Map points (B, dim) to values (B, dim)."""
