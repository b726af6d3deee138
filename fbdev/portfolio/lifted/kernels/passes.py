"""The lifted splitting inside the compiled loop: Douglas–Rachford on w = (x, Ax), in a metric.

The state is w₁ and its gradient g, which determine y = w₁ + g/ρ. A Newton step moves them directly,
so J₁ is factorised only if the safeguard or the watchdog sends the run somewhere else.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, loop
from fbdev.compiled.iteration import Matrices
from fbdev.compiled.jit import allocating, borrowing, inner, kernel
from fbdev.compiled.loop import Settings
from fbdev.compiled.pointwise import new_net
from fbdev.compiled.policies import Rule, Y
from fbdev.compiled.saddle import B
from fbdev.portfolio.lifted.kernels import newton, path, start, steering
from fbdev.portfolio.lifted.kernels import quadratic as first_operator
from fbdev.portfolio.lifted.kernels.caps import finish_pass, meet_caps
from fbdev.portfolio.lifted.kernels.conjugate import new_krylov
from fbdev.portfolio.lifted.kernels.inputs import describe_start
from fbdev.portfolio.lifted.kernels.metric import rescale
from fbdev.portfolio.lifted.kernels.state import (
    Metric,
    Pass,
    new_metric,
    new_pass,
    new_quadratic,
    new_step,
    vector,
)
from fbdev.portfolio.lifted.kernels.steering import PROGRESS, Guide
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

    `out` is an `Outcome`'s arrays, which hold any warm start on entry; then the metric's roots,
    (B, dim), and the trace, both of which may have no room.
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
    quadratic, metric, now, step = new_quadratic(n), new_metric(dim), new_pass(dim), new_step(dim)
    past, secants = steering.new_history(dim), steering.new_secants(dim)
    system, krylov, origin = first_operator.new_system(batch), new_krylov(n, dim), path.new(dim)
    once = new_net(guide.metric, METRIC_INPUTS, METRIC_SHARED, dim)
    each = new_net(guide.step, STEP_INPUTS, STEP_SHARED, dim)
    state, progress = loop.new(rule, dim, 0), np.zeros(1, PROGRESS)
    factors, y, outputs = vector(dim), vector(dim), np.zeros((2, dim))

    # The loop works on root·w, and its own y is root·y over the scheme's two numbers.
    clock, scheme_step = state.clock[0], 2 / scheme.S[0, 0]
    to_loop, steered = 1 / (scheme_step * scheme.M[0, 0]), len(guide.factors) > 0

    for b in range(first, last):
        if settings.stop[0]:
            return
        data, prices = instance(batch, b), all_prices[b]
        risk_weight, trace = aversion(data, prices), traces[b % len(traces)]
        x = data.assets[HOLDINGS] if known == start.COLD else vectors[b, ITERATE]
        start.begin(data, x, prices, known, quadratic, metric, now)
        blas.fill(1.0, factors)
        if steered:
            steering.constant_factors(n, guide.factors, factors)
        if len(guide.metric):
            shared = describe_start(data, risk_weight, known, quadratic, metric, now, once.signals)
            steering.learned_factors(once, shared, each.signals, factors)
        rescale(data, factors, scheme_step, metric)
        first_operator.load_rows(data, risk_weight, quadratic.beta, system)
        _write_loop_y(to_loop, metric, now, y)
        loop.begin(state, settings, y)

        current, factorised = True, False  # whether w₁ belongs to y, and the system is J₁'s
        while True:
            if not current:
                if not factorised:
                    first_operator.factorise_resolvent(data, risk_weight, quadratic, metric, system)
                factorised = True
                for i in range(dim):
                    y[i] = state.vectors[Y, i] / (to_loop * metric.root[i])
                first_operator.resolve(data, y, quadratic.linear, metric.rho, system, now)
            error = finish_pass(data, prices, metric, now)
            _write_loop_outputs(metric.root, now, outputs)
            if not loop.observe(state, settings, rule.active, scheme.M, outputs, error, trace):
                break

            reach = 0.0
            if steered:
                reach = steering.choose_slopes(
                    data, prices, guide, each, progress[0], clock, metric, now, past, secants, step
                )
            elif guide.follows:
                path.exact_slopes(n, clock.passes, now, step)
            current = (steered or guide.follows) and not clock.resting
            if current:
                far = steered and clock.age < ROUGH_PASSES and progress[0].level > ROUGH_LEVEL
                factorised = False
                current = newton.direction(
                    data, prices, far, quadratic, metric, now, step, system, krylov
                )
            if current and guide.follows:
                path.follow(data, prices, error, quadratic.linear, metric, now, step, origin)
                _write_loop_y(to_loop, metric, now, y)
                loop.restart(state, settings, y)
                continue
            current = current and newton.take_step(
                data, prices, reach, quadratic.linear, metric, now, step, system.short[B]
            )
            if current:
                _write_loop_y(to_loop, metric, now, y)
                loop.aim(state, y)
            elif rule.active:
                loop.propose(state, rule)
            current &= loop.advance(state, settings, rule.active, scheme)

        _write_prices(data, now, prices)
        blas.put(1.0, now.second, vectors[b, ITERATE])
        blas.put(1.0, metric.root, roots[b % len(roots)])
        figures[b, ITERATIONS], figures[b, RESIDUAL] = clock.passes, clock.error
        certify_one(data, settings.tol, 0.0, vectors[b], figures[b], prices, system)


@inner
def _write_loop_y(to_loop: float, metric: Metric, now: Pass, out: NDArray) -> None:
    """y = w₁ + g/ρ, in the loop's coordinates."""
    for i in range(len(out)):
        out[i] = to_loop * metric.root[i] * (now.first[i] + now.gradient[i] * metric.step[i])


