"""A portfolio's operators in PyTorch, differentiable in all of its data.

Five operators, as in the paper: the linear cost, the 3/2 cost and the simplex as resolvents, and
the risk and the ridge as forward operators. Two resolvents: the quadratic with the budget, and
both costs with the bounds. Groups and a turnover cap add resolvents to either.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from fbdev import operators
from fbdev.inclusion import Inclusion, Resolvent
from fbdev.portfolio.hints import Hints
from fbdev.portfolio.kernels import data as tags
from fbdev.portfolio.kernels.data import Program
from fbdev.portfolio.packing import ROWS, TERMS
from fbdev.portfolio.quadratic import SmoothPart
from fbdev.solution import to_numpy

if TYPE_CHECKING:
    from fbdev.portfolio.problem import Portfolio


def as_inclusion(problem: Portfolio, program: Program) -> Inclusion:
    data, given = program.data, problem.tensors
    batch, _, dim = data.assets.shape
    device = next(iter(given.values())).device if given else torch.device("cpu")
    tensor = partial(torch.as_tensor, dtype=torch.float64, device=device)
    returns, held, linear, impact, lower, upper, specific = (
        tensor(given.get(name, data.assets[:, row])).expand(batch, dim)
        for row, name in enumerate(ROWS)
    )
    risk_aversion, ridge, cap = (
        tensor(given.get(name, data.terms[:, entry])).expand(batch)[:, None]
        for entry, name in enumerate(TERMS)
    )
    quadratic = SmoothPart(
        tensor(data.risk),
        data.factored,
        _risk_product(problem, tensor),
        specific,
        risk_aversion,
        ridge,
        returns,
    )

    def resolvent(tag: int) -> Resolvent:
        match tag:
            case tags.LINEAR_COST:
                return operators.Shifted(operators.L1(linear), held)
            case tags.IMPACT_COST:
                return operators.Shifted(operators.ThreeHalves(impact), held)
            case tags.SIMPLEX:
                return operators.Simplex(1.0, lower, upper)
            case tags.QUADRATIC:
                return quadratic.resolvent
            case tags.COSTS_AND_BOUNDS:
                # In one dimension these three proxes compose exactly.
                kink, curve = operators.L1(linear), operators.ThreeHalves(impact)
                return lambda p, t: (held + curve(kink(p - held, t), t)).clamp(lower, upper)
            case tags.TURNOVER:
                return operators.Shifted(operators.L1Ball(cap.clamp(max=1e100)), held)
        layer = data.layers[tag - tags.GROUPS]
        used = np.unique(layer[layer >= 0])
        return DisjointGroups(tensor(layer == used[:, None]), *tensor(data.limits[used]).T)

    functions = (quadratic.risk_gradient, lambda x: ridge * x)
    constants = tensor(program.lipschitz)
    forwards = list(map(operators.Forward, functions, constants.T))
    curvature = tensor(data.terms[:, tags.CURVATURE])
    return Inclusion(
        [resolvent(tag) for tag in program.resolvents.tolist()],
        forwards,
        dim=dim,
        batch=batch,
        curvature=curvature,
        hints=Hints(quadratic, constants, curvature[:, None], held, impact, lower, upper),
        device=device,
    )


def _risk_product(problem: Portfolio, tensor: partial[Tensor]) -> Callable[[Tensor], Tensor]:
    """x ↦ Λx without its specific part, from the user's own tensors where there are any."""
    given, model = problem.tensors, problem.model
    if model is None:
        matrix = tensor(given.get("risk", problem.data.risk))
        matrix = ((matrix + matrix.mT) / 2 if "risk" in given else matrix).squeeze(0)
        matrix = matrix.view(1, 1) if matrix.numel() == 1 else matrix
        return lambda x: (x[:, None] @ matrix)[:, 0]
    if not given.keys() & {"risk", "factor_covariance"}:
        root = tensor(problem.data.risk[0])
        return lambda x: x @ root.T @ root
    loadings = tensor(given["risk"] if "risk" in given else to_numpy(model.loadings).copy())
    if model.factor_covariance is None:
        return lambda x: x @ loadings @ loadings.T
    inner = tensor(given.get("factor_covariance", to_numpy(model.factor_covariance).copy()))
    return lambda x: x @ loadings @ ((inner + inner.T) / 2) @ loadings.T


@dataclass(frozen=True)
class DisjointGroups:
    """The projection on lower ≤ members·x ≤ upper, for rows of 0 and 1 that do not overlap."""

    members: Tensor
    lower: Tensor
    upper: Tensor

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        sums = point @ self.members.T
        missing = sums.clamp(self.lower, self.upper) - sums
        return point + (missing / self.members.sum(1)) @ self.members
