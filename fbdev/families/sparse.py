"""What the families with sparse solutions share: reference solutions, batches and hints."""

import numpy as np
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.families import Cases, Family, Instances, Split, draw
from fbdev.method.policies import Anderson
from fbdev.solver import Solver
from fbdev.unrolled.inclusion import Inclusion

_GAINS = torch.tensor([[1.0], [1e300]], dtype=torch.float64, device="cpu")


@torch.no_grad()
def solved(problem: Inclusion) -> Instances:
    """A problem with two resolvents, and its solutions to nearly the precision of float64."""
    solver = Solver("douglas-rachford", policy=Anderson(), relative=True)
    solution = solver.solve(problem, 1e-12, 20_000)
    if not float(solution.residual.max()) <= 1e-11:
        raise InputError(f"No reference solution was found. {solution.message}")
    return Instances(problem, solution.x)


def timed_singly(family: Family, size: int, rng: np.random.Generator, split: Split) -> Cases:
    """Test instances come one at a time, so that a time is that of one solve.

    The others come in batches that are small enough to trace.
    """
    most = 1 if split == "test" else 10
    sizes = (min(most, size - first) for first in range(0, size, most))
    return {"Unseen": [draw(family, count, rng, split) for count in sizes]}


def values_and_signs(x: Tensor) -> Tensor:
    """The first resolvent's output, whose small entries tend to vanish, and the last one's signs.

    Each tensor operation adds about 2% to an iteration, so one clamp makes both.
    """
    return (x * _GAINS.to(x.device)).clamp_(-1, 1)
