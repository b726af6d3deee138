"""The compiled loop around operators that Python evaluates, for a whole batch at once.

`resume` runs until it needs an operator, writes that operator's argument, and returns. Operators
are numbered with the n resolvents first, then the m forward operators.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, loop
from fbdev.compiled.iteration import Matrices, of_instance, residual, stiffness
from fbdev.compiled.jit import allocating, inner, kernel
from fbdev.compiled.loop import Loop, Results, Settings
from fbdev.compiled.network import Signals, correct, hint_area, new_signals
from fbdev.compiled.policies import VECTORS, Memory, Rule, V, Y

START, DONE = -1, -2  # in place of a position in the order


class Exchange(NamedTuple):
    """What the kernel and the operators hand each other."""

    order: NDArray  # the operators, as one pass evaluates them
    skipped: NDArray  # (n + m,): the resolvents that are the identity. The last one never is
    points: NDArray  # (B, n + m, dim)
    values: NDArray  # (B, n + m, dim)
    hints: NDArray  # (B, channels, dim)


class Loops(NamedTuple):
    """The arrays of each instance's `Loop`, with a leading batch axis, and shared scratch."""

    clocks: NDArray
    vectors: NDArray
    u: NDArray
    past: NDArray
    small: NDArray
    curvature: NDArray
    u_unit: NDArray
    signals: NDArray


def new_loops(rule: Rule, curvature: NDArray, n: int, m: int, dim: int) -> Loops:
    batch, size, memory = len(curvature), (n - 1) * dim, rule.memory
    return Loops(
        np.zeros((batch, 1), loop.CLOCK),
        np.empty((batch, VECTORS, size)),
        np.empty((batch, m * dim)),
        np.empty((batch, 2, memory, size)),
        np.empty((batch, 2, memory + 1, memory)),
        curvature,
        np.empty(m),
        _new_signals(tuple(rule), dim),
    )


@kernel
def _new_signals(rule: tuple[Any, ...], dim: int) -> NDArray:
    """The tuple is plain, as Numba takes longer to recognise a named one."""
    return new_signals(Rule(*rule), dim).matrix


@kernel
def resume(
    at: int,
    io: Exchange,
    loops: Loops,
    schemes: Matrices,
    rule: Rule,
    settings: Settings,
    results: Results,
) -> int:
    """Go on once operator `order[at]` has its value. Give the position of the next, or DONE.

    An instance runs while its count in `results.iterations` is zero.
    """
    following, signals = DONE, Signals(loops.signals, loops.signals.ravel(), io.points.shape[2])
    for b in range(len(io.points)):
        if results.iterations[b]:
            continue
        state, scheme = _loop_of(loops, b), of_instance(schemes, b)
        points, values, x = io.points[b], io.values[b], io.values[b, : len(scheme.M)]
        clock, trace = state.clock[0], results.trace[b]
        if at == START:
            loop.begin(state, settings, results.y[b])
        elif at == len(io.order) - 1:
            error = residual(scheme, x, state.u, loops.curvature[b])
            if not loop.observe(state, settings, rule.active, scheme.M, x, error, trace):
                _finish(state, scheme, points, x, results, b)
                continue
            if rule.active:
                loop.propose(state, rule)
            if rule.channels[0] and not clock.resting:
                _correct(state, scheme, rule, signals, io.hints[b], loops.u_unit)
            loop.advance(state, settings, rule.active, scheme)

        following = (at + 1) % len(io.order)
        while True:
            operator = io.order[following]
            _write_point(operator, state, scheme, values, points[operator])
            if not io.skipped[operator]:
                break
            blas.put(1.0, points[operator], values[operator])
            following += 1
    return following


@allocating
def _loop_of(loops: Loops, b: int) -> Loop:
    past, small = loops.past[b], loops.small[b]
    memory = Memory(past[0], past[1], small[0], small[0, -1], small[1], small[1, -1])
    return Loop(loops.clocks[b], loops.vectors[b], loops.u[b], memory)


@inner
def _write_point(operator: int, state: Loop, s: Matrices, values: NDArray, point: NDArray) -> None:
    """dᵢ·[ (My)ᵢ − Σ_{j<i} Sᵢⱼxⱼ − Σⱼ CᵢⱼBⱼ ] for resolvent i, or (Qx)ⱼ + uⱼ for Bⱼ."""
    n, dim = len(s.M), len(point)
    if operator >= n:
        blas.put(1.0, state.u[(operator - n) * dim :], point)
        _combine(1.0, s.Q[operator - n], values, point)
        return
    d, y = 2 / s.S[operator, operator], state.vectors[Y]
    blas.put(d * s.M[operator, 0], y, point)
    for j in range(1, n - 1):
        blas.add(d * s.M[operator, j], y[j * dim :], point)
    _combine(-d, s.S[operator, :operator], values, point)
    _combine(-d, s.C[operator], values[n:], point)


@inner
def _combine(factor: float, weights: NDArray, rows: NDArray, out: NDArray) -> None:
    for j in range(len(weights)):
        if weights[j] != 0:  # A row without weight may not have been evaluated yet.
            blas.add(factor * weights[j], rows[j], out)


@inner
def _correct(
    state: Loop, scheme: Matrices, rule: Rule, signals: Signals, hints: NDArray, u_unit: NDArray
) -> None:
    rows, columns = hint_area(rule, len(hints))
    for c in range(len(hints)):
        blas.put(1.0, hints[c], signals.matrix[rows.start + c, columns][: hints.shape[1]])
    for j in range(len(u_unit)):
        u_unit[j] = 1 / np.sqrt(stiffness(scheme.S) + scheme.lipschitz[j])
    correct(rule, signals, state.vectors, u_unit, state.clock[0].age, state.u, state.vectors[V])


@inner
def _finish(
    state: Loop, scheme: Matrices, points: NDArray, x: NDArray, results: Results, b: int
) -> None:
    results.iterations[b], results.residual[b] = state.clock[0].passes, state.clock[0].error
    blas.put(1.0, state.vectors[Y], results.y[b])
    for i in range(len(x)):
        blas.put(1.0, x[i], results.x[b, i])
        blas.put(scheme.S[i, i] / 2, points[i], results.duals[b, i])
        blas.add(-scheme.S[i, i] / 2, x[i], results.duals[b, i])
