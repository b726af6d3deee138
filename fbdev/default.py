"""`fbdev.solve`: the fastest way to solve a program or a portfolio, with nothing to tune."""

from typing import Any

from fbdev.checkpoint import shipped
from fbdev.errors import InputError
from fbdev.method.solution import Solution
from fbdev.portfolio.problem import Portfolio
from fbdev.program import Folded, Program


def solve(
    problem: Program | Folded | Portfolio,
    tol: float = 1e-8,
    max_iterations: int = 10_000,
    record: bool = False,
    *,
    warm_start: Any = None,
) -> Solution:
    """Solve with the shipped network for that kind. The arguments are those of `Solver.solve`."""
    if not isinstance(problem, Program | Folded | Portfolio):
        kind = type(problem)
        advice = "Use fbdev.Solver().solve."
        if kind.__module__.startswith("cvxpy."):
            advice = "For a CVXPY model, call model.solve(solver=fbdev.cvxpy.FBDEV())."
        raise InputError(
            f"fbdev.solve takes a Program or a Portfolio, not {kind.__name__}. {advice}"
        )
    solver = shipped("portfolio" if isinstance(problem, Portfolio) else "program")
    return solver.solve(problem, tol, max_iterations, record, warm_start=warm_start)
