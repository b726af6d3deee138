"""The Python side of the compiled engine: it packs a solve, and unpacks the result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fbdev.compiled.data import CURVATURE, Program
from fbdev.compiled.driver import Results, Settings, solve
from fbdev.compiled.hints import HINTS
from fbdev.compiled.iteration import Matrices
from fbdev.compiled.jit import over_batch
from fbdev.compiled.policies import Rule
from fbdev.network import Network
from fbdev.policies import Anderson, Momentum, Policy
from fbdev.request import Request
from fbdev.schemes import Scheme
from fbdev.solution import Run, Trace

if TYPE_CHECKING:
    from fbdev.solver import Solver


def knows(policy: Policy | None) -> bool:
    """A subclass may behave differently, so only the built-in classes themselves count."""
    return policy is None or type(policy) in (Anderson, Momentum, Network)


def run(solver: Solver, program: Program, request: Request) -> Run:
    data, tags, lipschitz = program
    (batch, m), n, dim = lipschitz.shape, len(tags), data.assets.shape[2]
    rule = _rule(solver.policy, n, m)
    scheme = solver.assemble(n, lipschitz, data.terms[:, CURVATURE])
    matrices = Matrices(scheme.M, scheme.S, scheme.C, scheme.Q, float(scheme.theta), lipschitz)
    start, adaptive = request.start(scheme, dim), solver.safeguard == "adaptive"
    settings = Settings(request.tol, request.max_iterations, adaptive, request.gamma, request.xi)

    def call(recorded: int) -> Results:
        results = Results(
            np.empty((batch, n, dim)),
            np.zeros((batch, (n - 1) * dim)) if start is None else start.reshape(batch, -1).copy(),
            np.empty((batch, n, dim)),
            np.empty(batch, np.int64),
            np.empty(batch),
            np.empty((batch, recorded, (3 * n - 2 + m) * dim + 3)),
        )
        over_batch(solve, batch, dim, data, tags, matrices, rule, settings, results)
        return results

    results = call(0)
    if request.record:  # The first run tells how much room the trace needs.
        results = call(results.iterations.max())
    x, y, duals, iterations, residual, _ = results
    trace = _trace(results, scheme) if request.record else None
    y = y.reshape(batch, n - 1, dim)
    return Run(x, y, duals, iterations, residual, scheme, trace, request.tol, "numba")


def _rule(policy: Policy | None, n: int, m: int) -> Rule:
    if isinstance(policy, Network):
        policy.architecture.require(n, m, HINTS)
        return policy.rule
    if isinstance(policy, Anderson):
        return Rule(True, 0.0, policy.memory, float(policy.regularisation))
    return Rule(True, float(policy.beta)) if isinstance(policy, Momentum) else Rule()


def _trace(results: Results, scheme: Scheme) -> Trace:
    rows, (_, n, dim) = results.trace, results.x.shape
    restarts = []
    for row, count in zip(rows, results.iterations, strict=True):
        restarts.append(np.flatnonzero(row[:count, -1]).tolist())
        row[count:] = row[min(count, len(row)) - 1]
    vectors = rows[..., :-3].reshape(*rows.shape[:2], -1, dim)
    x, z, v, u = np.split(vectors, [n, 2 * n - 1, 3 * n - 2], axis=2)
    return Trace(x, z, v, u, rows[..., -3], rows[..., -2], restarts, scheme)
