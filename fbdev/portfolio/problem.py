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
from fbdev.portfolio.model.packing import Packed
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

    where Λ is `covariance` (a matrix or a `FactorModel`), r is `expected_returns`, x₀ is
    `holdings` and b is `benchmark`, or 0. Sales pay `sell_cost`, if given, for `linear_cost`.

    `budget` is a number or a range (low, high). `groups` and `exposures` limit sums of weights.
    `max_trade` caps each |x−x₀|, `max_turnover` their sum, `max_leverage` Σ|x|, and `max_risk`
    √((x−b)ᵀΛ(x−b)). Limits that cannot be met raise `InputError`; a risk cap does so when solved.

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
        changed._pack(None if stale else self.data)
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
        return (risk + entries[terms.RIDGE] * (w * w).sum(-1)) / 2 - gain + self.cost(w)

    def variance(self, x: Array) -> Any:
        """xᵀΛx."""
        w, risk = self.weights(x), self._unbatched(self.data.risk)
        image = (risk @ w[..., None])[..., 0]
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

    # The `Problem` protocol of fbdev.solver.

    def inclusion(self, splitting: str | None = None, policy: Any = None) -> Inclusion:
        if splitting == "lifted":
            return lifted.inclusion(self, policy)
        from fbdev.portfolio.unlifted.inclusion import as_inclusion

        return as_inclusion(self, self.split(splitting))

    def answer(self, request: Request) -> Solution:
        if request.splitting == "lifted":
            return lifted.answer(self, request)
        return unlifted.answer(self, self.split(request.splitting), request)

    def split(self, splitting: str | None) -> Program:
        if splitting not in self._programs:
            self._programs[splitting] = unlifted.split(self, splitting)
        return self._programs[splitting]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_programs"}

    @cached_property
    def _programs(self) -> dict[str | None, Program]:
        return {}

    def _unbatched(self, array: np.ndarray) -> np.ndarray:
        return array if self.batched else array[0]

    def _row(self, row: int) -> np.ndarray:
        return self._unbatched(self.data.assets[:, row])
