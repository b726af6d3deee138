"""The PyTorch engine's loop: it iterates, stops each instance, restarts and records."""

from dataclasses import replace

import torch
from torch import Tensor

from fbdev.method.request import Guess, Request
from fbdev.method.solution import Run, Trace
from fbdev.support.constants import MAX_FAILURES
from fbdev.unrolled.gradients import attach_implicit_gradient
from fbdev.unrolled.inclusion import Inclusion
from fbdev.unrolled.iteration import Aim, Iteration, State
from fbdev.unrolled.watchdog import Watchdog


def run(
    inclusion: Inclusion,
    request: Request,
    guess: Guess | None = None,
    slope: Tensor | None = None,
    watched: bool = True,
) -> Run:
    """With tol = 0, gradients go through the unrolled iterations; else through the solution.

    `slope` takes the curvature's place in the residual. Without `watched` there is no watchdog, for
    a caller that has its own way to finish.
    """
    lipschitz, curvature = inclusion.constants()
    scheme = request.steps.assemble(len(inclusion.resolvents), lipschitz, curvature)
    iteration = Iteration(inclusion, scheme, request.policy, request.adaptive)
    z = None if guess is None else curvature.new_tensor(guess.start(scheme, inclusion.dim))
    slope = curvature if slope is None else slope
    if request.tol == 0:
        return _iterate(iteration, slope, request, z, watched)
    with torch.no_grad():
        result = _iterate(iteration, slope, request, z, watched)
    if not torch.is_grad_enabled():
        return result
    return result._replace(x=attach_implicit_gradient(iteration, result.y, result.x))


def _iterate(
    iteration: Iteration, curvature: Tensor, request: Request, z: Tensor | None, watched: bool
) -> Run:
    def scheduled(k: int) -> tuple[float, float]:
        gamma, xi = request.gamma, request.xi
        return float(gamma[min(k, len(gamma) - 1)]), float(xi[min(k, len(xi) - 1)])

    state = iteration.start(scheduled(0)[0], z)
    running = torch.ones_like(curvature, dtype=torch.bool)
    restart = ~running
    iterations = torch.zeros_like(curvature, dtype=torch.int64)
    history: list[tuple[Tensor, ...]] = []
    for k in range(request.max_iterations):
        sweep = iteration.sweep(state.z + state.v, state.u)
        residual = iteration.residual(sweep.x, state.u, curvature).detach()
        now = [sweep.x, sweep.y, torch.stack(sweep.points, 1), residual]
        if k == 0:
            last, watchdog = now, Watchdog(sweep.y, residual)
        last = [_select(running, new, old) for new, old in zip(now, last, strict=True)]
        iterations = iterations + running
        if request.record:
            xis = torch.full_like(residual, scheduled(k)[1])
            history.append((sweep.x, state.z, state.v, state.u, state.gamma, xis, restart))

        judged = watched and iteration.policy is not None and k > 0
        failed = watchdog.observe(sweep.y, residual) if judged else torch.zeros_like(running)
        solved = (residual <= request.tol) & (request.tol > 0)
        running = running & ~solved & (residual.isfinite() | failed)
        if not running.any() or k + 1 == request.max_iterations:
            break

        (gamma, xi), next_gamma = scheduled(k), scheduled(k + 1)[0]
        aim = Aim(watchdog.resting, _select(failed, watchdog.best_y, sweep.y - gamma * sweep.r))
        state, admitted = iteration.advance(state, sweep, next_gamma, xi, aim)
        # A restart gives up the budget, which a policy needs for long steps. So the watchdog
        # restarts only to reach a point that the safeguard refuses, or to finish.
        restart = (aim.where & admitted.cut) | (failed & (watchdog.failures == MAX_FAILURES))
        if restart.any():
            state = _restart(restart, iteration.start(next_gamma, aim.y), state)

    x, y, points, residual = last
    duals = ((points - x) / iteration.d).detach()
    trace = _trace(history, iterations, iteration) if request.record else None
    return Run(x, y, duals, iterations, residual, iteration.scheme, trace, request.tol, "torch")


def _select(mask: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    return torch.where(mask.view(-1, *[1] * (chosen.ndim - 1)), chosen, other)


def _restart(mask: Tensor, fresh: State, state: State) -> State:
    names = ("z", "u", "v", "gamma", "age", "last_y", "last_r")
    tensors = {name: _select(mask, getattr(fresh, name), getattr(state, name)) for name in names}
    memory = tuple(_select(mask, torch.zeros_like(item), item) for item in state.memory)
    return replace(state, **tensors, memory=memory)


def _trace(history: list[tuple[Tensor, ...]], iterations: Tensor, iteration: Iteration) -> Trace:
    """Stack the history. An instance that stopped early repeats its last iteration."""
    steps = torch.arange(len(history), device=iterations.device)
    rows = torch.arange(len(iterations), device=iterations.device)[:, None]
    held = torch.minimum(steps, iterations[:, None] - 1)
    x, z, v, u, gamma, xi, fresh = (
        torch.stack(column, 1)[rows, held] for column in zip(*history, strict=True)
    )
    restarts = [steps[row].tolist() for row in fresh & (held == steps)]
    return Trace(x, z, v, u, gamma, xi, restarts, iteration.scheme)
