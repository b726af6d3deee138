"""What a solve learns about operators that are plain functions, by trying other steps on them."""

from itertools import pairwise

import torch
from torch import Tensor

from fbdev.method.request import Guess
from fbdev.method.schemes import Scheme
from fbdev.operators.protocols import evaluate
from fbdev.unrolled.inclusion import Inclusion
from fbdev.unrolled.iteration import Iteration

FELT = 0.01  # A step is felt if it moves a resolvent's output by this share.
_NO_STEP, _STEPS = 1e-9, [1e4**k for k in range(9)]
_SHORT = 1e-5  # of a resolvent's own step: it balances rounding against the difference's error


@torch.no_grad()
def stopping_slope(inclusion: Inclusion, lipschitz: Tensor, curvature: Tensor) -> Tensor:
    """The curvature (B,) that the residual is measured in.

    A declared curvature or a Lipschitz constant carries the objective's units. Without either,
    the default of 1 would pass a faint objective for a solved one, as it moves no resolvent. So
    steps are lengthened until one is felt. Sets feel none, and have no units.
    """
    if inclusion.curvature is not None or inclusion.structure is not None:
        return curvature
    unknown = lipschitz.sum(1) == 0
    if not unknown.any():
        return curvature
    noise = torch.randn(inclusion.dim, generator=torch.Generator().manual_seed(0), device="cpu")
    point, unit = (
        noise.to(curvature).expand(len(curvature), -1),
        torch.ones_like(curvature[:, None]),
    )
    n, push = len(inclusion.resolvents), _forward_values(inclusion, point).sum(1)

    def output(i: int, step: float) -> Tensor:
        """Forward operators without a slope are constant, and count as one more resolvent."""
        return point - step * push if i == n else _resolve(inclusion, i, point, step * unit)

    slope, rates, unmoved = curvature, torch.zeros_like(curvature), dict[int, Tensor]()
    for step in _STEPS:
        for i in reversed(range(n + bool(inclusion.forwards))):  # The last tend to be cheap.
            if i not in unmoved:
                unmoved[i] = output(i, _NO_STEP)
            before, after = unmoved[i], output(i, step)
            moved = (_largest(after - before) / (_largest(after) + _largest(before))).nan_to_num(0)
            rates, felt = rates.maximum(moved / step), unknown & (moved >= FELT)
            if step > 1:
                slope = torch.where(felt, rates, slope)
            if not (unknown := unknown & ~felt).any():
                return slope
    return slope


@torch.no_grad()
def with_forces(inclusion: Inclusion, scheme: Scheme, guess: Guess) -> Guess:
    """A bare x, with the forces under which it is nearest to a fixed point.

    A resolvent shows its operator's force at x by how it starts to move as the step grows from
    zero. At a kink or a bound that is only the least of many forces, so each resolvent in turn is
    given what balances the others. That is exact if at most one of them has a choice.
    """
    iteration = Iteration(inclusion, scheme, None, False)
    u = iteration.start(0.0).u

    def imbalance(start: Guess) -> Tensor:
        r = iteration.sweep(u.new_tensor(start.start(scheme, inclusion.dim)), u).r
        return r.flatten(1).norm(dim=1)

    least = imbalance(guess)
    x = u.new_tensor(guess.x)
    own = [_force(inclusion, i, x, _SHORT * d) for i, d in enumerate(iteration.d.unbind(1))]
    shown = torch.stack(own, 1) + scheme.C @ _forward_values(inclusion, x)
    best = torch.zeros_like(shown)
    for i in range(len(own)):
        forces = shown.clone()
        forces[:, i] = 0
        forces[:, i] = -forces.sum(1)
        size = imbalance(Guess(guess.x, forces.cpu().numpy()))
        best, least = torch.where((size < least)[:, None, None], forces, best), least.fmin(size)
    return Guess(guess.x, best.cpu().numpy())


def _force(inclusion: Inclusion, i: int, x: Tensor, step: Tensor) -> Tensor:
    """−dJ/dstep at 0, from three steps. x itself is left out: it may lie outside the domain."""
    outputs = [_resolve(inclusion, i, x, k * step) for k in (1, 2, 3)]
    first, second = ((near - far) / step for near, far in pairwise(outputs))
    return 2.5 * first - 1.5 * second


def _resolve(inclusion: Inclusion, i: int, point: Tensor, step: Tensor) -> Tensor:
    return evaluate(inclusion.resolvents[i], f"Resolvent {i + 1}", point, step)


def _forward_values(inclusion: Inclusion, point: Tensor) -> Tensor:
    """(B, m, dim)."""
    values = point.new_empty(len(point), len(inclusion.forwards), point.shape[1])
    for j, forward in enumerate(inclusion.forwards):
        values[:, j] = evaluate(forward, f"B{j + 1}", point)
    return values


def _largest(vectors: Tensor) -> Tensor:
    return vectors.abs().amax(1)
