"""The lifted splitting inside the compiled loop: Douglas–Rachford on w = (x, Ax), in a metric.

The state is w₁ and its force g, which determine y = w₁ + g/ρ. A Newton step moves them directly,
so J₁ is factorised only if the safeguard or the watchdog sends the run somewhere else.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, loop
from fbdev.compiled.iteration import Matrices
from fbdev.compiled.jit import allocating, borrowing, inner, kernel
from fbdev.compiled.loop import Settings
from fbdev.compiled.pointwise import new_net
from fbdev.compiled.policies import Rule, Y
from fbdev.portfolio.lifted.kernels import inputs, metric, newton, path, steering
from fbdev.portfolio.lifted.kernels.caps import meet_caps, second_half
from fbdev.portfolio.lifted.kernels.steering import PACE, Guide
from fbdev.portfolio.lifted.kernels.workspace import (
    FIRST,
    FORCE,
    POINT,
    PROBE,
    ROOT,
    SECOND,
    STEP,
    VECTORS,
)
from fbdev.portfolio.model.kernels.certificate import ITERATE, ITERATIONS, RESIDUAL, certify_one
from fbdev.portfolio.model.kernels.data import Data, aversion, instance
from fbdev.portfolio.model.terms import HOLDINGS
from fbdev.support.constants import (
    METRIC_INPUTS,
    METRIC_SHARED,
    ROUGH_LEVEL,
    ROUGH_PASSES,
    STEP_INPUTS,
    STEP_SHARED,
)


@borrowing
def solve(
    first: int,
    last: int,
    fields: tuple[Any, ...],
    method: tuple[Any, ...],
    limits: tuple[Any, ...],
    known: int,
    out: tuple[NDArray, ...],
) -> None:
    """Solve and certify. The tuples are plain, as Numba takes longer to recognise named ones.

    `out` is an `Outcome`'s arrays, which hold any warm start on entry; then the coordinates'
    scales, (B, dim), and the trace, both of which may have no room.
    """
    named = Matrices(*method[0]), Rule(*method[1]), Guide(*method[2])
    _solve(first, last, Data(*fields), named, Settings(*limits), known, out)


@allocating
def _solve(
    first: int,
    last: int,
    batch: Data,
    method: tuple[Matrices, Rule, Guide],
    settings: Settings,
    known: int,
    out: tuple[NDArray, ...],
) -> None:
    (scheme, rule, guide), (vectors, figures, all_prices, roots, traces) = method, out
    n = vectors.shape[2]
    dim = n + batch.limits.shape[1]
    w, x, pace = np.zeros((VECTORS, dim)), np.empty((2, dim)), np.zeros(1, PACE)
    once = new_net(guide.metric, METRIC_INPUTS, METRIC_SHARED, dim)
    each = new_net(guide.step, STEP_INPUTS, STEP_SHARED, dim)
    state, system = loop.new(rule, dim, 0), newton.new_system(batch)
    clock, step, probe = state.clock[0], 2 / scheme.S[0, 0], w[PROBE]
    to_engine = 1 / (step * scheme.M[0, 0])

    for b in range(first, last):
        if settings.stop[0]:
            return
        data, prices = instance(batch, b), all_prices[b]
        weight, steered = aversion(data, prices), len(guide.factors) > 0
        start = data.assets[HOLDINGS] if known == metric.COLD else vectors[b, ITERATE]
        metric.begin(data, start, prices, known, w)
        blas.fill(1.0, probe)
        if steered:
            steering.stiffness(data, weight, known, guide, once, each, w)
        metric.adopt(data, probe, step, w)
        newton.load_rows(data, weight, w, system)
        _write_y(w, to_engine, probe)
        loop.begin(state, settings, probe)

        current, factorised = True, False  # whether w₁ belongs to y, and the system is J₁'s
        while True:
            if not current:
                if not factorised:
                    newton.factorise_resolvent(data, weight, w, system)
                y, factorised = state.vectors[Y], True
                for i in range(dim):
                    probe[i] = y[i] / (to_engine * w[ROOT, i])
                newton.resolve_first(data, probe, w, system)
            error = second_half(data, prices, w)
            for i in range(dim):
                x[0, i], x[1, i] = w[ROOT, i] * w[FIRST, i], w[ROOT, i] * w[SECOND, i]
            if not loop.observe(
                state, settings, rule.active, scheme.M, x, error, traces[b % len(traces)]
            ):
                break

            reach = 0.0
            if steered:
                reach = steering.steer(data, prices, guide, pace[0], clock, w, each)
            elif guide.follows:
                path.exact_slopes(n, clock.passes, w)
            current = (steered or guide.follows) and not clock.resting
            if current:
                far = steered and clock.age < ROUGH_PASSES and pace[0].level > ROUGH_LEVEL
                current, factorised = newton.direction(data, prices, far, w, system), False
            if current and guide.follows:
                path.follow(data, prices, error, w)
                _write_y(w, to_engine, probe)
                loop.restart(state, settings, probe)
                continue
            current = current and newton.take_step(data, prices, reach, w, system)
            if current:
                _write_y(w, to_engine, probe)
                loop.aim(state, probe)
            elif rule.active:
                loop.propose(state, rule)
            current &= loop.advance(state, settings, rule.active, scheme)

        _write_prices(data, w, prices)
        blas.put(1.0, w[SECOND], vectors[b, ITERATE])
        blas.put(1.0, w[ROOT], roots[b % len(roots)])
        figures[b, ITERATIONS], figures[b, RESIDUAL] = clock.passes, clock.error
        certify_one(data, settings.tol, 0.0, vectors[b], figures[b], prices, system)


@inner
def _write_y(w: NDArray, to_engine: float, out: NDArray) -> None:
    for i in range(len(out)):
        out[i] = to_engine * w[ROOT, i] * (w[FIRST, i] + w[FORCE, i] * w[STEP, i])


@inner
def _write_prices(data: Data, w: NDArray, prices: NDArray) -> None:
    """A row has J₁'s price, which suits the weights best, if J₂ agrees that it binds that way."""
    n = data.assets.shape[1]
    for j in range(len(data.limits)):
        price, pushed = -w[FORCE, n + j], w[POINT, n + j] - w[SECOND, n + j]
        binds = price * pushed > 0 or data.limits[j, 0] == data.limits[j, 1]
        prices[j] = price if binds else 0.0


@kernel
def prepare(
    batch: Data, known: int, x: NDArray, prices: NDArray, w: NDArray, once: NDArray
) -> None:
    """The start and the metric's inputs alone, for the PyTorch engine."""
    for b in range(len(x)):
        data = instance(batch, b)
        metric.begin(data, x[b], prices[b], known, w[b])
        shared = inputs.describe_start(data, aversion(data, prices[b]), known, w[b], once[b])
        for c in range(METRIC_SHARED):
            blas.fill(shared[c], once[b, c - METRIC_SHARED])


@kernel
def price_caps(batch: Data, w: NDArray, prices: NDArray) -> None:
    """The search for the caps' prices alone, likewise."""
    for b in range(len(w)):
        meet_caps(instance(batch, b), w[b], prices[b])
