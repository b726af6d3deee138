"""The careful policy: Mehrotra's interior-point method, which proposes its point in each pass.

A piece is a sum of at most four *hinges*, one for each corner and each bound:

    max over 0 ≤ m ≤ cap of  m·e − softness·m²/2,    with the excess e = ±(w − corner)

A bound's cap is infinite, and an equality is one hinge whose m is free. With slacks s and t, the
optimal m has e − softness·m + s − t = 0, s·m = 0 and t·(cap − m) = 0. The method keeps both
products near a τ that it drives to zero. Eliminating m, s and t gives each piece a curvature, so a
step solves the same system as a Newton step, and no slack ever enters it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.program.kernels.data import Data, Point, complete, new_point
from fbdev.program.kernels.pieces import ABOVE, BELOW, HIGH, LOW, LOWER, SOFTNESS, UPPER
from fbdev.program.kernels.refinement import Refinement, new_refinement, solve_refined
from fbdev.program.kernels.system import System, factorise

# Proximal terms, in units of ρ, keep the system regular. They are centred on the present point, so
# they bias nothing. If the factorisation fails all the same, they grow until it works.
REGULARISATION, GROWTH, ATTEMPTS = 1e-10, 30.0, 6
TO_BOUNDARY = 0.995  # the share of the longest step that is taken
ROOM = 3.0  # The first slacks are this many times the size of the first point.

HINGE = np.dtype(
    [("at", np.int64), ("equality", np.int64), ("capped", np.int64)]
    + [(name, np.float64) for name in ("sign", "corner", "softness")]
    + [(name, np.float64) for name in ("m", "s", "spare", "t")]  # spare: cap − m
    + [(name, np.float64) for name in ("gain", "pull")]  # Δm = gain·(sign·Δw + pull)
    + [(name, np.float64) for name in ("dm", "ds", "dt")]
)


class Interior(NamedTuple):
    hinges: NDArray
    point: Point
    step: NDArray  # (Δx, Δμ)
    shift: NDArray  # the change of each multiplier if w stayed
    refinement: Refinement


@allocating
def begin(data: Data, rho: NDArray, size: float, start: Point) -> Interior:
    """Start at `start.w`, well inside every hinge. `size` is a length in the metric."""
    dim, pieces = len(rho), data.pieces
    hinges, count = np.empty(4 * dim, HINGE), 0
    for i in range(dim):
        size = max(size, np.sqrt(rho[i]) * abs(start.w[i]))
    for i in range(dim):
        equality, unit = pieces[LOWER, i] == pieces[UPPER, i], ROOM * size / np.sqrt(rho[i])
        for sign, corner, cap, softness in (
            (1.0, pieces[UPPER, i], np.inf, 0.0),
            (-1.0, pieces[LOWER, i], np.inf, 0.0),
            (1.0, pieces[HIGH, i], pieces[ABOVE, i], pieces[SOFTNESS, i]),
            (-1.0, pieces[LOW, i], pieces[BELOW, i], pieces[SOFTNESS, i]),
        ):
            if np.isfinite(corner):
                h, excess, count = hinges[count], sign * (start.w[i] - corner), count + 1
                h.at, h.equality, h.capped = i, equality, cap < np.inf
                h.sign, h.corner, h.softness = sign, corner, softness
                h.s, h.t = max(-excess, 0) + unit, (max(excess, 0) + unit) * h.capped
                h.m = 0.0 if equality else min(rho[i] * unit**2 / h.s, cap / 2)
                h.spare = cap - h.m if h.capped else 1.0
                if equality:
                    break
    state = Interior(
        hinges[:count], new_point(dim), np.empty(dim), np.empty(dim), new_refinement(dim)
    )
    blas.put(1.0, start.w, state.point.w)
    _complete(data, state)
    return state


@inner
def advance(data: Data, rho: NDArray, state: Interior, system: System) -> bool:
    """Move `state.point` by one predictor-corrector step. Say whether there was one to take."""
    if not _factorise(data, rho, state.hinges, system):
        return False
    for h in state.hinges:
        h.dm = h.ds = h.dt = 0.0
    tau = _mean_product(state.hinges, 0.0)
    _find_direction(data, rho, state, system, 0.0)
    if tau > 0:
        reached = _mean_product(state.hinges, min(_longest_step(state.hinges), 1.0))
        _find_direction(data, rho, state, system, tau * min(reached / tau, 1.0) ** 3)
    length = min(TO_BOUNDARY * _longest_step(state.hinges), 1.0)
    if not (length > 0 and np.isfinite(blas.dot(state.step, state.step))):
        return False
    blas.add(length, state.step, state.point.w[: len(data.q)])
    for h in state.hinges:
        h.m, h.s, h.t = h.m + length * h.dm, h.s + length * h.ds, h.t + length * h.dt
        h.spare -= length * h.dm * h.capped
    _complete(data, state)
    return True


@inner
def _factorise(data: Data, rho: NDArray, hinges: NDArray, system: System) -> bool:
    K, n = system.curvature, len(data.q)
    for attempt in range(ATTEMPTS):
        regularisation = REGULARISATION * GROWTH**attempt
        blas.put(regularisation, rho, K[:n])
        blas.fill(0.0, K[n:])
        for h in hinges:
            barrier = 0.0 if h.equality else h.s / h.m + h.t / h.spare
            h.gain = 1 / (h.softness + barrier + regularisation / rho[h.at])
            K[h.at] += h.gain
        if factorise(data, system):
            return True
    return False


@inner
def _find_direction(data: Data, rho: NDArray, state: Interior, system: System, tau: float) -> None:
    """Aim both products at τ, less the second-order term of the direction found before."""
    (hinges, point, step, shift, refinement), K, n = state, system.curvature, len(data.q)
    blas.put(-1.0, point.multiplier, shift)
    for h in hinges:  # Until the next loop, ds and dt hold the slacks that are aimed at.
        h.ds = 0.0 if h.equality else (tau - h.ds * h.dm) / h.m
        h.dt = (tau + h.dt * h.dm) / h.spare * h.capped
        h.pull = h.sign * (point.w[h.at] - h.corner) - h.softness * h.m + h.ds - h.dt
        shift[h.at] += h.sign * (h.m + h.gain * h.pull)
    for i in range(len(step)):
        step[i] = -shift[i] if i < n else -shift[i] / K[i] if K[i] else 0.0
    solve_refined(data, system, K, rho, refinement, step)
    for h in hinges:
        move = step[h.at] if h.at < n else (step[h.at] - shift[h.at]) / K[h.at]
        h.dm = h.gain * (h.sign * move + h.pull)
        h.ds = 0.0 if h.equality else h.ds - h.s * (1 + h.dm / h.m)
        h.dt -= h.t * (1 - h.dm / h.spare)


@inner
def _longest_step(hinges: NDArray) -> float:
    """That keeps m, s, cap − m and t positive."""
    fastest = 0.0
    for h in hinges:
        if not h.equality:
            fastest = max(fastest, -h.dm / h.m, -h.ds / h.s)
        if h.capped:
            fastest = max(fastest, h.dm / h.spare, -h.dt / h.t)
    return 1 / fastest


@inner
def _mean_product(hinges: NDArray, length: float) -> float:
    """Of s·m and t·(cap − m), after a step of this length."""
    total, count = 0.0, 0
    for h in hinges:
        if not h.equality:
            total += (h.s + length * h.ds) * (h.m + length * h.dm)
            total += (h.t + length * h.dt) * (h.spare - length * h.dm)
            count += 1 + h.capped
    return total / max(count, 1)


@inner
def _complete(data: Data, state: Interior) -> None:
    blas.fill(0.0, state.point.multiplier)
    for h in state.hinges:
        state.point.multiplier[h.at] += h.sign * h.m
    complete(data, state.point)
