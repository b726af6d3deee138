"""`fbdev.solve`: the fastest measured way to solve a portfolio, with nothing to tune."""

from typing import Any

from fbdev.policies import Anderson
from fbdev.portfolio.problem import Portfolio
from fbdev.solution import Solution
from fbdev.solver import Solver

ANDERSON = Solver("agfb", 0.8, 2.0, policy=Anderson(), splitting="two-resolvent", relative=True)


def solve(
    problem: Portfolio,
    tol: float = 1e-8,
    max_iterations: int = 10_000,
    record: bool = False,
    *,
    warm_start: Any = None,
) -> Solution:
    return ANDERSON.solve(problem, tol, max_iterations, record, warm_start=warm_start)
