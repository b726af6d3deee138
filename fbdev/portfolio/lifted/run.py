"""Solves a portfolio by the lifted splitting: one run for the batch, then more where needed."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from fbdev.compiled.engine import refuse_if_asked
from fbdev.errors import InputError
from fbdev.method.newton import is_newton
from fbdev.method.request import Request
from fbdev.method.solution import Solution
from fbdev.portfolio.lifted import traces
from fbdev.portfolio.lifted.engines import FIRST_RUN, Torch, is_compiled, run_compiled
from fbdev.portfolio.lifted.pursuit import Pursuit
from fbdev.portfolio.lifted.riskcap import meet_risk_cap
from fbdev.portfolio.lifted.start import Start, start_of
from fbdev.portfolio.model.certificate import FEASIBLE, Outcome
from fbdev.portfolio.model.feasibility import may_be_unbounded
from fbdev.portfolio.model.kernels.certificate import ITERATIONS, RESIDUAL
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.result import report

if TYPE_CHECKING:
    from fbdev.unrolled.inclusion import Inclusion


def answer(problem: Packed, request: Request) -> Solution:
    data, tol, start = problem.data, request.tol, start_of(problem, request.warm_start)
    run: Any = run_compiled
    if not (is_compiled(request.policy) and problem.compiles(request)):
        refuse_if_asked(request)
        run = Torch(problem.tensors, problem.covariance)
    if tol == 0:
        if problem.max_risk is not None:
            raise InputError("max_risk is met by a search over solves, which needs a tol above 0.")
        return report(problem, run(data, request, start), tol)

    # A first run is short if another may follow it, or if the problem may have no answer.
    first = FIRST_RUN if is_newton(request.policy) else 5 * FIRST_RUN * may_be_unbounded(data)
    outcome = run(data, request.limited(first) if first else request, start)
    unfinished = []
    for b, (passes, residual, violation, gap) in enumerate(outcome.figures.tolist()):
        done = residual <= tol and violation <= FEASIBLE and problem.max_risk is None
        stopped = residual > tol and passes == request.max_iterations
        if not ((done or stopped) and gap < math.inf):  # A finite gap shows that it is bounded.
            unfinished.append(b)
    if unfinished:
        outcome = _pursue(problem, request, run, start, outcome, unfinished)
    if problem.tensors and problem.needs_gradient():
        from fbdev.portfolio.lifted.gradients import implicit

        outcome = outcome._replace(differentiable=implicit(problem, outcome))
    return report(problem, outcome, tol)


def inclusion(problem: Packed, policy: Any) -> Inclusion:
    """The operators from a cold start, in the policy's metric. A risk cap is left to `answer`."""
    from fbdev.portfolio.lifted.inclusion import Lifted
    from fbdev.portfolio.model.tensors import Tensors

    tensors = Tensors(problem.data, problem.tensors, problem.covariance)
    return Lifted(tensors, problem.beginning or start_of(problem, None), policy).inclusion()


def _pursue(
    problem: Packed, request: Request, run: Any, start: Start, outcome: Outcome, which: list[int]
) -> Outcome:
    """Take each of these instances to its end, and write that into the outcome."""
    pieces, unbounded = {}, False
    if isinstance(run, Torch):  # One instance's runs need only the device, not the batch's tensors.
        tensors = list(run.given.values())
        run = Torch({"device": tensors[0]} if tensors else {})
    for b in which:
        one = slice(b, b + 1)
        begun = Start(start.x[one], start.prices[one], start.known)
        first = Outcome(outcome.vectors[[b]], outcome.figures[[b]], outcome.prices[[b]])
        pursuit = Pursuit(problem.data.take(b), request, run, begun, first)
        pursuit.converge()
        try:
            meet_risk_cap(pursuit)
        except InputError as error:
            where = f" (instance {b})" if len(start.x) > 1 else ""
            raise InputError(f"{error}{where}.") from None
        pursuit.make_feasible()
        pieces[b], unbounded = (first.iterations[0], pursuit.traces), unbounded or pursuit.unbounded
        outcome.vectors[one], outcome.figures[one], outcome.prices[one] = pursuit.last[:3]
        outcome.figures[b, [ITERATIONS, RESIDUAL]] = pursuit.spent, pursuit.residual
    trace = outcome.trace and traces.extended(outcome.trace, pieces)
    return outcome._replace(trace=trace, unbounded=unbounded, differentiable=None)
