"""`fbdev.solve`: the fastest measured way to solve a portfolio, with nothing to tune."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.policies import Anderson
from fbdev.portfolio.problem import Portfolio
from fbdev.portfolio.warm import trades_freely
from fbdev.request import Guess
from fbdev.solution import Run, Solution, to_numpy
from fbdev.solver import Solver

ANDERSON = Solver("agfb", 0.8, 2.0, policy=Anderson(12), splitting="two-resolvent", relative=True)
FIRST_STAGE = 120  # iterations; market problems need far fewer


def solve(
    problem: Portfolio,
    tol: float = 1e-8,
    max_iterations: int = 10_000,
    record: bool = False,
    *,
    warm_start: Any = None,
) -> Solution:
    """Solve a portfolio. The arguments mean what they do in `Solver.solve`.

    An instance that is still unsolved after a first stage goes on in short stages, each with a
    step fitted to how the last one moved. `iterations` counts them all; a trace is of the last.
    """
    if not isinstance(problem, Portfolio):
        kind = type(problem).__name__
        raise InputError(f"fbdev.solve takes a Portfolio, not {kind}. Use fbdev.Solver().solve.")
    staged = isinstance(tol, float) and tol > 0 and isinstance(max_iterations, (int, Integral))
    if not staged or max_iterations <= FIRST_STAGE:
        return ANDERSON.solve(problem, tol, max_iterations, record, warm_start=warm_start)
    if (problem.groups or problem.capped) and tol > 1e-12:
        # Where several limits bind, an error in x costs to first order, not to second.
        tol = max(tol / 100, 1e-12)

    solution = ANDERSON.solve(problem, tol, FIRST_STAGE, record, warm_start=warm_start)
    if solution.converged is True:
        return solution
    spent, stage, factors = FIRST_STAGE, 40, np.ones(len(problem.data.assets))
    while spent < max_iterations and tol < solution._run.residual.max() < np.inf:
        stage = min(stage, max_iterations - spent)
        rescaled = replace(ANDERSON)
        vars(rescaled)["_steps"] = replace(ANDERSON._steps, scale=ANDERSON.scale * factors)
        start = _repriced(problem, solution._run) if spent == FIRST_STAGE else solution
        last, solution = solution, rescaled.solve(problem, tol, stage, record, warm_start=start)
        counts = last.iterations + solution.iterations * (last.residual > tol)
        solution = replace(solution, iterations=counts)
        factors = (factors * _balance(last._run, solution._run)).clip(1e-6, 1e4)
        spent, stage = spent + stage, stage + stage // 10
    return solution


def _repriced(problem: Portfolio, run: Run) -> Guess:
    """Go on from `run`, but jump to the budget's price where no asset has begun to trade.

    That price only creeps across the costs' dead zone if the holdings sum to almost 1.
    """
    guess = Guess.after(run)
    stuck = (to_numpy(run.residual) > run.tol) & ~trades_freely(problem.data, guess.x).any(1)
    if stuck.any() and np.isfinite(guess.x).all():
        priced = problem.guess(guess.x, ANDERSON.splitting)
        assert guess.forces is not None
        assert priced.forces is not None
        guess.forces[stuck] = priced.forces[stuck]
    return guess


def _balance(before: Run, after: Run) -> np.ndarray:
    """The factor on the scale that goes halfway to making x and step·duals move equally far.

    If the duals creep while x stands still, the step is too long; the other way round, too short.
    """
    primal, dual = (
        np.linalg.norm(to_numpy(new) - to_numpy(old), axis=(1, 2)) + 1e-300
        for new, old in ((after.x, before.x), (after.duals, before.duals))
    )
    steps = 2 / to_numpy(after.scheme.S)[:, 0, 0]
    factors = (np.sqrt(steps * dual) / np.sqrt(primal)).clip(0.1, 10)
    return np.where(to_numpy(after.residual) > after.tol, factors, 1)
