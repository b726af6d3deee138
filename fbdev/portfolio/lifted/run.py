"""Solves a portfolio by the lifted splitting: one run for the batch, then more where needed."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fbdev.compiled.engine import refuse_if_asked
from fbdev.errors import InputError
from fbdev.method.newton import is_newton
from fbdev.method.request import Request
from fbdev.method.solution import Status
from fbdev.portfolio.lifted import traces
from fbdev.portfolio.lifted.engines import FIRST_RUN, Torch, is_compiled, run_compiled
from fbdev.portfolio.lifted.pursuit import Pursuit
from fbdev.portfolio.lifted.riskcap import check_gap, meet_risk_cap
from fbdev.portfolio.lifted.start import Start, start_of
from fbdev.portfolio.model import findings, units
from fbdev.portfolio.model.certificate import FEASIBLE, Outcome, sharpen
from fbdev.portfolio.model.feasibility import RiskCapError, may_be_unbounded
from fbdev.portfolio.model.kernels.certificate import ITERATIONS, RESIDUAL
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.terms import MAX_RISK

if TYPE_CHECKING:
    from fbdev.unrolled.inclusion import Inclusion


def solve(problem: Packed, request: Request) -> Outcome:
    data, tol = problem.data, request.tol
    run: Any = run_compiled
    if not (is_compiled(request.policy) and problem.compiles(request)):
        refuse_if_asked(request)
        run = Torch(problem.tensors, problem.covariance)
    if tol == 0:
        if problem.max_risk is not None:
            raise InputError("max_risk is met by a search over solves, which needs a tol above 0.")
        outcome = run(data, request, start_of(problem, request.warm_start))
        sharpen(data, outcome, tol)
        return outcome

    if (unit := units.of_book(data)) is None:
        outcome = _finish(data, request, run, start_of(problem, request.warm_start))
    else:
        outcome = _finish_in_fractions(problem, request, _without_data(run), unit)
    if problem.tensors and problem.needs_gradient():
        from fbdev.portfolio.lifted.gradients import implicit

        outcome = outcome._replace(differentiable=implicit(problem, outcome))
    return outcome


def inclusion(problem: Packed, policy: Any) -> Inclusion:
    """The operators from a cold start, in the policy's metric. A risk cap is left to `solve`."""
    from fbdev.portfolio.lifted.inclusion import Lifted
    from fbdev.portfolio.model.tensors import Tensors

    tensors = Tensors(problem.data, problem.tensors, problem.covariance)
    return Lifted(tensors, problem.beginning or start_of(problem, None), policy).inclusion()


def _finish(data: Data, request: Request, run: Any, start: Start) -> Outcome:
    """One run for the batch, and then more for each instance that it leaves unfinished."""
    # A first run is short if another may follow it, or if the problem may have no answer.
    first = FIRST_RUN if is_newton(request.policy) else 5 * FIRST_RUN * may_be_unbounded(data)
    outcome, tol = run(data, request.limited(first) if first else request, start), request.tol
    sharpen(data, outcome, tol)
    unfinished, caps = [], data.terms[:, MAX_RISK].tolist()
    for b, (passes, residual, violation, gap) in enumerate(outcome.figures.tolist()):
        done = residual <= tol and violation <= FEASIBLE and caps[b] == math.inf
        stopped = residual > tol and passes == request.max_iterations
        if not ((done or stopped) and gap < math.inf):  # A finite gap shows that it is bounded.
            unfinished.append(b)
    if unfinished:
        outcome = _pursue(data, request, _without_data(run), start, outcome, unfinished)
        sharpen(data, outcome, tol)
    return outcome


def _finish_in_fractions(problem: Packed, request: Request, run: Any, unit: np.ndarray) -> Outcome:
    """`_finish` for a book in money. If the answer shows that a unit was wrong, it starts again."""
    start = start_of(problem, request.warm_start, unit)
    outcome = _finish(units.data_in_fractions(problem.data, unit), request, run, start)
    if ((confirmed := units.confirmed(unit, outcome)) != unit).any():
        return _finish_in_fractions(problem, request, run, confirmed)
    return units.in_money(outcome, unit)


def _without_data(run: Any) -> Any:
    """The same engine for other data than the problem's: of its tensors it needs the device."""
    if not isinstance(run, Torch):
        return run
    tensors = list(run.given.values())
    return Torch({"device": tensors[0]} if tensors else {})


def _pursue(
    data: Data, request: Request, run: Any, start: Start, outcome: Outcome, which: list[int]
) -> Outcome:
    """Take each of these instances to its end, and write that into the outcome."""
    pieces, faults = {}, findings.Faults()
    for b in which:
        one = slice(b, b + 1)
        begun = Start(start.x[one], start.prices[one], start.known)
        first = Outcome(outcome.vectors[[b]], outcome.figures[[b]], outcome.prices[[b]])
        pursuit = Pursuit(data.take(b), request, run, begun, first)
        pursuit.converge()
        try:
            meet_risk_cap(pursuit)
        except RiskCapError as error:
            faults[b] = findings.Fault(Status.INFEASIBLE, f"{error}.", RiskCapError)
            outcome.prices[one] = 0  # Its gradient is not used, and must not be sought there.
            continue
        pursuit.make_feasible()
        check_gap(pursuit)
        pieces[b] = first.iterations[0], pursuit.traces
        if pursuit.unbounded:
            faults[b] = findings.UNBOUNDED
        elif pursuit.obstacle and not pursuit.solved:
            faults[b] = findings.Fault(Status.MAX_ITERATIONS, pursuit.obstacle)
        outcome.vectors[one], outcome.figures[one], outcome.prices[one] = pursuit.last[:3]
        outcome.figures[b, [ITERATIONS, RESIDUAL]] = pursuit.spent, pursuit.residual
    trace = outcome.trace and traces.extended(outcome.trace, pieces)
    return outcome._replace(trace=trace, findings=faults, differentiable=None)
