"""The five-operator and two-resolvent splittings: their sweep, inside the compiled loop."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, loop
from fbdev.compiled.iteration import Matrices, of_instance, residual, stiffness
from fbdev.compiled.jit import inner, kernel
from fbdev.compiled.loop import Loop, Results, Settings
from fbdev.compiled.network import Signals, correct, hint_area, new_signals
from fbdev.compiled.policies import Rule, V, Y
from fbdev.compiled.tiles import ROWS, padded, stride
from fbdev.portfolio.model.kernels.data import Data, instance
from fbdev.portfolio.model.terms import CURVATURE, RIDGE, RISK_AVERSION, SPECIFIC
from fbdev.portfolio.unlifted.kernels.hints import HINTS, write_fixed_hints, write_moving_hints
from fbdev.portfolio.unlifted.kernels.operators import Factors, factorise, resolve, risk_gradient
from fbdev.portfolio.unlifted.kernels.tags import QUADRATIC


class Evaluation(NamedTuple):
    """What a sweep writes, each with a row for each operator."""

    x: NDArray
    points: NDArray  # what each resolvent was applied to
    forwards: NDArray  # the values of the Bⱼ, and one more row of scratch


@kernel
def solve(
    first: int,
    last: int,
    fields: tuple[Any, ...],
    tags: NDArray,
    layers: NDArray,
    method: tuple[Any, ...],
    limits: tuple[Any, ...],
    arrays: tuple[NDArray, ...],
) -> None:
    """The tuples are plain, as Numba takes longer to recognise named ones."""
    batch, settings, results = Data(*fields), Settings(*limits), Results(*arrays)
    schemes, rule = Matrices(*method[0]), Rule(*method[1])
    n, m, dim = len(tags), schemes.lipschitz.shape[1], batch.assets.shape[2]
    rank = batch.risk.shape[1]
    order = rank if tags[0] == QUADRATIC else 0
    factors = Factors(
        np.empty((padded(order, ROWS), stride(order, 8))),
        np.empty((order if batch.factored else 0, dim)),
        np.empty(dim),
        np.empty(dim),
        np.empty(rank),
        np.empty((batch.limits.shape[1] - 1, 2)),
        layers,
    )
    state, signals = loop.new(rule, (n - 1) * dim, m * dim), new_signals(rule, dim)
    forwards, u_unit = np.empty((m + 1, dim)), np.empty(m)

    for b in range(first, last):
        if settings.stop[0]:
            return
        data, scheme = instance(batch, b), of_instance(schemes, b)
        if order and (b == first or not _shares_factors(batch, schemes.S, b)):
            factorise(data, 2 / scheme.S[0, 0], factors)
        if rule.channels[0]:
            for j in range(m):
                u_unit[j] = 1 / np.sqrt(stiffness(scheme.S) + scheme.lipschitz[j])
            hints = signals.matrix[hint_area(rule, HINTS)]
            write_fixed_hints(data, scheme.lipschitz, factors.exposures, state.vectors, hints)
        out = Evaluation(results.x[b], results.duals[b], forwards)
        loop.begin(state, settings, results.y[b])
        _iterate(
            data,
            tags,
            factors,
            scheme,
            rule,
            settings,
            state,
            signals,
            u_unit,
            out,
            results.trace[b],
        )

        blas.put(1.0, state.vectors[Y], results.y[b])
        results.iterations[b], results.residual[b] = state.clock[0].passes, state.clock[0].error
        for i in range(n):
            blas.add(-1.0, out.x[i], out.points[i])
            blas.put(scheme.S[i, i] / 2, out.points[i], out.points[i])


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
    settings: Settings,
    state: Loop,
    signals: Signals,
    u_unit: NDArray,
    out: Evaluation,
    trace: NDArray,
) -> None:
    clock, vectors = state.clock[0], state.vectors
    while True:
        _sweep(data, tags, factors, scheme, vectors[Y], state.u, out)
        error = residual(scheme, out.x, state.u, data.terms[CURVATURE])
        if not loop.observe(state, settings, rule.active, scheme.M, out.x, error, trace):
            return
        if rule.active:
            loop.propose(state, rule)
        if rule.channels[0] and not clock.resting:
            write_moving_hints(data, tags, out.x, signals.matrix[hint_area(rule, HINTS)])
            correct(rule, signals, vectors, u_unit, clock.age, state.u, vectors[V])
        loop.advance(state, settings, rule.active, scheme)


@inner
def _sweep(
    data: Data,
    tags: NDArray,
    factors: Factors,
    s: Matrices,
    y: NDArray,
    u: NDArray,
    out: Evaluation,
) -> None:
    """xᵢ = J_{dᵢFᵢ}( dᵢ·[ (My)ᵢ − Σ_{j<i} Sᵢⱼxⱼ − Σⱼ Cᵢⱼ Bⱼ((Qx)ⱼ + uⱼ) ] )."""
    x, (n, dim), evaluated = out.x, out.x.shape, 0
    for i in range(n):
        d, point = 2 / s.S[i, i], out.points[i]
        blas.put(d * s.M[i, 0], y, point)
        for j in range(1, n - 1):
            blas.add(d * s.M[i, j], y[j * dim :], point)
        for j in range(i):
            blas.add(-d * s.S[i, j], x[j], point)
        for j in range(len(s.Q)):
            if s.C[i, j] != 0:
                while evaluated <= j:
                    _forward(evaluated, data, factors, s.Q[evaluated], u[evaluated * dim :], out)
                    evaluated += 1
                blas.add(-d * s.C[i, j], out.forwards[j], point)
        resolve(tags[i], data, factors, point, d, x[i])


@inner
def _forward(
    j: int, data: Data, factors: Factors, reads: NDArray, u: NDArray, out: Evaluation
) -> None:
    point = out.forwards[-1]
    blas.put(1.0, u, point)
    for i in range(len(reads)):
        if reads[i] != 0:
            blas.add(reads[i], out.x[i], point)
    if j == 0:
        risk_gradient(data, factors.exposures, point, out.forwards[j])
    else:
        blas.put(data.terms[RIDGE], point, out.forwards[j])
