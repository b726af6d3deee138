"""How long a solver takes. A trace would slow it down, so these are solves of their own."""

import time
from collections.abc import Sequence

import numpy as np
import torch

from fbdev.evaluation.curves import Method
from fbdev.families import Instances
from fbdev.solver import Problem


def seconds_to_stop(solver: Method, batches: Sequence[Instances], tol: float, limit: int) -> float:
    """The time of all the solves, each ended by the solver's own rule."""
    return sum(_seconds(solver, problem, tol, limit, 1 / len(batches)) for problem, _ in batches)


def clocks(
    solver: Method, batches: Sequence[Instances], counts: np.ndarray, limit: int
) -> np.ndarray:
    """Each instance's share of the time of a solve that ends after 1, …, `limit` iterations.

    `counts` is (tolerances, instances). A batch is timed for one iteration, and for as many as it
    needs at each tolerance. Between those the time is linear, and beyond them it keeps its rate.
    """
    rows: list[np.ndarray] = []
    steps = np.arange(1, limit + 1)
    for problem, solutions in batches:
        size = _size(problem, solutions)
        marks = np.unique([1, *counts[:, len(rows) : len(rows) + size].max(1)])
        times = [_seconds(solver, problem, 0, int(mark), 1 / len(batches)) for mark in marks]
        rising = np.maximum.accumulate(times)
        beyond = (steps - marks[-1]).clip(0) * rising[-1] / marks[-1]
        rows += [(np.interp(steps, marks, rising) + beyond) / size] * size
    return np.array(rows)


def _size(problem: Problem, solutions: np.ndarray | None) -> int:
    if solutions is None:
        return problem.inclusion(None).batch or 1
    return len(solutions) if np.ndim(solutions) == 2 else 1


@torch.no_grad()
def _seconds(solver: Method, problem: Problem, tol: float, limit: int, budget: float) -> float:
    """The best of three runs, or of fewer if they take more than `budget` seconds."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < budget:
        start = time.perf_counter()
        solver.solve(problem, tol, limit, False)
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return min(times)
