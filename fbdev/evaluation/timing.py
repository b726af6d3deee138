"""How long a solver takes. A trace would slow it down, so these are solves of their own."""

import time
from collections.abc import Sequence

import numpy as np
import torch

from fbdev.evaluation.curves import Method
from fbdev.solver import Problem

NEVER = 1e-300  # A tolerance that is not reached. With 0, a solver may take another route.


@torch.no_grad()
def seconds(solver: Method, problem: Problem, tol: float, limit: int, budget: float) -> float:
    """The best of three runs, or of fewer if they take more than `budget` seconds."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < budget:
        start = time.perf_counter()
        solver.solve(problem, tol, limit, False)
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return min(times)


def clock(
    solver: Method, problem: Problem, counts: Sequence[int], limit: int, budget: float, tol: float
) -> np.ndarray:
    """The time of a solve that ends after 1, …, `limit` iterations.

    It is measured for one iteration and for each of `counts`. Between those it is linear, and
    beyond them it keeps its mean rate.
    """
    marks, steps = sorted({1, *counts}), np.arange(1, limit + 1)
    times = np.maximum.accumulate([seconds(solver, problem, tol, k, budget) for k in marks])
    return np.interp(steps, marks, times) + (steps - marks[-1]).clip(0) * times[-1] / marks[-1]
