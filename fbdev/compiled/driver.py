"""The compiled loop: it iterates, stops, restarts and records, like `fbdev.driver`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, watchdog
from fbdev.compiled.data import (
    CURVATURE,
    QUADRATIC,
    RIDGE,
    RISK_AVERSION,
    SPECIFIC,
    Data,
    instance,
)
from fbdev.compiled.hints import HINTS, write_fixed_hints, write_moving_hints
from fbdev.compiled.iteration import (
    Evaluation,
    Matrices,
    admit,
    disagreement,
    residual,
    stiffness,
    sweep,
)
from fbdev.compiled.jit import inner, kernel
from fbdev.compiled.network import Signals, correct, new_signals
from fbdev.compiled.operators import Factors, factorise
from fbdev.compiled.policies import Memory, Rule, extrapolate
from fbdev.constants import MAX_FAILURES


class Settings(NamedTuple):
    tol: float
    max_iterations: int
    adaptive: bool
    gamma: NDArray
    xi: NDArray


class Results(NamedTuple):
    """Each has a leading batch axis. `y` holds the starting z on entry."""

    x: NDArray
    y: NDArray  # (B, (n−1)·dim)
    duals: NDArray
    iterations: NDArray
    residual: NDArray
    trace: NDArray  # (B, K, ·): x, z, v, u, then γ, ξ and whether it began afresh. K may be 0


class Work(NamedTuple):
    """One thread's scratch space."""

    state: NDArray  # z, v, the best y, the last y, the last r
    vectors: NDArray  # r, step, change, mean of r, Anderson's move, its expected r
    u: NDArray
    u_unit: NDArray
    forwards: NDArray
    signals: Signals


@kernel
def solve(
    first: int,
    last: int,
    batch: Data,
    tags: NDArray,
    schemes: Matrices,
    rule: Rule,
    settings: Settings,
    results: Results,
) -> None:
    n, m, dim = len(tags), schemes.lipschitz.shape[1], batch.assets.shape[2]
    size, memory, rank = (n - 1) * dim, rule.memory, batch.risk.shape[1]
    order = rank if tags[0] == QUADRATIC else 0
    factors = Factors(
        np.empty((order, order)),
        np.empty((order if batch.factored else 0, dim)),
        np.empty(dim),
        np.empty(dim),
        np.empty(rank),
        np.empty((len(batch.limits), 2)),
    )
    past = Memory(
        np.empty((memory, size)),
        np.empty((memory, size)),
        np.empty((memory, memory)),
        np.empty(memory),
        np.empty((memory, memory)),
        np.empty(memory),
    )
    signals = new_signals(rule, dim)
    state, vectors, forwards = np.empty((5, size)), np.empty((6, size)), np.empty((m + 1, dim))
    work = Work(state, vectors, np.empty(m * dim), np.empty(m), forwards, signals)

    for b in range(first, last):
        data, wired = instance(batch, b), b % len(schemes.C)
        M, S, C, Q = schemes.M[b], schemes.S[b], schemes.C[wired], schemes.Q[wired]
        if order and (b == first or not _shares_factors(batch, schemes.S, b)):
            factorise(data, 2 / S[0, 0], factors)
        scheme = Matrices(M, S, C, Q, schemes.theta, schemes.lipschitz[b])
        if rule.channels[0]:
            _prepare_network(data, factors, scheme, rule, work)
        _iterate(data, tags, factors, scheme, rule, past, settings, work, results, b)


@inner
def _shares_factors(batch: Data, S: NDArray, b: int) -> bool:
    """Whether instance b has the step and the quadratic term of the one before it."""
    if len(batch.risk) > 1:
        return False
    same = S[b, 0, 0] == S[b - 1, 0, 0]
    for term in (RISK_AVERSION, RIDGE):
        same &= batch.terms[b, term] == batch.terms[b - 1, term]
    for i in range(batch.assets.shape[2]):
        same &= batch.assets[b, SPECIFIC, i] == batch.assets[b - 1, SPECIFIC, i]
    return same


