"""Mean-variance rebalancing with trading costs and limits."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fbdev.errors import InputError
from fbdev.method.request import Request
from fbdev.method.schemes import Array
from fbdev.method.solution import Solution
from fbdev.portfolio.lifted import run as lifted
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import Outcome
from fbdev.portfolio.model.extras import Extras
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.result import report, soft_breaches
from fbdev.portfolio.model.terms import (
    BENCHMARK,
    DEFAULTS,
    HOLDINGS,
    RETURNS,
    SPECIFIC,
    trading_cost,
)
from fbdev.portfolio.unlifted import run as unlifted
from fbdev.portfolio.unlifted.kernels.tags import Program

if TYPE_CHECKING:
    from fbdev.unrolled.inclusion import Inclusion


class Portfolio(Packed):
    """Minimise, over weights x with Σx = budget and lower ≤ x ≤ upper,

        risk_aversion/2·(x−b)ᵀΛ(x−b) − rᵀx + ridge/2·‖x‖²
            + Σ linear_cost·|x−x₀| + Σ impact_cost·|x−x₀|^1.5 + Σ borrow_cost·max(−x, 0)
            + cvar_aversion·CVaR(x) + Σ penalty·breach

    where Λ is `covariance` (a matrix or a `FactorModel`), r is `expected_returns`, x₀ is
    `holdings` and b is `benchmark`, or 0. Sales pay `sell_cost`, if given, for `linear_cost`.

    `budget` is a number or a range (low, high). `groups` and `exposures` limit sums of weights.
    `max_trade` caps each |x−x₀|, `max_turnover` their sum, `max_leverage` Σ|x|, and `max_risk`
    √((x−b)ᵀΛ(x−b)). Limits that cannot be met raise `InputError`; a risk cap does so when solved.

    CVaR is the mean loss in the worst share, 1 − `cvar_level`, of the `scenarios`, which are rows
    of returns. `max_cvar` caps it. A breach is how far a group or an exposure that has a `penalty`
    lies outside its limits. With errors="flag", an instance that is invalid or infeasible raises
    nothing: it gets its status, its cause and weights of NaN, and the others are solved.

    Inputs are arrays, tensors, or pandas objects, which are aligned by name; an asset that
    labelled holdings or a benchmark omit has no weight there, and one that a dict omits has the
    default. Costs and bounds are numbers or one
    for each asset, and a limit of None is no limit. A leading axis on any input makes a batch. A
    float64 covariance array is not copied, so leave it unchanged while the problem is in use.
    """

    def __repr__(self) -> str:
        batch, _, dim = self.data.assets.shape
        return f"Portfolio({dim} assets{f', a batch of {batch}' if self.batched else ''})"

    def replace(self, **changes: Any) -> Portfolio:
        """The problem with other arguments. An unchanged covariance is not checked again.

        The others may be read again, so pass any array that you have changed in place.
        """
        changed = object.__new__(type(self))
        changed.__dict__ = vars(self) | changes
        vars(changed).pop("_programs", None)
        if unknown := changes.keys() - DEFAULTS.keys():
            raise InputError(f"A Portfolio has no argument {', '.join(sorted(unknown))}.")
        # A tensor may have been trained since, and an array that is passed again, rewritten.
        stale = "covariance" in changes or self.tensors.keys() & {"risk", "factor_covariance"}
        changed._pack(None if stale or self.faults else self.data)
        return changed if self.device is None else changed.to(self.device)

    def to(self, device: Any) -> Portfolio:
        """The same problem, for the PyTorch engine on `device`. Its results are tensors."""
        import torch

        moved = copy(self)
        tensors = {"holdings": torch.tensor(self.data.assets[:, HOLDINGS]), **self.tensors}
        moved.tensors = {name: tensor.to(device) for name, tensor in tensors.items()}
        moved.device = device
        return moved

    # Figures of given weights, as NumPy numbers: one for each instance.

    def objective(self, x: Array) -> Any:
        w, entries = self.weights(x), self._unbatched(self.data.terms).T
        risk = entries[terms.RISK_AVERSION] * self.variance(w - self._row(BENCHMARK))
        gain = (self._row(RETURNS) * w).sum(-1)
        total = (risk + entries[terms.RIDGE] * (w * w).sum(-1)) / 2 - gain + self.cost(w)
        if self.extras and self.extras.scenarios is not None:
            total = total + entries[terms.CVAR_AVERSION] * self.cvar(w)
        return total + self.penalty(w) if self.extras else total

    def variance(self, x: Array) -> Any:
        """xᵀΛx."""
        w, risk = self.weights(x), self._unbatched(self.data.risk)
        image = w @ risk.T if risk.ndim == 2 else (risk @ w[..., None])[..., 0]
        if self.data.factored:
            return (image * image).sum(-1) + (self._row(SPECIFIC) * w * w).sum(-1)
        return (image * w).sum(-1)

    def risk(self, x: Array) -> Any:
        """√((x−b)ᵀΛ(x−b)): the volatility, or with a benchmark the tracking error."""
        return np.sqrt(self.variance(self.weights(x) - self._row(BENCHMARK)).clip(0))

    def cost(self, x: Array) -> Any:
        """Of the trades, and of borrowing the short positions."""
        rows = HOLDINGS, terms.LINEAR, terms.SELL, terms.IMPACT, terms.BORROW
        return trading_cost(self.weights(x), *map(self._row, rows)).sum(-1)

    def turnover(self, x: Array) -> Any:
        """Σ|x − x₀|: purchases plus sales."""
        return np.abs(self.weights(x) - self._row(HOLDINGS)).sum(-1)

    def cvar(self, x: Array) -> Any:
        """The mean loss in the worst scenarios."""
        w = self.weights(x)
        return self._like(w, self._extras.cvar(self.data.terms[:, terms.CVAR_LEVEL], w))

    def breaches(self, x: Array) -> dict[str, Any]:
        """How far each soft limit is missed, by name."""
        if self.extras is None:
            return {}
        found = soft_breaches(self, w := self.weights(x))
        return {name: self._like(w, each) for name, each in found.items()}

    def penalty(self, x: Array) -> Any:
        """What the breaches of the soft limits cost."""
        w = self.weights(x)
        return self._like(w, self._extras.breach_cost(self.data.rows, w))

    # The `Problem` protocol of fbdev.solver.

    def inclusion(self, splitting: str | None = None, policy: Any = None) -> Inclusion:
        if self.faults:
            raise InputError(
                f"A flagged instance has no operators. {self.faults[min(self.faults)].cause}"
            )
        if splitting == "lifted":
            if self.extension:
                raise InputError(
                    f"With {self.extension}, a Portfolio can be solved but not unrolled."
                )
            return lifted.inclusion(self, policy)
        from fbdev.portfolio.unlifted.inclusion import as_inclusion

        return as_inclusion(self, self.split(splitting))

    def answer(self, request: Request) -> Solution:
        problem = self._with_stand_ins() if self.faults else self
        if problem is None:
            return report(self, Outcome.unsolved(self.data), request.tol)
        if request.splitting == "lifted":
            return report(problem, problem.outcome(request), request.tol)
        return unlifted.answer(problem, problem.split(request.splitting), request)

    def outcome(self, request: Request) -> Outcome:
        """Of a lifted solve, without labels. It lists the instances with no answer."""
        if not self.extension:
            return lifted.solve(self, request)
        from fbdev.portfolio.extended import run as extended

        return extended.solve(self, request)

    def split(self, splitting: str | None) -> Program:
        if splitting not in self._programs:
            self._programs[splitting] = unlifted.split(self, splitting)
        return self._programs[splitting]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_programs"}

    @cached_property
    def _programs(self) -> dict[str | None, Program]:
        return {}

    @property
    def _extras(self) -> Extras:
        limits = self.data.limits
        return self.extras or Extras(limits, np.full(limits.shape[:2], np.inf), None)

    def _with_stand_ins(self) -> Portfolio | None:
        """A sound instance in the place of each faulty one, so that the rest keep their places."""
        which, faulty = np.arange(len(self.data.assets)), list(self.faults)
        if len(faulty) == len(which):
            return None
        which[faulty] = np.delete(which, faulty)[0]
        return self.taken(which)

    def _like(self, weights: np.ndarray, figures: np.ndarray) -> Any:
        return figures if self.batched or weights.ndim > 1 else figures[0]

    def _unbatched(self, array: np.ndarray) -> np.ndarray:
        return array if self.batched else array[0]

    def _row(self, row: int) -> np.ndarray:
        return self._unbatched(self.data.assets[:, row])
