"""A portfolio's operators in PyTorch, differentiable in all of its data.

Five operators, as in the paper: the linear cost, the 3/2 cost and the simplex as resolvents, and
the risk and the ridge as forward operators. Two resolvents: the quadratic with the budget, and
both costs with the bounds. Groups and a turnover cap add resolvents to either.
"""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from fbdev import operators
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.tensors import Tensors
from fbdev.portfolio.unlifted.hints import Hints
from fbdev.portfolio.unlifted.kernels import tags
from fbdev.portfolio.unlifted.kernels.tags import Program
from fbdev.portfolio.unlifted.quadratic import SmoothPart
from fbdev.unrolled.inclusion import Inclusion, Resolvent


def as_inclusion(problem: Packed, program: Program) -> Inclusion:
    data, given = program.data, Tensors(program.data, problem.tensors, problem.covariance)
    (batch, _, dim), tensor, device = data.assets.shape, given.tensor, given.device
    rows = terms.HOLDINGS, terms.LINEAR, terms.IMPACT, terms.LOWER, terms.UPPER
    held, linear, impact, lower, upper = (given.assets[row] for row in rows)
    ridge, cap = given.terms[terms.RIDGE], given.terms[terms.MAX_TURNOVER]
    quadratic = SmoothPart(
        given.risk,
        data.factored,
        given.product,
        given.assets[terms.SPECIFIC],
        given.terms[terms.RISK_AVERSION],
        ridge,
        given.assets[terms.RETURNS],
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
        layer = program.layers[tag - tags.GROUPS]
        used = np.unique(layer[layer >= 0])
        return DisjointGroups(tensor(layer == used[:, None]), *given.limits[:, 1 + used].unbind(2))

    functions = (quadratic.risk_gradient, lambda x: ridge * x)
    constants = tensor(program.lipschitz)
    forwards = list(map(operators.Forward, functions, constants.T))
    curvature = tensor(data.terms[:, terms.CURVATURE])
    return Inclusion(
        [resolvent(tag) for tag in program.resolvents.tolist()],
        forwards,
        dim=dim,
        batch=batch,
        curvature=curvature,
        hints=Hints(quadratic, constants, curvature[:, None], held, impact, lower, upper),
        device=device,
    )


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
