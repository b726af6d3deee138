"""The two resolvents of Douglas–Rachford on w = (x, Ax), and the Newton step between them.

J₁ minimises the quadratic, with the rows tied to Ax. J₂ minimises each piece. With the step
t = 1/ρ, a pass from y is

    first = J₁(y),    p = 2·first − y,    second = J₂(p),    r = first − second

The state is `first` and its multiplier, which determine y = first − t·multiplier. A policy moves
them directly, so J₁ is solved only if the safeguard sends the run somewhere else.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.program.kernels.data import Data, Point, complete, copy, find_defect, new_point
from fbdev.program.kernels.inputs import View
from fbdev.program.kernels.pieces import prox
from fbdev.program.kernels.system import System, factorise, solve


class Split(NamedTuple):
    rho: NDArray
    steps: NDArray  # 1/ρ
    first: Point
    second: Point
    defect: NDArray  # the dual and primal residuals of `second`, until a step overwrites them
    spare: Point  # for intermediate results


@allocating
def new_split(dim: int) -> Split:
    first, second, spare = new_point(dim), new_point(dim), new_point(dim)
    return Split(np.empty(dim), np.empty(dim), first, second, np.empty(dim), spare)


@inner
def resolve_first(data: Data, y: NDArray, split: Split, system: System, factorised: bool) -> None:
    """J₁: each piece is replaced by the parabola ρ/2·(w − y)². It starts from `first`."""
    first, second = split.first, split.second
    if not factorised:
        blas.put(1.0, split.rho, system.curvature)
        factorise(data, system)
    for i in range(len(y)):
        second.w[i], second.multiplier[i] = first.w[i], split.rho[i] * (first.w[i] - y[i])
    find_defect(data, second, split.spare, split.defect)
    _minimise(data, split, system)
    copy(split.spare, first)


@inner
def resolve_second(data: Data, split: Split, now: View) -> float:
    """J₂. Write p, r and the defect too, and give ‖r‖ in the metric."""
    rho, steps, first, second, defect, spare = split
    for i in range(len(rho)):
        now.p[i] = first.w[i] + steps[i] * first.multiplier[i]
    for i in range(len(rho)):
        second.w[i] = prox(data.pieces, i, now.p[i], steps[i])
    for i in range(len(rho)):
        second.multiplier[i] = rho[i] * (now.p[i] - second.w[i])
    squared = 0.0
    for i in range(len(rho)):
        now.r[i] = first.w[i] - second.w[i]
        squared += rho[i] * now.r[i] ** 2
    find_defect(data, second, spare, defect)
    return np.sqrt(squared)


@inner
def newton_step(data: Data, longest: float, split: Split, system: System) -> float:
    """Move `first` to the minimum with `system.curvature`, or by `longest` towards it.

    `steering.steer` has chosen those curvatures. Give the share of the way that was taken, or 0
    if the system failed.
    """
    if not factorise(data, system):
        return 0.0
    _minimise(data, split, system)
    first, target, squared = split.first, split.spare, 0.0
    for i in range(len(split.rho)):
        turn = target.multiplier[i] - first.multiplier[i]
        squared += split.rho[i] * (target.w[i] - first.w[i] - split.steps[i] * turn) ** 2
    share = longest / np.sqrt(squared)
    if not share > 0:
        return 0.0
    if share >= 1:
        copy(target, first)
        return 1.0
    for i in range(len(split.rho)):
        first.w[i] += share * (target.w[i] - first.w[i])
        first.multiplier[i] += share * (target.multiplier[i] - first.multiplier[i])
    return share


@inner
def _minimise(data: Data, split: Split, system: System) -> None:
    """Into `spare`: the optimum if each piece were the factorised parabola through `second`."""
    n, step, out = len(data.q), split.defect, split.spare
    solve(data, system, step)
    copy(split.second, out)
    blas.add(1.0, step, out.w[:n])
    blas.add(1.0, step[n:], out.multiplier[n:])
    complete(data, out)