@inner
def _iterate(
    data: Data,
    tags: NDArray,
    factors: Factors,
    scheme: Matrices,
    rule: Rule,
    past: Memory,
    settings: Settings,
    work: Work,
    results: Results,
    b: int,
) -> None:
    x, y, u, trace = results.x[b], results.y[b], work.u, results.trace[b]
    z, v, best_y, r = work.state[0], work.state[1], work.state[2], work.vectors[0]
    evaluation = Evaluation(x, results.duals[b], work.forwards)
    blas.put(1.0, y, best_y)
    watch, age, gamma, error = watchdog.begin(np.inf), 0, 0.0, np.inf
    for k in range(settings.max_iterations):
        if age == 0:
            blas.put(1.0, best_y, z)
            blas.fill(0.0, v)
            blas.fill(0.0, u)
            gamma = _scheduled(settings.gamma, k)
        for i in range(len(y)):
            y[i] = z[i] + v[i]
        sweep(data, tags, factors, scheme, y, u, evaluation)
        error, xi = residual(scheme, x, u, data.terms[CURVATURE]), _scheduled(settings.xi, k)
        results.iterations[b] = k + 1
        if k < len(trace):
            _record(trace[k], x, work, gamma, xi, age == 0 and k > 0)

        failures = watch.failures
        if rule.active:
            if error < watch.best or watch.resting:
                blas.put(1.0, y, best_y)
            watch = watchdog.observe(watch, error) if k else watchdog.begin(error)
        failed = watch.failures > failures
        if (error <= settings.tol and settings.tol > 0) or not (np.isfinite(error) or failed):
            break

        disagreement(scheme.M, x, r)
        blas.add(-gamma, r, z)
        l_squared = 0.0
        for i in range(len(z)):
            l_squared += (v[i] - (1 - gamma) * r[i]) ** 2
        budget, gamma = xi * gamma / (1 - gamma) * l_squared, _scheduled(settings.gamma, k + 1)
        if rule.active:
            _propose(rule, past, work, y, age, gamma)
            if watch.resting:  # `best_y` becomes the point to aim at.
                if not failed:
                    blas.add(-_scheduled(settings.gamma, k), r, best_y)
                blas.put(1.0, best_y, v)
                blas.add(-1.0, z, v)
                blas.fill(0.0, u)
            elif rule.channels[0]:
                hints = work.signals.matrix[1 + rule.channels[0] - HINTS :, rule.kernel // 2 :]
                write_moving_hints(data, tags, x, hints)
                correct(rule, work.signals, work.vectors, work.u_unit, age, u, v)
            gamma, cut = admit(scheme, u, v, budget, gamma, settings.adaptive)
            if watch.resting and (cut or (failed and watch.failures == MAX_FAILURES)):
                age = -1
        age += 1

    results.residual[b] = error
    for i in range(len(x)):
        blas.add(-1.0, x[i], evaluation.points[i])
        blas.put(scheme.S[i, i] / 2, evaluation.points[i], evaluation.points[i])


@inner
def _scheduled(values: NDArray, k: int) -> float:
    return values[min(k, len(values) - 1)]


@inner
def _propose(rule: Rule, past: Memory, work: Work, y: NDArray, age: int, gamma: float) -> None:
    """Write the v that takes Anderson's step, or the plain one, with momentum."""
    z, v, last_y, last_r = work.state[0], work.state[1], work.state[3], work.state[4]
    r, step, change = work.vectors[0], work.vectors[1], work.vectors[2]
    for now, before, difference in ((y, last_y, step), (r, last_r, change)):
        blas.put(1.0, now, difference)
        blas.add(-1.0, before if age else now, difference)
        blas.put(1.0, now, before)
    extrapolate(rule, past, age, work.vectors)
    blas.put(1.0, y, v)
    blas.add(-1.0, z, v)
    move, expected = work.vectors[4], work.vectors[5]
    for i in range(len(v)):
        v[i] += move[i] - gamma * expected[i] + rule.beta * step[i]


@inner
def _prepare_network(data: Data, factors: Factors, s: Matrices, rule: Rule, work: Work) -> None:
    for j in range(len(work.u_unit)):
        work.u_unit[j] = 1 / np.sqrt(stiffness(s.S) + s.lipschitz[j])
    hints = work.signals.matrix[1 + rule.channels[0] - HINTS :, rule.kernel // 2 :]
    write_fixed_hints(data, s.lipschitz, factors.exposures, work.vectors, hints)


@inner
def _record(row: NDArray, x: NDArray, work: Work, gamma: float, xi: float, fresh: bool) -> None:
    dim, at = x.shape[1], x.size
    for i in range(len(x)):
        blas.put(1.0, x[i], row[i * dim : (i + 1) * dim])
    for vector in (work.state[0], work.state[1], work.u):
        blas.put(1.0, vector, row[at : at + len(vector)])
        at += len(vector)
    row[at], row[at + 1], row[at + 2] = gamma, xi, fresh
