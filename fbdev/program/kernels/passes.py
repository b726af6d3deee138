"""A program inside the compiled loop. Whichever policy proposes, `loop.advance` is the safeguard.

A Newton policy has the first passes. The careful policy finishes what that has not, and if even it
stalls, the plain scheme goes on from the best point. Other policies run under the watchdog.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, loop
from fbdev.compiled.iteration import Matrices
from fbdev.compiled.jit import allocating, borrowing, inner
from fbdev.compiled.loop import Settings
from fbdev.compiled.policies import R, Rule, Y
from fbdev.program.kernels import careful, certificates, inputs, metric, splitting, steering
from fbdev.program.kernels.data import Data, Point, complete, copy, instance, new_point
from fbdev.program.kernels.ldl import Pattern
from fbdev.program.kernels.pieces import prox
from fbdev.program.kernels.splitting import Split
from fbdev.program.kernels.steering import Guide
from fbdev.program.kernels.system import new_system

UNDECIDED, INFEASIBLE, UNBOUNDED = range(3)
NEWTON, CAREFUL, PLAIN, OTHER = range(4)  # who proposes
CAREFUL_PASSES = 200  # An interior-point method that needs more has stalled.
PROOF_EVERY = 10  # passes, outside the careful policy


class Method(NamedTuple):
    scheme: Matrices
    rule: Rule
    guide: Guide
    newton_passes: int  # before the careful policy takes over; −1 if it never does


class Results(NamedTuple):
    """Each has a leading batch axis. The first two hold the start on entry."""

    w: NDArray
    multipliers: NDArray
    proof: NDArray  # a certificate, if there is a verdict
    root: NDArray  # the loop iterates on root·w
    figures: NDArray  # passes, residual and verdict
    trace: NDArray  # This and the residual of each pass may have no room.
    residuals: NDArray


@borrowing
def solve(
    first: int,
    last: int,
    batch: tuple[Any, ...],
    pattern: tuple[NDArray, ...],
    method: tuple[Any, ...],
    settings: tuple[Any, ...],
    out: tuple[NDArray, ...],
) -> None:
    """The tuples are plain, as Numba takes longer to recognise named ones."""
    named = Method(Matrices(*method[0]), Rule(*method[1]), Guide(*method[2]), method[3])
    for b in range(first, last):
        _solve(batch, Pattern(*pattern), named, Settings(*settings), Results(*out), b)


@allocating
def _solve(
    batch: tuple[Any, ...],
    pattern: Pattern,
    method: Method,
    settings: Settings,
    out: Results,
    b: int,
) -> None:
    if settings.stop[0]:
        return
    data, (scheme, rule, guide, newton_passes) = instance(batch, b), method
    dim, root, trace = out.w.shape[1], out.root[b], out.trace[b % len(out.trace)]
    split, system = splitting.new_split(dim), new_system(data, pattern)
    state, helm = loop.new(rule, dim, 0), steering.new_steering(guide, dim)
    now, before, x, y = (
        inputs.new_view(dim),
        inputs.new_view(dim),
        np.empty((2, dim)),
        np.empty(dim),
    )
    drift, best, least = new_point(dim), new_point(dim), np.inf

    natural = metric.choose_metric(data)
    unit = np.empty(dim)
    for i in range(dim):
        unit[i] = np.sqrt(natural[i])
    sizes = certificates.measure(data, unit)
    size = sizes.data
    blas.put(1.0, natural, split.rho)
    if len(guide.factors):
        steering.scale_metric(data, size, helm, split.rho)
    step = 2 / scheme.S[0, 0]
    for i in range(dim):
        root[i] = np.sqrt(2 * split.rho[i])
        split.rho[i] *= 2 / step
        split.steps[i] = 1 / split.rho[i]
    edge = step * scheme.M[0, 0]  # J₁ is applied to edge·y
    if size:  # Otherwise 0 is a solution, and no residual could be small beside the data.
        copy(Point(out.w[b], out.multipliers[b]), split.first)
    complete(data, split.first)
    _write_y(split, root, edge, y)
    loop.begin(state, settings, y)

    clock, interior = state.clock[0], None
    turn = OTHER if newton_passes < 0 else NEWTON
    current, factorised, verdict = True, False, UNDECIDED
    while True:
        if not current:  # `first` does not belong to y.
            for i in range(dim):
                y[i] = edge * state.vectors[Y, i] / root[i]
            splitting.resolve_first(data, y, split, system, factorised)
        factorised, now, before = not current, before, now
        distance = splitting.resolve_second(data, split, now)
        error = certificates.residual(data, unit, sizes, split.second, split.defect)
        for i in range(dim):
            x[0, i], x[1, i] = root[i] * split.first.w[i], root[i] * split.second.w[i]
        if clock.passes < len(trace):
            out.residuals[b, clock.passes] = error
        watched = turn == OTHER and rule.active
        if not loop.observe(state, settings, watched, scheme.M, x, error, trace):
            break
        if turn != NEWTON:
            if turn == CAREFUL or clock.passes % PROOF_EVERY == 0:
                verdict = _verdict(data, unit, size, split.first, drift, out.proof[b])
                if verdict != UNDECIDED:
                    break
            copy(split.first, drift)
        if turn == CAREFUL and error < least:
            least = error
            copy(split.first, best)

        current, afresh = False, False
        if turn == NEWTON and clock.passes <= newton_passes:
            level, views = min(distance / size, 1.0), (now, before)
            reach = steering.steer(
                data, split.steps, clock.age, distance, level, views, helm, system.curvature
            )
            share = splitting.newton_step(data, reach * distance, split, system)
            current, factorised, helm.pace[0].share = share > 0, False, share if share else 1.0
        elif turn == NEWTON:
            _write_first_guess(data, split, y)
            splitting.resolve_first(data, y, split, system, factorised)
            interior = careful.begin(data, natural, size / np.sqrt(dim), split.first)
            turn, current, afresh = CAREFUL, True, True
            copy(interior.point, split.first)
            copy(interior.point, drift)
        elif turn == CAREFUL and interior is not None:
            patient = clock.passes <= newton_passes + CAREFUL_PASSES
            moved = patient and careful.advance(data, natural, interior, system)
            turn, current, afresh = CAREFUL if moved else PLAIN, True, not moved
            factorised = False
            copy(interior.point if moved else best, split.first)

        if current:
            _write_y(split, root, edge, y)
            loop.aim(state, y)
        elif watched:
            loop.propose(state, rule)
        elif rule.active:
            blas.put(1.0, state.vectors[Y], y)
            blas.add(-clock.gamma, state.vectors[R], y)
            loop.aim(state, y)
        admitted = loop.advance(state, settings, rule.active, scheme)
        # The theorem allows a finite number of fresh starts: where the proposer changes, and where
        # the safeguard has no budget for a point of the careful policy, whose passes are counted.
        if afresh or (turn == CAREFUL and not admitted):
            loop.restart(state, settings, y)
        else:
            current &= admitted

    copy(split.second, Point(out.w[b], out.multipliers[b]))
    out.figures[b, 0], out.figures[b, 1], out.figures[b, 2] = clock.passes, clock.error, verdict


@inner
def _write_y(split: Split, root: NDArray, edge: float, y: NDArray) -> None:
    for i in range(len(y)):
        y[i] = root[i] * (split.first.w[i] - split.steps[i] * split.first.multiplier[i]) / edge


@inner
def _write_first_guess(data: Data, split: Split, y: NDArray) -> None:
    """The point of each piece that 0 resolves to. It owes nothing to the passes so far."""
    for i in range(len(y)):
        y[i] = split.first.w[i] = prox(data.pieces, i, 0.0, split.steps[i])


@inner
def _verdict(
    data: Data, unit: NDArray, size: float, now: Point, drift: Point, proof: NDArray
) -> int:
    """`drift` is the point of the pass before, and becomes the way from there."""
    for i in range(len(unit)):
        drift.w[i] = now.w[i] - drift.w[i]
        drift.multiplier[i] = now.multiplier[i] - drift.multiplier[i]
    if certificates.is_infeasible(data, unit, size, drift, proof):
        return INFEASIBLE
    return UNBOUNDED if certificates.is_unbounded(data, unit, size, drift, proof) else UNDECIDED
