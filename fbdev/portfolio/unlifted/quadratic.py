"""The smooth part of a portfolio's objective in PyTorch: its gradient and its resolvent."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]


@dataclass
class SmoothPart:
    """risk_aversion/2·xᵀΛx − rᵀx + ridge/2·‖x‖², with Λx = product(x) + specific·x.

    `risk` and `factored` are as in `Data`, and carry no gradient. Vectors are (B, dim), and the
    two weights are (B, 1).
    """

    risk: Tensor
    factored: bool
    product: Map
    specific: Tensor
    risk_aversion: Tensor
    ridge: Tensor
    returns: Tensor
    _factorised: tuple[Tensor, Map, Tensor] | None = field(default=None, init=False)

    def variances(self) -> Tensor:
        common = self.risk.square().sum(1) if self.factored else self.risk.diagonal(dim1=1, dim2=2)
        return common + self.specific

    def covariance_product(self, x: Tensor) -> Tensor:
        return self.product(x) + self.specific * x if self.factored else self.product(x)

    def risk_gradient(self, x: Tensor) -> Tensor:
        return self.risk_aversion * self.covariance_product(x) - self.returns

    def resolvent(self, point: Tensor, step: Tensor) -> Tensor:
        """The minimiser of step·quadratic + ½‖x − point‖² on Σx = 1."""
        if self._factorised is None or not torch.equal(self._factorised[0], step):
            with torch.no_grad():
                inverse = self._inverse(step)
                self._factorised = step.detach(), inverse, inverse(torch.ones_like(point))
        _, inverse, ones = self._factorised

        def solve(target: Tensor, total: float) -> Tensor:
            x = inverse(target)
            return x + (total - x.sum(1, keepdim=True)) / ones.sum(1, keepdim=True) * ones

        with torch.no_grad():
            x = solve(point + step * self.returns, 1.0)
        if not torch.is_grad_enabled():
            return x
        # One step of refinement changes nothing but has the exact derivative in every input, so
        # the factorisation needs no gradient and can be kept.
        return x + solve(point - x - step * (self.risk_gradient(x) + self.ridge * x), 0.0)

    def _inverse(self, step: Tensor) -> Map:
        """x ↦ (I + step·(risk_aversion·Λ + ridge·I))⁻¹x, by Woodbury for a factor model."""
        weight = step * self.risk_aversion
        diagonal = 1 + step * self.ridge + weight * self.specific
        if not self.factored:
            inverse = torch.linalg.inv(weight[..., None] * self.risk + diagonal.diag_embed())
            inverse = inverse.contiguous()
            return lambda x: (x[:, None] @ inverse)[:, 0]
        root = diagonal.rsqrt()
        G = (weight.sqrt() * root)[:, None] * self.risk
        core = torch.linalg.inv(G @ G.mT + torch.eye(G.shape[1]).to(G))
        return lambda x: root * (root * x - ((root * x)[:, None] @ G.mT @ core @ G)[:, 0])
