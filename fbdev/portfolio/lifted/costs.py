"""J₂ in PyTorch: the twin of `model.kernels.costs`, and of the caps and the rows."""

import numpy as np
import torch
from torch import Tensor

from fbdev.method.solution import to_numpy
from fbdev.portfolio.lifted.kernels.passes import price_caps
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.kernels.data import LEVERAGE_PRICE, TURNOVER_PRICE
from fbdev.portfolio.model.tensors import Tensors


class Separable:
    """Vectors have an entry for each asset and then for each row, which has limits but no costs.

    `caps` is (B, 2): the prices λ and τ. A point may have further leading axes.
    """

    def __init__(self, given: Tensors, prices: np.ndarray) -> None:
        assets, (lower, upper) = given.assets, given.limits.unbind(2)
        rows = terms.HOLDINGS, terms.LINEAR, terms.SELL, terms.IMPACT, terms.BORROW
        nothing = torch.zeros_like(lower)
        self.held, self.buy, self.sell, self.impact, self.borrow = (
            torch.cat([assets[row], nothing], 1) for row in rows
        )
        self.is_asset = torch.cat([torch.ones_like(assets[0]), nothing], 1)
        held, reach = assets[terms.HOLDINGS], assets[terms.MAX_TRADE]
        bounds = assets[terms.LOWER], assets[terms.UPPER]
        self.low = torch.cat([clip(held - reach, *bounds), lower], 1)
        self.high = torch.cat([clip(held + reach, *bounds), upper], 1)
        self.limits = torch.cat(
            [given.terms[terms.MAX_TURNOVER], given.terms[terms.MAX_LEVERAGE]], 1
        )
        self.data, self.prices = given.data, prices
        self.two_sided = bool((self.borrow > 0).any() or self.limits[:, 1].isfinite().any())
        self.two_sided |= self.borrow.requires_grad

    def prox(self, point: Tensor, steps: Tensor, caps: Tensor) -> Tensor:
        steps, (lam, tau) = steps * self.is_asset, caps.split(1, 1)
        buy, sell, half = (
            steps * (self.buy + lam),
            steps * (self.sell + lam),
            0.75 * steps * self.impact,
        )

        def branch(trade: Tensor) -> Tensor:
            beyond = (trade - buy).relu() - (-sell - trade).relu()
            root = beyond / (half + (half * half + beyond.abs() + 1e-200).sqrt())
            return self.held + root * root.abs()

        trade = point - self.held
        if not self.two_sided:
            return clip(branch(trade), self.low, self.high)
        long, short = branch(trade - steps * tau), branch(trade + steps * (tau + self.borrow))
        return clip(torch.where(long >= 0, long, short.clamp(max=0)), self.low, self.high)

    @torch.no_grad()
    def slope(self, x: Tensor, steps: Tensor, caps: Tensor) -> Tensor:
        """The derivative of `prox` where it gives x."""
        lam, tau = caps.split(1, 1)
        untraded = (x == self.held) & (self.buy + self.sell + lam * self.is_asset > 0)
        kinked = untraded | ((x == 0) & (self.borrow + tau * self.is_asset > 0))
        root = (x - self.held).abs().sqrt() + 1e-150
        return (
            ((self.low < x) & (x < self.high) & ~kinked)
            * root
            / (root + 0.75 * steps * self.impact)
        )

    @torch.no_grad()
    def kinks(self, point: Tensor, x: Tensor, steps: Tensor, caps: Tensor) -> tuple[Tensor, ...]:
        """Three distances. The first two have a leading axis, for upwards and for downwards.

        How far x is from a kink or a bound; how far the point must go before an x that is at one
        leaves it; and the width of the points that do not trade, or of a row's limits.
        """
        lam, tau = (price * self.is_asset for price in caps.split(1, 1))
        side, trade = x.new_tensor([1, -1])[:, None, None], x - self.held
        buy, sell = self.buy + lam, self.sell + lam
        room = free = torch.stack([self.high - x, x - self.low])
        for offset, cost in ((trade, buy + sell), (x, self.borrow + tau)):
            free = torch.where((cost > 0) & (side * offset < 0), free.minimum(offset.abs()), free)
        marginal = (
            1.5 * self.impact * trade.sign() * trade.abs().sqrt()
            + torch.where(torch.where(trade == 0, side, trade) > 0, buy, -sell)
            + torch.where(torch.where(x == 0, side, x) > 0, tau, -tau - self.borrow)
        )
        release = torch.where(room > 0, side * (x + steps * marginal - point), torch.inf)
        width = torch.where(self.is_asset > 0, steps * (buy + sell), self.high - self.low)
        return free, release, width

    def caps(self, point: Tensor, steps: Tensor) -> Tensor:
        """The prices that meet the caps. A kernel finds them, and a Newton step their gradient."""
        if not self.limits.isfinite().any():
            return torch.zeros_like(self.limits)
        arrays = (
            np.array(to_numpy(each), order="C") for each in torch.broadcast_tensors(point, steps)
        )
        price_caps(self.data, *arrays, self.prices)
        caps = point.new_tensor(self.prices[:, [TURNOVER_PRICE, LEVERAGE_PRICE]])
        binds = caps > 0
        if not (torch.is_grad_enabled() and binds.any()):
            return caps
        x = self.prox(point, steps, caps)
        distances = self.is_asset[:, None] * torch.stack([x - self.held, x], 1)
        excess = distances.abs().sum(2) - torch.where(binds, self.limits, 0)
        with torch.no_grad():
            signs = binds[..., None] * distances.sign()
            sensitivity = (signs * (self.slope(x, steps, caps) * steps)[:, None]) @ signs.mT
            inverse = torch.linalg.pinv(sensitivity.nan_to_num(0), rtol=1e-12, hermitian=True)
        return caps + (inverse @ (excess - excess.detach())[..., None])[..., 0]


def clip(x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Unlike `clamp`, it gives the gradient to the bound that x is beyond, even of equal ones."""
    return torch.where(x < low, low, torch.where(x > high, high, x))
