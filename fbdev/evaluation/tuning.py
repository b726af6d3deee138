"""Tunes a baseline's step, on validation instances, so that a network has something to beat."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from fbdev.evaluation.curves import Curves, measure
from fbdev.families import Instances
from fbdev.method.policies import Anderson, Momentum
from fbdev.solver import Solver


def tune(
    solver: Solver,
    batches: Sequence[Instances],
    tol: float,
    limit: int,
    rivals: Sequence[Solver] = (),
    progress: Callable[[int, Curves], None] = lambda tried, best: None,
) -> Solver:
    """A coarse scan of the scale, then a pattern search over it, γ, θ and the policy's setting.

    The search can end in a local minimum, so it goes on from any of `rivals` that does better.
    `progress` hears how many settings were tried so far, and the curves of the best.
    """
    best, curves = solver, measure(solver, batches, tol, limit)
    tried = {solver}

    def improves(candidate: Solver) -> bool:
        nonlocal best, curves
        if candidate in tried:
            return False
        tried.add(candidate)
        # A candidate that needs twice as long as the best's slowest instance is cut off there.
        trial = measure(candidate, batches, tol, min(limit, 2 * int(curves.counts.max()) + 10))
        if better := trial.score < curves.score - 1e-6:
            best, curves = candidate, trial
        progress(len(tried), curves)
        return better

    def search() -> None:
        for stride in (1.0, 0.5, 0.25):
            for _ in range(20):
                if not any(map(improves, _neighbours(best, stride, has_forwards))):
                    break

    has_forwards = bool(batches[0].problem.inclusion(solver.chosen_splitting).forwards)
    for power in (-1, 1, -2, 2, -3, 3):
        improves(replace(solver, scale=solver.scale * 4.0**power))
    search()
    for rival in rivals:
        if improves(rival):
            search()
    return best


def _neighbours(solver: Solver, stride: float, has_forwards: bool) -> Iterator[Solver]:
    assert isinstance(solver.gamma, float)
    policy = solver.policy
    for move in (stride, -stride):
        yield replace(solver, scale=solver.scale * 2**move)
        yield replace(solver, gamma=round(min(max(solver.gamma + 0.16 * move, 0.02), 0.999), 3))
        if has_forwards:
            inverse = round(max(1 / solver.theta + 0.4 * move, 0), 3)
            yield replace(solver, theta=1 / inverse if inverse else math.inf)
        if isinstance(policy, Momentum):
            yield replace(solver, policy=Momentum(round(policy.beta + 0.16 * move, 3)))
        if isinstance(policy, Anderson) and stride == 1:
            memory = min(max(round(policy.memory * 2**move), 2), 16)
            yield replace(solver, policy=replace(policy, memory=memory))
