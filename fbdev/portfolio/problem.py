"""Mean-variance rebalancing with trading costs and limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fbdev.compiled.engine import rule_of
from fbdev.errors import InputError
from fbdev.network import Network
from fbdev.portfolio import labels, packing, spectrum
from fbdev.portfolio.classic import run_compiled
from fbdev.portfolio.kernels import data as tags
from fbdev.portfolio.kernels.data import HOLDINGS, IMPACT, LINEAR, RETURNS, SPECIFIC, Program
from fbdev.portfolio.kernels.hints import HINTS
from fbdev.portfolio.result import report
from fbdev.portfolio.risk import FactorModel
from fbdev.portfolio.rows import Group, pack_groups, require_feasible
from fbdev.portfolio.warm import guess_from_weights
from fbdev.request import NOT_COMPILED, Guess, Request, checked_start, guess_from
from fbdev.schemes import Array
from fbdev.solution import Run, Solution

if TYPE_CHECKING:
    from fbdev.inclusion import Inclusion

_PLAIN = {float, int, np.ndarray, type(None)}


class Portfolio:
    """Minimise, over weights x with Σx = 1 and lower ≤ x ≤ upper,

        risk_aversion/2·xᵀΛx − rᵀx + ridge/2·‖x‖² + Σ linear_cost·|x−x₀| + Σ impact_cost·|x−x₀|^1.5

    where Λ is `covariance` (a matrix or a `FactorModel`), r is `expected_returns` and x₀ is
    `holdings`. `groups` limit sums of weights, and `max_turnover` caps Σ|x−x₀|.

    Inputs are arrays, tensors, or pandas objects, which are aligned by name; an asset that
    labelled holdings omit is not held. Costs and bounds are numbers or one for each asset, and
    a bound of None is no bound. A leading axis on any input makes a batch. A float64 covariance
    array is not copied, so leave it unchanged while the problem is in use.
    """

    def __init__(
        self,
        covariance: Array | FactorModel,
        expected_returns: Array,
        holdings: Array,
        risk_aversion: Array = 1.0,
        ridge: Array = 0.0,
        linear_cost: Array = 0.0,
        impact_cost: Array = 0.0,
        lower: Array = 0.0,
        upper: Array = None,
        *,
        groups: Sequence[Group] = (),
        max_turnover: Array = None,
    ) -> None:
        model = covariance if isinstance(covariance, FactorModel) else None
        risk = model.loadings if model else covariance
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        specific = model.specific_variance if model else 0.0
        rows = (expected_returns, holdings, linear_cost, impact_cost, lower, upper, specific)
        scalars = (risk_aversion, ridge, math.inf if max_turnover is None else max_turnover)
        vectors = dict(zip(packing.ROWS, rows, strict=True))
        terms = dict(zip(packing.TERMS, scalars, strict=True))

        self.assets: Any = None  # the labels of the assets, if any input has them
        self.instances: Any = None  # and those of a batch
        self.tensors: dict[str, Any] = {}  # copies of the inputs that are tensors, for gradients
        if model or not _PLAIN.issuperset(map(type, (risk, *rows, *scalars))):
            if any(map(labels.has_names, (risk, *rows))):
                risk, self.assets, self.instances = labels.by_name(risk, not model, vectors)
            self.instances = labels.by_instance(terms, self.assets, self.instances)
            inner = model and model.factor_covariance
            given: dict[str, Any] = {**vectors, **terms, "risk": risk, "factor_covariance": inner}
            self.tensors = {name: t.clone() for name, t in given.items() if labels.is_tensor(t)}

        self.model = model
        self.groups = (groups,) if isinstance(groups, Group) else tuple(groups or ())
        self.capped = max_turnover is not None
        matrix = model.root() if model else packing.dense(self.tensors.get("risk", risk))
        layers = pack_groups(self.groups, matrix.shape[-1], self.assets)
        data, self.batched = packing.pack(matrix, model is not None, vectors | terms, layers)
        self.data = packing.inspect(data, self.assets)
        if self.groups or self.capped:
            require_feasible(self.data, self.groups)

    def __repr__(self) -> str:
        batch, _, dim = self.data.assets.shape
        return f"Portfolio({dim} assets{f', a batch of {batch}' if self.batched else ''})"

    def to(self, device: Any) -> Portfolio:
        """The same problem, for the PyTorch engine on `device`. Its results are tensors."""
        import torch

        moved = copy(self)
        tensors = {"holdings": torch.tensor(self.data.assets[:, HOLDINGS]), **self.tensors}
        moved.tensors = {name: tensor.to(device) for name, tensor in tensors.items()}
        return moved

    # Figures of given weights, as NumPy numbers: one for each instance.

    def objective(self, x: Array) -> Any:
        w, (risk_aversion, ridge) = self._weights(x), self._unbatched(self.data.terms).T[:2]
        gain = (self._row(RETURNS) * w).sum(-1)
        return (
            (risk_aversion * self.variance(w) + ridge * (w * w).sum(-1)) / 2 - gain + self.cost(w)
        )

    def variance(self, x: Array) -> Any:
        """xᵀΛx."""
        w, risk = self._weights(x), self._unbatched(self.data.risk)
        image = (risk @ w[..., None])[..., 0]
        if self.data.factored:
            return (image * image).sum(-1) + (self._row(SPECIFIC) * w * w).sum(-1)
        return (image * w).sum(-1)

    def cost(self, x: Array) -> Any:
        trade = np.abs(self._weights(x) - self._row(HOLDINGS))
        return (self._row(LINEAR) * trade + self._row(IMPACT) * trade**1.5).sum(-1)

    def turnover(self, x: Array) -> Any:
        """Σ|x − x₀|: purchases plus sales."""
        return np.abs(self._weights(x) - self._row(HOLDINGS)).sum(-1)

    # The `Problem` protocol of fbdev.solver.

    def inclusion(self, splitting: str | None = None) -> Inclusion:
        from fbdev.portfolio.splittings import as_inclusion

        return as_inclusion(self, self.split(splitting))

    def answer(self, request: Request) -> Solution:
        splitting, start, policy = request.splitting, request.warm_start, request.policy
        known = start is None or isinstance(start, Solution | Guess)
        guess = guess_from(start) if known else self.guess(start, splitting)
        rule = None if request.engine == "torch" else rule_of(policy)
        if rule is not None and (program := self.program(splitting)) is not None:
            if isinstance(policy, Network):
                policy.architecture.require(
                    len(program.resolvents), program.lipschitz.shape[1], HINTS
                )
            return self.report(run_compiled(program, request, rule, guess), splitting)
        if request.engine == "numba":
            raise InputError(NOT_COMPILED)
        from fbdev import driver

        return self.report(driver.run(self.inclusion(splitting), request, guess), splitting)

    def program(self, splitting: str | None) -> Program | None:
        if self.tensors:
            import torch

            wants_gradient = torch.is_grad_enabled()
            if any(
                not t.is_cpu or (wants_gradient and t.requires_grad) for t in self.tensors.values()
            ):
                return None
        return self.split(splitting)

    def guess(self, x: Array, splitting: str | None) -> Guess:
        weights = checked_start(self._weights(x, "warm_start"), *self.data.assets.shape[::2])
        return guess_from_weights(self.split(splitting), weights)

    def report(self, run: Run, splitting: str | None) -> Solution:
        return report(self, self._resolvents(splitting), run)

    def split(self, splitting: str | None) -> Program:
        resolvents = self._resolvents(splitting)
        if splitting == "two-resolvent":
            return Program(self.data, resolvents, np.empty((len(self.data.assets), 0)))
        data, lipschitz = self._with_forwards
        return Program(data, resolvents, lipschitz)

    def _resolvents(self, splitting: str | None) -> np.ndarray:
        return tags.resolvents(splitting, len(self.data.layers), self.capped)

    @cached_property
    def _with_forwards(self) -> tuple[tags.Data, np.ndarray]:
        """The data, and the constants of the forward operators risk_aversion·Λx − r and ridge·x."""
        terms = self.data.terms.copy()
        constants = terms[:, : tags.RIDGE + 1].copy()
        constants[:, 0] *= spectrum.largest_eigenvalues(self.data)
        terms[:, tags.CURVATURE] += constants[:, 0] / 4  # A forward step feels λmax as well.
        return self.data._replace(terms=terms), constants

    def _unbatched(self, array: np.ndarray) -> np.ndarray:
        return array if self.batched else array[0]

    def _row(self, row: int) -> np.ndarray:
        return self._unbatched(self.data.assets[:, row])

    def _weights(self, x: Array, name: str = "x") -> np.ndarray:
        if labels.has_names(x) and self.assets is not None:
            x = labels.as_pandas(x)
            x = labels.align(name, x, self.assets, x.ndim - 1, absent=0.0)
        if labels.is_labelled(x) and x.ndim == 2 and self.instances is not None:
            x = labels.align(name, x, self.instances, 0)
        weights, (batch, _, dim) = labels.numbers(name, x), self.data.assets.shape
        if weights.shape[-1:] != (dim,) or (batch > 1 and weights.size not in (dim, batch * dim)):
            raise InputError(f"{name} has shape {weights.shape}, which does not fit {self}.")
        return weights
