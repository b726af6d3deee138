"""The compiled loop, like `fbdev.unrolled.driver`, as steps that the owner of the operators calls:

    begin
    repeat:  evaluate the operators at y;  observe, which may stop;  write u and v;  advance

`propose` writes the v of the built-in policies. Whatever is written, `advance` puts it through
the safeguard.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, watchdog
from fbdev.compiled.iteration import Matrices, admit, disagreement
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.policies import (
    BEST_Y,
    CHANGE,
    EXPECTED,
    LAST_R,
    LAST_Y,
    MOVE,
    STEP,
    VECTORS,
    Memory,
    R,
    Rule,
    V,
    Y,
    Z,
    extrapolate,
    new_memory,
)
from fbdev.support.constants import MAX_FAILURES

CLOCK = np.dtype(
    [(name, np.int64) for name in ("passes", "age", "failed")]  # age: since the last restart
    + [(name, np.float64) for name in ("gamma", "budget", "error")]
    + watchdog.FIELDS
)


class Settings(NamedTuple):
    tol: float
    max_iterations: int
    adaptive: bool
    gamma: NDArray
    xi: NDArray
    stop: NDArray  # (1,): another thread sets it to end the run


class Results(NamedTuple):
    """Each has a leading batch axis. `y` holds the starting z on entry."""

    x: NDArray
    y: NDArray  # (B, (n−1)·dim)
    duals: NDArray
    iterations: NDArray
    residual: NDArray
    trace: NDArray  # (B, K, ·): x, z, v, u, then γ, ξ and whether it began afresh. K may be 0


class Loop(NamedTuple):
    """The state of one run. The rows of `vectors` are named in `policies`."""

    clock: NDArray  # (1,) of CLOCK
    vectors: NDArray
    u: NDArray
    past: Memory


@allocating
def new(rule: Rule, size: int, u_size: int) -> Loop:
    vectors, past = np.empty((VECTORS, size)), new_memory(rule.memory, size)
    return Loop(np.empty(1, CLOCK), vectors, np.empty(u_size), past)


@inner
def begin(state: Loop, settings: Settings, z: NDArray) -> None:
    state.clock[0].passes = 0
    watchdog.begin(state.clock[0], np.inf)
    blas.put(1.0, z, state.vectors[BEST_Y])
    restart(state, settings, z)


@inner
def observe(
    state: Loop,
    settings: Settings,
    watched: bool,
    M: NDArray,
    x: NDArray,
    error: float,
    trace: NDArray,
) -> bool:
    """Take in the resolvents' outputs x and their residual. To go on, update z and give True."""
    clock, vectors = state.clock[0], state.vectors
    k, gamma, xi = clock.passes, clock.gamma, _scheduled(settings.xi, clock.passes)
    if k < len(trace):
        _record(trace[k], x, state, xi)
    clock.passes, clock.error, clock.failed = k + 1, error, 0
    if watched:
        if error < clock.best or clock.resting:
            blas.put(1.0, vectors[Y], vectors[BEST_Y])
        if k:
            clock.failed = watchdog.observe(clock, error)
        else:
            watchdog.begin(clock, error)
    if (error <= settings.tol and settings.tol > 0) or not (np.isfinite(error) or clock.failed):
        return False
    if k + 1 == settings.max_iterations or settings.stop[0]:
        return False

    r, v, l_squared = vectors[R], vectors[V], 0.0
    disagreement(M, x, r)
    blas.add(-gamma, r, vectors[Z])
    for i in range(len(r)):
        l_squared += (v[i] - (1 - gamma) * r[i]) ** 2
    clock.budget = xi * gamma / (1 - gamma) * l_squared
    clock.gamma = _scheduled(settings.gamma, k + 1)
    return True


@inner
def propose(state: Loop, rule: Rule) -> None:
    """Write the v that takes Anderson's step, or the plain one, with momentum."""
    vectors, age, gamma = state.vectors, state.clock[0].age, state.clock[0].gamma
    for now, before, difference in ((Y, LAST_Y, STEP), (R, LAST_R, CHANGE)):
        blas.put(1.0, vectors[now], vectors[difference])
        blas.add(-1.0, vectors[before if age else now], vectors[difference])
        blas.put(1.0, vectors[now], vectors[before])
    extrapolate(rule, state.past, age, vectors)
    aim(state, vectors[Y])
    v, move, expected, step = vectors[V], vectors[MOVE], vectors[EXPECTED], vectors[STEP]
    for i in range(len(v)):
        v[i] += move[i] - gamma * expected[i] + rule.beta * step[i]


@inner
def aim(state: Loop, y: NDArray) -> None:
    """Write the v that evaluates `y` next."""
    z, v = state.vectors[Z], state.vectors[V]
    for i in range(len(v)):
        v[i] = y[i] - z[i]


@inner
def advance(state: Loop, settings: Settings, watched: bool, scheme: Matrices) -> bool:
    """Admit u and v, and set the next y. Say whether it is the one that the policy asked for."""
    clock, vectors, cut = state.clock[0], state.vectors, False
    y, z, v = vectors[Y], vectors[Z], vectors[V]
    clock.age += 1
    if watched:
        if clock.resting:  # The best y becomes the point to aim at.
            if not clock.failed:
                step = _scheduled(settings.gamma, clock.passes - 1)
                blas.add(-step, vectors[R], vectors[BEST_Y])
            aim(state, vectors[BEST_Y])
            blas.fill(0.0, state.u)
        clock.gamma, cut = admit(scheme, state.u, v, clock.budget, clock.gamma, settings.adaptive)
        if clock.resting and (cut or (clock.failed and clock.failures == MAX_FAILURES)):
            restart(state, settings, vectors[BEST_Y])
    for i in range(len(y)):
        y[i] = z[i] + v[i]
    return not (cut or clock.resting)


@inner
def restart(state: Loop, settings: Settings, z: NDArray) -> None:
    """Begin afresh from z. The theorem allows that a finite number of times."""
    clock, vectors = state.clock[0], state.vectors
    blas.put(1.0, z, vectors[Z])
    blas.put(1.0, z, vectors[Y])
    blas.fill(0.0, vectors[V])
    blas.fill(0.0, state.u)
    clock.age, clock.gamma = 0, _scheduled(settings.gamma, clock.passes)


@inner
def _scheduled(values: NDArray, k: int) -> float:
    return values[min(k, len(values) - 1)]


@inner
def _record(row: NDArray, x: NDArray, state: Loop, xi: float) -> None:
    clock, dim, at = state.clock[0], x.shape[1], x.size
    for i in range(len(x)):
        blas.put(1.0, x[i], row[i * dim : (i + 1) * dim])
    for vector in (state.vectors[Z], state.vectors[V], state.u):
        blas.put(1.0, vector, row[at : at + len(vector)])
        at += len(vector)
    row[at], row[at + 1], row[at + 2] = clock.gamma, xi, clock.age == 0 and clock.passes > 0
