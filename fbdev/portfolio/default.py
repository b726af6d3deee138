"""`fbdev.solve`: the fastest measured way to solve a portfolio, with nothing to tune."""

from functools import cache
from typing import Any

from fbdev.checkpoint import load
from fbdev.errors import InputError
from fbdev.method.policies import Anderson
from fbdev.method.solution import Solution
from fbdev.portfolio.problem import Portfolio
from fbdev.solver import Solver

# The best of the unlifted splittings without a network.
ANDERSON = Solver("agfb", 0.8, 2.0, policy=Anderson(12), splitting="two-resolvent", relative=True)


def solve(
    problem: Portfolio,
    tol: float = 1e-8,
    max_iterations: int = 10_000,
    record: bool = False,
    *,
    warm_start: Any = None,
) -> Solution:
    """Solve with the shipped `portfolio` network. The arguments are those of `Solver.solve`."""
    if not isinstance(problem, Portfolio):
        kind = type(problem).__name__
        raise InputError(f"fbdev.solve takes a Portfolio, not {kind}. Use fbdev.Solver().solve.")
    return _shipped().solve(problem, tol, max_iterations, record, warm_start=warm_start)


@cache
def _shipped() -> Solver:
    return load("portfolio")