@inner
def _write_loop_outputs(root: NDArray, now: Pass, out: NDArray) -> None:
    """w₁ and w₂, in the loop's coordinates."""
    for i in range(len(root)):
        out[0, i], out[1, i] = root[i] * now.first[i], root[i] * now.second[i]


@inner
def _write_prices(data: Data, now: Pass, prices: NDArray) -> None:
    """A row has J₁'s multiplier, which suits the weights best, if J₂ agrees that it binds so."""
    n = data.assets.shape[1]
    for j in range(len(data.limits)):
        multiplier, clipped = -now.gradient[n + j], now.point[n + j] - now.second[n + j]
        binds = multiplier * clipped > 0 or data.limits[j, 0] == data.limits[j, 1]
        prices[j] = multiplier if binds else 0.0


class Beginning(NamedTuple):
    """What the PyTorch engine takes from the kernels. Each array has a leading batch axis."""

    first: NDArray  # w₁
    gradient: NDArray
    default_rho: NDArray
    beta: NDArray
    idiosyncratic: NDArray
    signals: NDArray  # the inputs that choose the metric, after a row that is left for the bias


@kernel
def prepare(batch: Data, known: int, x: NDArray, prices: NDArray, out: Beginning) -> None:
    """The start and the metric's inputs alone, for the PyTorch engine."""
    dim = out.first.shape[1]
    quadratic, metric, now = new_quadratic(x.shape[1]), new_metric(dim), new_pass(dim)
    for b in range(len(x)):
        data, signals = instance(batch, b), out.signals[b]
        start.begin(data, x[b], prices[b], known, quadratic, metric, now)
        risk_weight = aversion(data, prices[b])
        shared = describe_start(data, risk_weight, known, quadratic, metric, now, signals)
        for c in range(METRIC_SHARED):
            blas.fill(shared[c], signals[c - METRIC_SHARED])
        blas.put(1.0, now.first, out.first[b])
        blas.put(1.0, now.gradient, out.gradient[b])
        blas.put(1.0, metric.default, out.default_rho[b])
        blas.put(1.0, quadratic.beta, out.beta[b])
        blas.put(1.0, quadratic.idiosyncratic, out.idiosyncratic[b])


@kernel
def price_caps(batch: Data, points: NDArray, steps: NDArray, prices: NDArray) -> None:
    """The search for the caps' prices alone, likewise."""
    now = new_pass(points.shape[1])
    for b in range(len(points)):
        blas.put(1.0, points[b], now.point)
        meet_caps(instance(batch, b), prices[b], steps[b], now)
