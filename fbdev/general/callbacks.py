"""Runs an `Inclusion` in the compiled loop, which comes back to Python only for its operators."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fbdev.compiled import engine, internals
from fbdev.compiled.loop import Results
from fbdev.compiled.policies import Rule
from fbdev.compiled.sweep import DONE, START, Exchange, new_loops, resume
from fbdev.errors import InputError
from fbdev.method.request import Guess, Request
from fbdev.method.schemes import Scheme
from fbdev.method.solution import Run
from fbdev.network import Architecture, Network
from fbdev.operators import Zero
from fbdev.operators.protocols import checked_like
from fbdev.unrolled.inclusion import Inclusion

_MATRICES = ("M", "S", "C", "Q", "lipschitz")


class GradientNeeded(Exception):
    """An operator's value needs a gradient. Nothing else can tell: a function hides its tensors."""


def run(
    inclusion: Inclusion,
    request: Request,
    rule: Rule,
    guess: Guess | None,
    constants: tuple[Tensor, Tensor, Tensor],
) -> Run:
    """`constants` are the Lⱼ, the curvature of the steps, and that of the residual."""
    lipschitz, curvature, slope = (tensor.numpy().copy() for tensor in constants)
    (batch, m), n, dim = lipschitz.shape, len(inclusion.resolvents), inclusion.dim
    scheme = request.steps.assemble(n, lipschitz, curvature)
    scheme = replace(
        scheme, **{key: np.array(getattr(scheme, key), order="C") for key in _MATRICES}
    )
    start = np.zeros((batch, n - 1, dim)) if guess is None else guess.start(scheme, dim)
    results = Results(
        np.empty((batch, n, dim)),
        start.reshape(batch, -1).copy(),
        np.empty((batch, n, dim)),
        np.zeros(batch, np.int64),
        np.empty(batch),
        np.empty((batch, int(bool(request.record)), engine.trace_width(n, m, dim))),
    )
    network = request.policy.architecture if isinstance(request.policy, Network) else None
    io, calls = _exchange(inclusion, scheme, network)
    loops, settings = new_loops(rule, slope, n, m, dim), engine.settings_of(request)
    state = io, loops, engine.matrices_of(scheme), rule, settings

    at, passes, last = resume(START, *state, results), 0, len(calls) - 1
    # Every later call has the same types, and to look them up takes longer than the call.
    types, *others = resume.signatures
    proceed = resume if others else internals.entry_point(resume, types)
    while at != DONE:
        calls[at]()
        if request.record and at == last and (passes := passes + 1) > results.trace.shape[1]:
            results = results._replace(trace=np.pad(results.trace, ((0, 0), (0, passes), (0, 0))))
        at = proceed(at, *state, results)
    return _as_run(results, scheme, request)


def _exchange(
    inclusion: Inclusion, scheme: Scheme, network: Architecture | None
) -> tuple[Exchange, list[Callable[[], None]]]:
    """The shared buffers, and for each position in their order the call that fills in a value."""
    (batch, n, _), m, dim = scheme.S.shape, len(inclusion.forwards), inclusion.dim
    entered = (scheme.C != 0).any(0).argmax(0).tolist()  # the first resolvent that needs each Bⱼ
    order = [k for i in range(n) for k in (*(n + j for j in range(m) if entered[j] == i), i)]
    skipped = [type(each) is Zero for each in inclusion.resolvents[:-1]] + [False] * (1 + m)
    io = Exchange(
        np.array(order),
        np.array(skipped),
        np.zeros((batch, n + m, dim)),
        np.zeros((batch, n + m, dim)),
        np.zeros((batch, network.hints if network else 0, dim), np.float32),
    )

    def call_of(k: int) -> Callable[[], None]:
        point, value = torch.from_numpy(io.points[:, k]), torch.from_numpy(io.values[:, k])
        if k >= n:
            return _call(inclusion.forwards[k - n], point, (), value, f"B{k - n + 1}")
        step = torch.from_numpy(2 / scheme.S[:, k, k, None])
        return _call(inclusion.resolvents[k], point, (step,), value, f"Resolvent {k + 1}")

    calls = [call_of(k) for k in order]
    if network and inclusion.hints:
        calls[-1] = _then_hints(calls[-1], inclusion.hints, io, n, network)
    elif network:
        network.require(n, m, 0)
    return io, calls


def _call(
    operator: Callable[..., Tensor],
    point: Tensor,
    step: tuple[Tensor, ...],
    value: Tensor,
    name: str,
) -> Callable[[], None]:
    shape = value.shape

    def call() -> None:
        # A copy, because an operator may keep its argument or write to it.
        output = operator(point.clone(), *step)
        if type(output) is not Tensor or output.shape != shape or output.is_complex():
            output = checked_like(value, output, name)
        if output.requires_grad and torch.is_grad_enabled():
            raise GradientNeeded
        value.copy_(output)

    return call


def _then_hints(
    last: Callable[[], None],
    hints: Callable[[Tensor], Tensor],
    io: Exchange,
    n: int,
    network: Architecture,
) -> Callable[[], None]:
    x, out = torch.from_numpy(io.values[:, :n]), torch.from_numpy(io.hints)
    m, shape = io.values.shape[1] - n, out.shape
    fits = (n, m) == (network.resolvents, network.forwards)

    def call() -> None:
        last()
        given = hints(x)
        if not (fits and isinstance(given, Tensor) and given.shape == shape) or given.is_complex():
            if not (isinstance(given, Tensor) and given.ndim == 3):
                raise InputError("hints must give a tensor of shape (batch, channels, dim).")
            network.require(n, m, given.shape[1])
            checked_like(out, given, "hints")
        out.copy_(given.detach() if given.requires_grad else given)

    return call


def _as_run(results: Results, scheme: Scheme, request: Request) -> Run:
    """The results as tensors, as the PyTorch engine gives them."""
    (batch, n, dim), trace = results.x.shape, None
    scheme = replace(scheme, **{key: torch.from_numpy(getattr(scheme, key)) for key in _MATRICES})
    if request.record:
        rows = results.trace[:, : results.iterations.max()]
        trace = engine.trace_of(rows, results.iterations, scheme, dim)
        trace = trace.converted(torch.as_tensor, batched=True)
    y = results.y.reshape(batch, n - 1, dim)
    residual = np.maximum(results.residual, 1e-150)  # the floor of `unrolled.iteration.residual`
    arrays = results.x, y, results.duals, results.iterations, residual
    x, y_, duals, iterations, errors = map(torch.from_numpy, arrays)
    return Run(x, y_, duals, iterations, errors, scheme, trace, request.tol, "numba")
