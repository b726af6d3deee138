"""Runs the five-operator or the two-resolvent splitting on the compiled engine."""

import numpy as np

from fbdev.compiled import engine
from fbdev.compiled.jit import over_batch
from fbdev.compiled.loop import Results
from fbdev.compiled.policies import Rule
from fbdev.portfolio.kernels.classic import solve
from fbdev.portfolio.kernels.data import CURVATURE, Program
from fbdev.request import Guess, Request
from fbdev.solution import Run


def run_compiled(program: Program, request: Request, rule: Rule, guess: Guess | None) -> Run:
    data, tags, lipschitz = program
    (batch, m), n, dim = lipschitz.shape, len(tags), data.assets.shape[2]
    scheme = request.steps.assemble(n, lipschitz, data.terms[:, CURVATURE])
    start = np.zeros((batch, n - 1, dim)) if guess is None else guess.start(scheme, dim)
    method = engine.matrices_of(scheme), rule, engine.settings_of(request)

    def call(recorded: int) -> Results:
        results = Results(
            np.empty((batch, n, dim)),
            start.reshape(batch, -1).copy(),
            np.empty((batch, n, dim)),
            np.empty(batch, np.int64),
            np.empty(batch),
            np.empty((batch, recorded, engine.trace_width(n, m, dim))),
        )
        over_batch(solve, batch, dim, data, tags, *method, results)
        return results

    results = call(0)
    if request.record:  # The first run tells how much room the trace needs.
        results = call(results.iterations.max())
    x, y, duals, iterations, residual, rows = results
    trace = engine.trace_of(rows, iterations, scheme, dim) if request.record else None
    y = y.reshape(start.shape)
    return Run(x, y, duals, iterations, residual, scheme, trace, request.tol, "numba")
