"""A program as an `Inclusion`, with its Newton step. It is differentiable in the policy."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fbdev.method.newton import is_newton
from fbdev.method.policies import Iterate, Proposal
from fbdev.method.schemes import Scheme
from fbdev.program.engine import Start, for_programs
from fbdev.program.form import Form
from fbdev.program.kernels.certificates import OWN, SMALLEST, STRICTEST, Sizes
from fbdev.program.kernels.preparation import prepare
from fbdev.program.unrolled import inputs
from fbdev.program.unrolled.inputs import View
from fbdev.program.unrolled.pieces import Pieces, Resolvent
from fbdev.program.unrolled.quadratic import Quadratic
from fbdev.support.constants import LEAST_FLOOR, NOTES, PROGRAM_METRIC, ROUNDING, TIE
from fbdev.unrolled.inclusion import Inclusion

TRUST = 1e3  # An answer is at most this many residuals from a solution, as far as the loss knows.


class Lifted:
    """The two resolvents in the coordinates root·w, and the inclusion's `Structure`.

    It keeps the two points of the last pass, as `first` and `second`.
    """

    def __init__(
        self, form: Form, policy: Any, start: Start | None = None, device: Any = None
    ) -> None:
        natural, sizes = np.empty((form.batch, form.dim)), np.empty((form.batch, 4))
        channels = PROGRAM_METRIC.own + PROGRAM_METRIC.shared
        features = np.empty((form.batch, channels, form.dim), np.float32)
        prepare(form[:5], natural, sizes, features)

        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(array, device=device)

        self.quadratic, self.n = Quadratic(form, device), form.n
        self.pieces = Pieces(*tensor(form.pieces).expand(form.batch, -1, -1).unbind(1))
        self.unit, self.sizes = tensor(natural).sqrt(), Sizes(*tensor(sizes).T)
        self.is_row, self.rho = tensor(features[:, 0]).double(), tensor(natural)
        if is_newton(policy):
            factors, self.notes = for_programs(policy).metric(tensor(features))
            self.rho = self.rho * torch.where(factors > 0, factors, 1)
        self.root = (2 * self.rho).sqrt()
        given = np.zeros((2, form.batch, form.dim)) if start is None else np.array(start)
        self._start = tensor(given * (sizes[:, :1] > 0))
        self.residuals: list[Tensor] = []

    def inclusion(self) -> Inclusion:
        (batch, dim), resolvents = self.root.shape, [self._resolve_first, self._resolve_second]
        return Inclusion(resolvents, dim=dim, batch=batch, device=self.root.device, structure=self)

    def start(self, scheme: Scheme) -> Tensor:
        """The engine calls this first, so it is also where the scheme's step is learned."""
        step = 2 / scheme.S[:, :1, 0]
        self.steps, self.edge = step / (2 * self.rho), step * scheme.M[:, 0]
        self.prox = Resolvent(self.pieces, self.steps)
        self.kinks = self.prox.kinks()
        self.factor = self.quadratic.factorise(1 / self.steps, 1 - self.is_row[:, : self.n])
        x, prices = self._start[0, :, : self.n], self._start[1, :, self.n :]
        self.first = self.quadratic.complete(x, prices)
        return self._as_y(*self.first)

    def residual(self, x: Tensor, scheme: Scheme) -> Tensor:
        """See `kernels.certificates.residual`."""
        (w, multiplier), (dual, primal), n = self.second, self.defect, self.n
        values, multipliers = _largest(self.unit * w), _largest(multiplier / self.unit)
        _, least_value, least_multiplier, most = self.sizes
        values, own = (
            values.detach().clamp(least_value, most)[:, None],
            (self.unit * w).detach().abs(),
        )
        at_limit = ((w == self.pieces.lower) | (w == self.pieces.upper)) & (own > ROUNDING * values)
        against = torch.where(at_limit, (OWN * own).clamp(values / STRICTEST, values), values)
        primal = _largest((self.unit / against)[:, n:] * primal)
        dual = _largest(dual / self.unit[:, :n]) / multipliers.detach().clamp(
            least_multiplier, most
        )
        residual = torch.maximum(primal, dual)
        self.residuals.append(residual.detach())
        return residual

    def answer(self, x: Tensor) -> Tensor:
        return (x / self.root.view(len(x), *[1] * (x.ndim - 2), -1))[..., : self.n]

    def error(self, x: Tensor, scheme: Scheme, solutions: Tensor) -> Tensor:
        """Relative, and in the metric. A small residual counts too: x* may not be unique."""
        unit, residual = self.unit[:, : self.n], self.residual(x, scheme)
        size = (unit * solutions).norm(dim=1) + SMALLEST * self.sizes.data + 1e-300
        away = (unit * (self.answer(x[:, -1]) - solutions)).norm(dim=1) / size
        return torch.minimum(away + residual / 10, TRUST * residual)

    def propose(self, iterate: Iterate, policy: Any) -> Proposal:
        """See `kernels.steering.steer` and `kernels.splitting.newton_step`."""
        p, r, n = self.p, self.first[0] - self.second[0], self.n
        distance = ((r.square() / self.steps).sum(1, keepdim=True) + 1e-300).sqrt()
        size, level = (
            distance / r.shape[1] ** 0.5 + 1e-100,
            (distance / self.sizes.data[:, None]).clamp(max=1),
        )
        unit = size * self.steps.sqrt()
        derivative = self.prox.derivative(p + TIE * unit)
        side, *distances = inputs.look(self.kinks, p + TIE * unit, unit)
        now = View(p, r, derivative, side, derivative, size, size)
        *seen, notes = iterate.memory or (*now, r.new_zeros(len(r), NOTES, r.shape[1]))
        age, (to_ahead, to_behind) = iterate.age[:, None], distances
        own, shared = inputs.describe(
            self.is_row, age, level, unit, (to_ahead, to_behind), now, View(*seen)
        )
        features = torch.cat([own, self.notes.float(), notes.float(), shared], 1)
        outputs, reach = for_programs(policy).steer(features)

        ahead, behind, floor = outputs[:, :3].unbind(1)
        far, near = self.prox(p + torch.stack([ahead, -behind]) * (side * unit))
        secant = ((far - near) / ((ahead + behind) * (side * unit))).clamp(0, 1)
        d = torch.where((ahead <= to_ahead) & (behind <= to_behind), derivative, secant)
        floor, rows = floor * level + LEAST_FLOOR, self.is_row > 0
        move = torch.where(rows, d + floor, torch.where(d > 0, d, 1))
        curvature = (1 - d + floor * ~rows) / (move * self.steps)
        factor = self.quadratic.factorise(curvature, (d[:, :n] > 0).double())
        target = self.quadratic.minimise(self.second, self.defect, curvature, factor)

        step = self._as_y(*target) - self._as_y(*self.first)
        length = (step.square().sum(2) + 1e-300).sqrt() * self._to_metric
        share = (reach * distance / length).clamp(max=1)
        usable = (share > 0) & ~factor.failed[:, None]
        step = torch.where(usable[..., None], share[..., None] * step, -iterate.gamma * iterate.r)
        now = now._replace(secant=d, share=torch.where(usable, share, 1))
        notes = outputs[:, 3:] if outputs.shape[1] > 3 else notes
        return Proposal(iterate.u, iterate.lag + step, (*(v.detach() for v in now), notes))

    def follow(self, y: Tensor) -> Tensor:
        """y, with the gradient that it has if the metric changes and its point stays."""
        with torch.no_grad():
            self._resolve_first(self.edge * y[:, 0], self.edge)
        return self._as_y(*self.first)

    def read(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """J₂'s point of the pass from y."""
        point = self.edge * y[:, 0]
        self._resolve_second(2 * self._resolve_first(point, self.edge) - point, self.edge)
        return self.second

    @property
    def _to_metric(self) -> Tensor:
        """From a length of the engine's y to one in the metric 1/steps."""
        return (self.edge / (self.root * self.steps.sqrt()))[:, :1].abs().detach()

    def _as_y(self, w: Tensor, multiplier: Tensor) -> Tensor:
        return (self.root * (w - self.steps * multiplier) / self.edge)[:, None]

    def _resolve_first(self, point: Tensor, _: Tensor) -> Tensor:
        y = point / self.root
        anchor = y, torch.zeros_like(y)
        defect = self.quadratic.defect(*anchor)
        self.first = self.quadratic.minimise(anchor, defect, 1 / self.steps, self.factor)
        return self.root * self.first[0]

    def _resolve_second(self, point: Tensor, _: Tensor) -> Tensor:
        self.p = point / self.root
        w = self.prox(self.p)
        self.second = w, (self.p - w) / self.steps
        self.defect = self.quadratic.defect(*self.second)
        return self.root * w


def _largest(values: Tensor) -> Tensor:
    return values.abs().amax(1) if values.shape[1] else values.sum(1)
