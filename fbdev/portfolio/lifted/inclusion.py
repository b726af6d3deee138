"""The lifted splitting in PyTorch, differentiable in the data and in the policy's metric."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fbdev.method.newton import is_newton
from fbdev.method.policies import Iterate, Proposal
from fbdev.method.schemes import Scheme
from fbdev.method.solution import Run, to_numpy
from fbdev.portfolio.lifted.costs import Separable
from fbdev.portfolio.lifted.kernels.passes import Beginning, prepare
from fbdev.portfolio.lifted.newton import Evaluation, newton_move
from fbdev.portfolio.lifted.quadratic import Quadratic
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model.kernels.data import RISK_PRICE
from fbdev.portfolio.model.tensors import Tensors
from fbdev.support.constants import METRIC_INPUTS
from fbdev.unrolled.inclusion import Inclusion


class Lifted:
    """The two resolvents in the coordinates root·w, and the inclusion's `Structure`.

    `extra`, (B, 1), replaces the start's addition to the risk aversion by one with a gradient.
    """

    def __init__(
        self, given: Tensors, start: Start, policy: Any, extra: Tensor | None = None
    ) -> None:
        data, prices = given.data, start.prices.copy()
        self.given, (batch, self.n) = given, start.x.shape
        dim = self.n + data.limits.shape[1]
        vectors = [np.empty((batch, size)) for size in (dim, dim, dim, self.n, self.n)]
        signals = np.zeros((batch, 1 + METRIC_INPUTS, dim), np.float32)
        prepare(data, start.known, start.x.copy(), prices, Beginning._make([*vectors, signals]))
        self.first, self.gradient, self.default_rho, beta, idiosyncratic = map(
            given.tensor, vectors
        )

        features, factors = (
            torch.as_tensor(signals[:, 1:], device=given.device),
            torch.ones_like(self.first),
        )
        self.notes = features[:, :1]
        if is_newton(policy):
            factors, notes = policy.metric(features)
            self.notes = torch.cat([self.notes, notes.float()], 1)
        self.squared = 2 * self.default_rho * torch.where(factors > 0, factors, 1)
        self.root = self.squared.sqrt()
        extra = given.tensor(prices[:, [RISK_PRICE]]) if extra is None else extra
        self.quadratic = Quadratic(given, extra, idiosyncratic, beta)
        self.separable = Separable(given, prices)
        self.last: Evaluation

        rows = given.rows.detach().abs()
        sizes = (rows.square().sum(2) / rows.sum(2)).nan_to_num(1.0).expand(batch, -1)
        self.sizes = torch.cat([torch.ones_like(given.assets[0]), sizes], 1)

    def inclusion(self) -> Inclusion:
        batch, dim = self.root.shape
        resolvents, device = [self._first, self._second], self.given.device
        return Inclusion(resolvents, dim=dim, batch=batch, device=device, structure=self)

    def start(self, scheme: Scheme) -> Tensor:
        """The engine calls this first, so it is also where the scheme's two numbers are learned."""
        self.step, self.edge = _step(scheme), scheme.M[:, 0]
        y = self.first + self.gradient * self.step / self.squared
        return (self.root * y / (self.step * self.edge))[:, None]

    def residual(self, x: Tensor, scheme: Scheme) -> Tensor:
        r = self._weights(_step(scheme)) * (x[:, 0] - x[:, 1]) / self.root
        return r.square().sum(1).clamp(min=1e-300).sqrt()

    def answer(self, x: Tensor) -> Tensor:
        return (x / self.root.view(len(x), *[1] * (x.ndim - 2), -1))[..., : self.n]

    def propose(self, iterate: Iterate, policy: Any) -> Proposal:
        r = (iterate.x[:, 0] - iterate.x[:, 1]) / self.root
        error = (self._weights(self.step) * r).detach().norm(dim=1, keepdim=True)
        parts = self.quadratic, self.separable, self.last, r, error
        move, memory = newton_move(*parts, self.notes, iterate, policy)
        move = (self.root * move / (self.step * self.edge))[:, None]
        finite = move.isfinite().all(2, keepdim=True)
        step = torch.where(finite, move, -iterate.gamma * iterate.r)
        return Proposal(iterate.u, iterate.lag + step, memory)

    def read(self, run: Run) -> tuple[Tensor, np.ndarray]:
        """The weights and the prices of a run's last pass."""
        step = _step(run.scheme)
        y = run.y[:, 0] * step * run.scheme.M[:, 0]
        self._second(2 * run.x[:, 0] - y, step)  # An instance may have gone on after it stopped.
        price = to_numpy(self.root * (run.x[:, 0] - y) / step)[:, self.n :]
        clipped, limits = (
            to_numpy(self.last.point - self.last.x)[:, self.n :],
            self.given.data.limits,
        )
        prices = self.separable.prices.copy()
        sums = to_numpy(self.last.x)[:, self.n :, None]
        binds = ((price * clipped > 0) & (sums == limits).any(2)) | (
            limits[..., 0] == limits[..., 1]
        )
        prices[:, : limits.shape[1]] = np.where(binds, price, 0)
        return self.last.x[:, : self.n], prices

    def _weights(self, step: Tensor) -> Tensor:
        stiffer = self.squared / step / self.default_rho
        return stiffer.clamp(min=1) / self.sizes

    def _first(self, point: Tensor, step: Tensor) -> Tensor:
        return self.root * self.quadratic.resolvent(point / self.root, self.squared / step)

    def _second(self, point: Tensor, step: Tensor) -> Tensor:
        point, steps = point / self.root, step / self.squared
        caps = self.separable.caps(point, steps)
        x = self.separable.prox(point, steps, caps)
        self.last = Evaluation(point, x, steps, caps)
        return self.root * x


def _step(scheme: Scheme) -> Tensor:
    return 2 / scheme.S[:, :1, 0]
