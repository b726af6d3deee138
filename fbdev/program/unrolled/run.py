"""A solve in the PyTorch engine. What a Newton policy leaves goes to the careful one, compiled."""

import numpy as np
import torch
from torch import Tensor

from fbdev.method.newton import Newton, is_newton
from fbdev.method.request import Request
from fbdev.method.solution import Run, to_numpy
from fbdev.program.engine import Outcome, Start, is_compiled, passes_before_care, run_compiled
from fbdev.program.form import Form
from fbdev.program.unrolled.lifted import Lifted
from fbdev.unrolled import driver


def run_unrolled(
    form: Form, request: Request, start: Start | None
) -> tuple[Outcome, Tensor | None]:
    """The outcome, and with tol=0 an x whose gradient goes through the passes to the policy."""
    policy, steps = request.policy, passes_before_care(form, request)
    hands_over = is_newton(policy) and request.max_iterations > steps + 1
    first = request.limited(steps + 1) if hands_over else request
    weights = next(policy.parameters(), None) if isinstance(policy, torch.nn.Module) else None
    with torch.set_grad_enabled(request.tol == 0 and torch.is_grad_enabled()):
        lifted = Lifted(form, policy, start, None if weights is None else weights.device)
        run = driver.run(lifted.inclusion(), first, watched=not is_newton(policy))
        w, multipliers = lifted.read(run.y)
    figures = torch.stack([run.iterations, run.residual, 0 * run.iterations], 1)
    residuals = torch.stack(lifted.residuals, 1)
    arrays = w, multipliers, 0 * w, lifted.root, figures, _as_rows(run), residuals
    outcome = Outcome(*(to_numpy(array).copy() for array in arrays))
    left = np.flatnonzero(~(outcome.figures[:, 1] <= request.tol))
    if hands_over and len(left):
        outcome = _finish(
            form, request._replace(max_iterations=request.max_iterations - steps), outcome, left
        )
    return outcome, w[:, : form.n] if w.requires_grad else None


def _finish(form: Form, request: Request, outcome: Outcome, left: np.ndarray) -> Outcome:
    """The compiled run spends its first pass where the last one ended, so that one is dropped."""
    policy = request.policy if is_compiled(request.policy) else Newton()
    request = request._replace(policy=policy)
    rest = run_compiled(form.take(left), request, None, newton_passes=0)
    spent = outcome.figures[left, 0].astype(int)
    rest.figures[:, 0] += spent - 1
    for whole, part in zip(outcome[:3], rest[:3], strict=True):
        whole[left] = part
    outcome.figures[left] = rest.figures
    if not request.record:
        return outcome
    longer = []
    for whole, part in ((outcome.trace, rest.trace), (outcome.residuals, rest.residuals)):
        longer.append(np.concatenate([whole, np.zeros((len(whole), *part[:, 1:].shape[1:]))], 1))
        for b, passes, rows in zip(left, spent, part, strict=True):
            longer[-1][b, passes : passes + len(rows) - 1] = rows[1:]
    return outcome._replace(trace=longer[0], residuals=longer[1])


def _as_rows(run: Run) -> Tensor:
    """The trace as the compiled loop writes it."""
    if run.trace is None:
        return torch.empty(1, 0, 0)
    trace, fresh = run.trace, torch.zeros_like(run.trace.gamma)
    for b, restarts in enumerate(trace.restarts):
        fresh[b, restarts] = 1
    numbers = torch.stack([trace.gamma, trace.xi, fresh], 2)
    return torch.cat([trace.x.flatten(2), trace.z.flatten(2), trace.v.flatten(2), numbers], 2)
