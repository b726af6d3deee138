"""The two kinds of operator that a splitting is made of, and what is asked of their values."""

from collections.abc import Callable
from typing import Protocol

from torch import Tensor

from fbdev.errors import InputError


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


def checked_like(model: Tensor, output: Tensor, source: str) -> Tensor:
    """What a user's function gave, if it is real and has the shape of `model`, in that precision.

    It is a copy, because the function may write its next value into the same tensor.
    """
    if not isinstance(output, Tensor) or output.shape != model.shape:
        got = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
        raise InputError(
            f"{source} gave {got}, not a tensor of shape {tuple(model.shape)} (batch first)."
        )
    if output.is_complex():
        raise InputError(
            f"{source} gave complex values, but must give real ones. Take .real if the imaginary "
            "part is only rounding, or else stack both parts as real coordinates."
        )
    return output.to(model.dtype, copy=True)


def evaluate(operator: Callable[..., Tensor], source: str, point: Tensor, *step: Tensor) -> Tensor:
    """An operator's value at a copy of `point`, because it may work in place."""
    return checked_like(point, operator(point.clone(), *step), source)
