"""Solves a portfolio with soft limits or CVaR, one instance at a time."""

import numpy as np

from fbdev.checkpoint import shipped
from fbdev.errors import InputError
from fbdev.method.request import Request
from fbdev.method.solution import Solution
from fbdev.network.frozen import Frozen
from fbdev.portfolio.extended.certificate import conclude
from fbdev.portfolio.extended.refinement import Refinement, Solve
from fbdev.portfolio.extended.riskcap import solve_instance
from fbdev.portfolio.lifted.start import start_of
from fbdev.portfolio.model import units
from fbdev.portfolio.model.certificate import Outcome, joined
from fbdev.portfolio.model.packing import Packed
from fbdev.program import Program


def solve(problem: Packed, request: Request) -> Outcome:
    if request.tol == 0 or request.record:
        raise InputError(
            f"With {problem.extension}, a portfolio takes several solves. So it needs a tol above "
            "0, and has no trace to record."
        )
    assert problem.extras
    data, extras, unit = problem.data, problem.extras, units.of_book(problem.data)
    starts, solve_program = start_of(problem, request.warm_start, unit).x, _for_programs(request)
    if unit is not None:
        data = units.data_in_fractions(data, unit)
        extras = extras._replace(limits=extras.limits / unit[..., None])

    states, outcomes = [], []
    for b, start in enumerate(starts):
        limits = request.tol, request.max_iterations
        state = Refinement(data.take(b), extras.take(b), solve_program, *limits, start)
        if fault := solve_instance(state):
            state.residual, state.last = np.inf, None
        states.append(state)
        outcomes.append(conclude(state)._replace(findings={0: fault} if fault else {}))
    outcome = joined(outcomes) if unit is None else units.in_money(joined(outcomes), unit)
    if problem.needs_gradient():
        from fbdev.portfolio.extended.gradients import implicit

        outcome = outcome._replace(differentiable=implicit(problem, outcome, states))
    return outcome


def _for_programs(request: Request) -> Solve:
    """A portfolio's network cannot read a program, so the shipped one for programs steps in."""
    is_network = isinstance(request.policy, Frozen) or hasattr(request.policy, "state_dict")

    def solve(program: Program, passes: int, start: Solution | np.ndarray | None) -> Solution:
        if is_network:
            return shipped("program").solve(
                program, request.tol, passes, warm_start=start, engine=request.engine
            )
        return program.answer(request._replace(max_iterations=passes, warm_start=start))

    return solve
