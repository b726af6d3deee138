"""The gradient of the weights in the data: that of a program with the same optimality conditions.

It has the caps that bind and the impact of the trades that were made. A risk cap that binds becomes
its tangent, as an equation, and its price stays in the risk aversion for its curvature.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from fbdev.portfolio.extended.refinement import SMALLEST_TRADE, Refinement
from fbdev.portfolio.extended.translation import Mandate, Translation
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import Outcome
from fbdev.portfolio.model.kernels.data import RISK_PRICE
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.rows import penalty_key
from fbdev.portfolio.model.tensors import Tensors
from fbdev.terms import Between


def implicit(problem: Packed, outcome: Outcome, states: Sequence[Refinement]) -> Tensor:
    """The weights as a function of the data, (B, dim). An unsolved instance has no gradient."""
    assert problem.extras
    device = next(iter(problem.tensors.values())).device
    tensors = {key: tensor.cpu() for key, tensor in problem.tensors.items()}
    given = Tensors(
        problem.data._replace(limits=problem.extras.limits), tensors, problem.covariance
    )
    x, columns = given.tensor(outcome.weights), enumerate(problem.extras.penalties.T)
    penalties = [
        given.tensor(tensors.get(penalty_key(j), own)).expand(len(x)) for j, own in columns
    ]
    scenarios = tensors.get("scenarios", problem.extras.scenarios)
    if scenarios is not None:
        scenarios = given.tensor(scenarios).reshape(-1, *scenarios.shape[-2:])
    # The translation holds Λ fixed, so its part in the gradient comes in through Λ(x − b).
    active = x - given.assets[terms.BENCHMARK].detach()
    pull, weights = given.covariance_product(active), []
    for b, state in enumerate(states):
        mandate = Mandate(
            torch,
            problem.data.take(b),
            [row[b] for row in given.assets],
            [entry[b, 0] for entry in given.terms],
            given.rows[b % len(given.rows)],
            given.limits[b],
            torch.stack([penalty[b] for penalty in penalties]),
            None if scenarios is None else scenarios[b % len(scenarios)],
        )
        price = outcome.prices[b, RISK_PRICE].item()
        weights.append(_weights(mandate, state, x[b], price, pull[b]) if state.last else x[b])
    return torch.stack(weights).to(device)


def _weights(
    mandate: Mandate, state: Refinement, x: Tensor, risk_price: float, pull: Tensor
) -> Tensor:
    held, entries = mandate.assets[terms.HOLDINGS], mandate.terms
    trades, size = x - held.detach(), max(x.abs().sum().item(), 1.0)
    translation = Translation(mandate, state.caps, state.scenarios)
    program = translation.program(risk_price, trades.abs().clamp(SMALLEST_TRADE * size).numpy())
    change, tangent = pull - pull.detach(), []
    q = program.q + translation.vector(trades=(entries[terms.RISK_AVERSION] + risk_price) * change)
    if risk_price > 0:
        active, cap = trades + held - mandate.assets[terms.BENCHMARK], entries[terms.MAX_RISK]
        room = cap**2 / 2 - pull.detach() @ active - change @ active.detach() / 2
        level = pull.detach() @ trades + (room - room.detach())
        tangent = [Between(level, level, translation.vector(trades=pull.detach()))]
    program = program.replace(q=q, terms=[*program.terms, *tangent])
    return held + state.solve(program, state.passes, state.last).x[: len(x)]
