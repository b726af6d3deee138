"""The gradient of a lifted solution in the problem's data, whichever runs and searches found it."""

import torch
from torch import Tensor

from fbdev.method.steps import Steps
from fbdev.portfolio.lifted.inclusion import Lifted
from fbdev.portfolio.lifted.kernels.start import WARM
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model.certificate import Outcome
from fbdev.portfolio.model.kernels.data import RISK_PRICE
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.tensors import Tensors
from fbdev.portfolio.model.terms import BENCHMARK, MAX_RISK
from fbdev.unrolled.gradients import attach_implicit_gradient
from fbdev.unrolled.iteration import Iteration

_STEPS = Steps("douglas-rachford", 1.0, torch.inf, False)


def implicit(problem: Packed, outcome: Outcome) -> Tensor:
    """The weights as a function of the data. A risk cap that binds moves its own price too."""
    given, start = (
        Tensors(problem.data, problem.tensors, problem.covariance),
        Start(outcome.x, outcome.prices, WARM),
    )
    extra = given.tensor(outcome.prices[:, [RISK_PRICE]])
    binds = extra > 0
    if not binds.any():
        return _weights(given, start, extra)
    x = _weights(given, start, leaf := extra.clone().requires_grad_())
    active, cap = x - given.assets[BENCHMARK], torch.where(binds, given.terms[MAX_RISK], 0)
    excess = (active * given.covariance_product(active)).sum(1, keepdim=True) - cap**2
    (slope,) = torch.autograd.grad(excess.sum(), leaf, retain_graph=True)
    moves = binds & (slope < 0)
    return _weights(
        given, start, extra - moves * (excess - excess.detach()) / slope.where(moves, 1)
    )


def _weights(given: Tensors, start: Start, extra: Tensor) -> Tensor:
    inclusion = Lifted(given, start, None, extra).inclusion()
    iteration = Iteration(inclusion, _STEPS.assemble(2, *inclusion.constants()), None, False)
    with torch.no_grad():
        state = iteration.start(0.5)
        x = iteration.sweep(state.z, state.u).x
    return iteration.answer(attach_implicit_gradient(iteration, state.z, x))
