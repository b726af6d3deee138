"""Solve a standard form on the engine that suits the request, and say what became of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from fbdev.compiled import engine
from fbdev.errors import InputError
from fbdev.method.request import Request, checked_start
from fbdev.method.solution import Solution, Trace, to_numpy
from fbdev.program.engine import Careful, Outcome, Start, is_compiled, run_compiled
from fbdev.program.form import Form
from fbdev.program.kernels.passes import INFEASIBLE, UNBOUNDED
from fbdev.program.result import Answer, Verdict


def solve(blank: Answer, request: Request, start: Start | None) -> Solution:
    """`blank` has all of the answer but its numbers."""
    form, batched, n = blank.form, blank.batched, blank.form.n
    if request.splitting not in (None, "lifted", "two-resolvent"):
        raise InputError(f"A Program has only the splitting 'lifted', not {request.splitting!r}.")
    x: Any = None
    passes: Any
    policy, name = request.policy, "numba"
    if is_compiled(policy) and (request.engine != "torch" or type(policy) is Careful):
        outcome = run_compiled(form, request, start)
    else:
        from fbdev.program.unrolled.run import run_unrolled

        engine.refuse_if_asked(request)
        (outcome, x), name = run_unrolled(form, request, start), "torch"

    answer, figures = Answer(outcome.w, outcome.multipliers, *blank[2:]), outcome.figures
    x = outcome.w[:, :n].copy() if x is None else x
    trace = (
        _trace(form, request, outcome).converted(np.asarray, batched) if request.record else None
    )
    if batched:
        passes, residual, any_verdict = (
            figures[:, 0].astype(int),
            figures[:, 1],
            figures[:, 2].any(),
        )
    else:
        x, ((count, residual, any_verdict),) = x[0], figures.tolist()
        passes = int(count)
    findings = _findings(answer, outcome, request) if any_verdict else {}
    shown = residual <= request.tol, passes, residual, None
    return Solution(x, *shown, name, trace, request.tol, _prices=answer, _findings=findings)


def start_from(warm_start: Any, form: Form) -> Start | None:
    """From an earlier `Solution`, of which only the solved instances count, or from a bare x."""
    if warm_start is None:
        return None
    w, multipliers = np.zeros((2, form.batch, form.dim))
    if not isinstance(warm_start, Solution):
        w[:, : form.n] = checked_start(warm_start, form.batch, form.n)
        return Start(w, multipliers)
    before, usable = warm_start._prices, np.isfinite(to_numpy(warm_start.residual)).reshape(-1)
    usable[list(warm_start._findings)] = False
    x = np.where(usable[:, None], to_numpy(warm_start.x), 0)
    w[:, : form.n] = checked_start(x, form.batch, form.n)
    if isinstance(before, Answer) and before.form.dim == form.dim:
        multipliers[:] = np.where(usable[:, None], before.multipliers, 0)
    return Start(w, multipliers)


def _findings(answer: Answer, outcome: Outcome, request: Request) -> dict[int, Verdict]:
    verdicts, proofs, roots = (
        outcome.figures[:, 2].copy(),
        outcome.proof.copy(),
        outcome.root.copy(),
    )
    rays = np.flatnonzero(verdicts == UNBOUNDED)
    # A ray shows that there is no optimum. It may be that nothing is feasible either.
    if len(rays):
        form = answer.form.take(rays)
        quiet = request._replace(policy=Careful(), record=False, tol=1e-8, max_iterations=200)
        limits = run_compiled(form._replace(q=np.zeros_like(form.q)), quiet, None)
        worse = limits.figures[:, 2] == INFEASIBLE
        verdicts[rays[worse]] = INFEASIBLE
        proofs[rays[worse]], roots[rays[worse]] = limits.proof[worse], limits.root[worse]
    return {
        b: answer.conflict(b, proofs[b], roots[b])
        if verdicts[b] == INFEASIBLE
        else answer.ray(proofs[b], roots[b])
        for b in np.flatnonzero(verdicts).tolist()
    }


def _trace(form: Form, request: Request, outcome: Outcome) -> Trace:
    scheme = request.steps.assemble(2, np.empty((form.batch, 0)), np.ones(form.batch))
    # There is no u, so any θ is right. A finite one keeps an audit's 0·θ a number.
    scheme, passes = replace(scheme, theta=1.0), outcome.figures[:, 0].astype(int)
    lifted = engine.trace_of(outcome.trace, passes, scheme, form.dim)
    held = np.minimum(np.arange(lifted.x.shape[1]), passes[:, None] - 1)
    x = (lifted.x / outcome.root[:, None, None])[..., : form.n]
    return replace(
        lifted, x=x, lifted=lifted, residual=np.take_along_axis(outcome.residuals, held, 1)
    )
