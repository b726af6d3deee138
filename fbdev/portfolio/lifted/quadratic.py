"""The quadratic with its rows in PyTorch: J₁, and the linear system of a Newton step."""

from collections.abc import Callable

import torch
from torch import Tensor

from fbdev.portfolio.model.tensors import Tensors
from fbdev.portfolio.model.terms import BENCHMARK, RETURNS, RIDGE, RISK_AVERSION, SPECIFIC

Solve = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


class Quadratic:
    """½xᵀHx − cᵀx, on s = Ax, with c = `linear`. A rough step takes diag(idiosyncratic) + ββᵀ."""

    def __init__(self, given: Tensors, extra: Tensor, idiosyncratic: Tensor, beta: Tensor) -> None:
        assets, self.n = given.assets, given.assets[0].shape[1]
        self.given, self.idiosyncratic, self.beta = given, idiosyncratic, beta[:, None]
        self.risk_weight, self.ridge = given.terms[RISK_AVERSION] + extra, given.terms[RIDGE]
        self.linear = assets[RETURNS] + self.risk_weight * given.covariance_product(
            assets[BENCHMARK]
        )
        self.rows = given.rows.expand(len(idiosyncratic), -1, -1)
        self._factorised: tuple[Tensor, Solve] | None = None

    def hessian(self, x: Tensor) -> Tensor:
        return self.risk_weight * self.given.covariance_product(x) + self.ridge * x

    def sums(self, x: Tensor) -> Tensor:
        return (self.rows @ x[..., None])[..., 0]

    def transposed(self, prices: Tensor) -> Tensor:
        """Aᵀμ."""
        return (prices[:, None] @ self.rows)[:, 0]

    def resolvent(self, y: Tensor, rho: Tensor) -> Tensor:
        (y_x, y_s), (rho_x, rho_s) = self.halves(y), self.halves(rho)
        with torch.no_grad():
            if self._factorised is None or not torch.equal(self._factorised[0], rho):
                ones = torch.ones_like(rho_s)
                system = self.system(rho_x, torch.ones_like(rho_x), self.rows, ones, 1 / rho_s)
                self._factorised = rho.detach(), system
            solve = self._factorised[1]
            x, prices = solve(rho_x * y_x + self.linear, y_s)
        if torch.is_grad_enabled():
            # One step of refinement changes nothing but has the exact derivative in every input,
            # so the factorisation needs no gradient and can be kept.
            error = rho_x * (y_x - x) + self.linear - self.hessian(x) - self.transposed(prices)
            x = x + solve(error, y_s - self.sums(x) + prices / rho_s)[0]
        return torch.cat([x, self.sums(x)], 1)

    def system(
        self, a: Tensor, d: Tensor, rows: Tensor, e: Tensor, c: Tensor, rough: bool = False
    ) -> Solve:
        """(f, b) ↦ (x, m), for a·x + d·(Hx + rowsᵀm) = f and e·(rows·x) − c·m = b.

        In this form d and e may be 0. Factors become further rows, so no dense matrix is formed.
        """
        given, count = self.given, rows.shape[1]
        risk_weight, specific = self.risk_weight.detach(), given.assets[SPECIFIC].detach()
        diagonal = a + d * (
            self.idiosyncratic if rough else self.ridge.detach() + risk_weight * specific
        )
        if rough or given.data.factored:
            factors = self.beta if rough else risk_weight.sqrt()[..., None] * given.risk
            rows, ones = torch.cat([rows, factors], 1), torch.ones_like(factors[..., 0])
            e, c = torch.cat([e, ones], 1), torch.cat([c, ones], 1)

            def inverse(columns: Tensor) -> Tensor:
                return columns / diagonal[..., None]
        else:
            with torch.no_grad():
                matrix = (d * risk_weight / diagonal)[..., None] * given.risk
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
        return self.idiosyncratic * x + self.beta[:, 0] * (self.beta[:, 0] * x).sum(1, keepdim=True)

    def halves(self, w: Tensor) -> tuple[Tensor, Tensor]:
        return w[:, : self.n], w[:, self.n :]
