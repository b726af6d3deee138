"""What a network is told about each asset. None of it depends on the objective's units."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from fbdev.portfolio.unlifted.quadratic import SmoothPart


@dataclass(frozen=True)
class Hints:
    """Seven channels, each of which says how some operator responds at this asset.

    Three are measured against the curvature: the asset's variance, the part of it that the
    equally weighted market does not explain, and L₁. The others: whether it is untraded, whether
    it is at a bound, the slope of the 3/2 prox at its trade, and the share of assets that are free.
    """

    quadratic: SmoothPart
    lipschitz: Tensor  # (B, 2) for five operators, and (B, 0) for two resolvents
    curvature: Tensor
    held: Tensor
    impact: Tensor
    lower: Tensor
    upper: Tensor

    @torch.no_grad()
    def __call__(self, x: Tensor) -> Tensor:
        last = x[:, -1]
        kinked, curved = (x[:, 0], x[:, 1]) if self.lipschitz.numel() else (last, last)
        still, bound = kinked == self.held, (last <= self.lower) | (last >= self.upper)
        root = (curved - self.held).abs().sqrt()
        slope = ~bound * root / (root + 0.75 / self.curvature * self.impact + 1e-9)
        free = (~(still | bound)).to(x.dtype).mean(1, keepdim=True).expand_as(last)
        return torch.stack([*self._fixed, still, bound, slope, free], 1)

    @cached_property
    def _fixed(self) -> list[Tensor]:
        q = self.quadratic
        whole, market = q.variances(), q.covariance_product(torch.ones_like(self.held))
        own = whole - market.square() / (market.sum(1, keepdim=True).abs() + 1e-300)
        largest = self.lipschitz[:, :1].sum(1, keepdim=True).expand_as(own)
        slopes = (q.risk_aversion * whole + q.ridge, q.risk_aversion * own + q.ridge, largest)
        return [4 * slope / (slope.abs() + self.curvature) - 1 for slope in slopes]
