"""J₂ in PyTorch: the twin of `kernels.pieces`."""

from typing import NamedTuple

import torch
from torch import Tensor

FAR = 1e100  # stands for an infinite slope, whose product with a step would have no gradient


class Pieces(NamedTuple):
    """The rows of the kernels' `pieces`, each (B, dim)."""

    low: Tensor
    high: Tensor
    below: Tensor
    above: Tensor
    softness: Tensor
    lower: Tensor
    upper: Tensor


class Resolvent:
    """Of each piece times its step. It is differentiable in the point and in the steps."""

    def __init__(self, pieces: Pieces, steps: Tensor) -> None:
        self.pieces, self.steps = pieces, steps
        self.rounded = pieces.softness / (steps + pieces.softness)
        self.up, self.down = (steps * slope.clamp(max=FAR) for slope in pieces[2:4])

    def __call__(self, p: Tensor) -> Tensor:
        return self._unbounded(p).clamp(self.pieces.lower, self.pieces.upper)

    def _unbounded(self, p: Tensor) -> Tensor:
        flat = p.clamp(self.pieces.low, self.pieces.high)
        return (flat + (p - flat) * self.rounded).clamp(p - self.down, p + self.up)

    def derivative(self, p: Tensor) -> Tensor:
        low, high, below, above, softness, lower, upper = self.pieces
        with torch.no_grad():
            x, reach = self._unbounded(p), self.steps + softness
            left = (p <= low) & (p > low - reach * below)
            right = (p >= high) & (p < high + reach * above)
        return torch.where(left | right, self.rounded, 1) * ((lower < x) & (x < upper))

    @torch.no_grad()
    def kinks(self) -> Tensor:
        """The points at which the derivative jumps, (6, B, dim). The others are infinite."""
        low, high, below, above, softness, lower, upper = self.pieces
        first = lower + self.steps * self._slope(lower, right=True)
        last = upper + self.steps * self._slope(upper, right=False)
        reach = self.steps + softness
        corners = torch.stack([low - reach * below, low, high, high + reach * above])
        real = (first < corners) & (corners < last)
        real[1:3] &= low != high
        bounds = torch.stack([first, last])
        real = torch.cat([real, (lower < upper) & bounds.isfinite()])
        return torch.where(real, torch.cat([corners, bounds]), torch.inf)

    def _slope(self, x: Tensor, right: bool) -> Tensor:
        low, high, below, above, softness, _, _ = self.pieces
        rise = torch.where(softness > 0, torch.minimum((x - high) / softness, above), above)
        fall = torch.where(softness > 0, torch.minimum((low - x) / softness, below), below)
        over, under = (x >= high, x < low) if right else (x > high, x <= low)
        return torch.where(x.isfinite(), torch.where(over, rise, torch.where(under, -fall, 0)), 0)
