"""The quadratic with its rows in PyTorch: J₁, and the linear system of a Newton step."""

from collections.abc import Callable

import torch
from torch import Tensor

from fbdev.portfolio.model.tensors import Tensors
from fbdev.portfolio.model.terms import BENCHMARK, RETURNS, RIDGE, RISK_AVERSION, SPECIFIC

Solve = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


class Quadratic:
    """½xᵀHx − tiltᵀx, on s = Ax. `own` and `beta` are the model of H that a rough step takes."""

    def __init__(self, given: Tensors, extra: Tensor, own: Tensor, beta: Tensor) -> None:
        assets, self.n = given.assets, given.assets[0].shape[1]
        self.given, self.own, self.beta = given, own[:, : self.n], beta[:, None, : self.n]
        self.weight, self.ridge = given.terms[RISK_AVERSION] + extra, given.terms[RIDGE]
        self.tilt = assets[RETURNS] + self.weight * given.covariance_product(assets[BENCHMARK])
        self.rows = given.rows.expand(len(own), -1, -1)
        self._factorised: tuple[Tensor, Solve] | None = None

    def hessian(self, x: Tensor) -> Tensor:
        return self.weight * self.given.covariance_product(x) + self.ridge * x

    def sums(self, x: Tensor) -> Tensor:
        return (self.rows @ x[..., None])[..., 0]

    def forces(self, prices: Tensor) -> Tensor:
        return (prices[:, None] @ self.rows)[:, 0]

    def resolvent(self, y: Tensor, rho: Tensor) -> Tensor:
        (y_x, y_s), (rho_x, rho_s) = self.halves(y), self.halves(rho)
        with torch.no_grad():
            if self._factorised is None or not torch.equal(self._factorised[0], rho):
                ones = torch.ones_like(rho_s)
                system = self.system(rho_x, torch.ones_like(rho_x), self.rows, ones, 1 / rho_s)
                self._factorised = rho.detach(), system
            solve = self._factorised[1]
            x, prices = solve(rho_x * y_x + self.tilt, y_s)
        if torch.is_grad_enabled():
            # One step of refinement changes nothing but has the exact derivative in every input,
            # so the factorisation needs no gradient and can be kept.
            force = rho_x * (y_x - x) + self.tilt - self.hessian(x) - self.forces(prices)
            x = x + solve(force, y_s - self.sums(x) + prices / rho_s)[0]
        return torch.cat([x, self.sums(x)], 1)

    def system(
        self, a: Tensor, d: Tensor, rows: Tensor, e: Tensor, c: Tensor, rough: bool = False
    ) -> Solve:
        """(f, b) ↦ (x, m), for a·x + d·(Hx + rowsᵀm) = f and e·(rows·x) − c·m = b.

        In this form d and e may be 0. Factors become further rows, so no dense matrix is formed.
        """
        given, count = self.given, rows.shape[1]
        weight, specific = self.weight.detach(), given.assets[SPECIFIC].detach()
        diagonal = a + d * (self.own if rough else self.ridge.detach() + weight * specific)
        if rough or given.data.factored:
            factors = self.beta if rough else weight.sqrt()[..., None] * given.risk
            rows, ones = torch.cat([rows, factors], 1), torch.ones_like(factors[..., 0])
            e, c = torch.cat([e, ones], 1), torch.cat([c, ones], 1)

            def inverse(columns: Tensor) -> Tensor:
                return columns / diagonal[..., None]
        else:
            with torch.no_grad():
                matrix = (d * weight / diagonal)[..., None] * given.risk
                matrix.diagonal(dim1=1, dim2=2).add_(1)
                factor = torch.linalg.lu_factor_ex(matrix)[:2]

            def inverse(columns: Tensor) -> Tensor:
                return torch.linalg.lu_solve(*factor, columns / diagonal[..., None])

        spread = inverse(d[..., None] * rows.mT)
        schur = e[..., None] * (rows @ spread)
        schur = schur + (c + 1e-14 * schur.diagonal(dim1=1, dim2=2)).diag_embed()
        small = torch.linalg.lu_factor_ex(schur)[:2]

        def solve(f: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
            x, b = inverse(f[..., None]), torch.nn.functional.pad(b, (0, rows.shape[1] - count))
            m = torch.linalg.lu_solve(*small, e[..., None] * (rows @ x) - b[..., None])
            return (x - spread @ m)[..., 0], m[:, :count, 0]

        return solve

    def model(self, x: Tensor, rough: bool) -> Tensor:
        """The product with the H that `system` takes."""
        if not rough:
            return self.hessian(x)
        return self.own * x + self.beta[:, 0] * (self.beta[:, 0] * x).sum(1, keepdim=True)

    def halves(self, w: Tensor) -> tuple[Tensor, Tensor]:
        return w[:, : self.n], w[:, self.n :]
