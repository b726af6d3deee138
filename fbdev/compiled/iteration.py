"""The sweep, the safeguard and the stopping measure, for one instance. y, r, u and v are flat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.data import RIDGE, Data
from fbdev.compiled.jit import inner
from fbdev.compiled.operators import Factors, resolve, risk_gradient
from fbdev.constants import EPSILON, MARGIN


class Matrices(NamedTuple):
    """A `Scheme` in the form that Numba accepts."""

    M: NDArray
    S: NDArray
    C: NDArray
    Q: NDArray
    theta: float
    lipschitz: NDArray


class Evaluation(NamedTuple):
    """What a sweep writes, each with a row for each operator."""

    x: NDArray
    points: NDArray  # what each resolvent was applied to
    forwards: NDArray  # the values of the Bⱼ, and one more row of scratch


@inner
def sweep(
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


@inner
def disagreement(M: NDArray, x: NDArray, r: NDArray) -> None:
    """r = Mᵀx."""
    n, dim = x.shape
    blas.fill(0.0, r)
    for j in range(n - 1):
        for i in range(n):
            blas.add(M[i, j], x[i], r[j * dim : (j + 1) * dim])


@inner
def stiffness(S: NDArray) -> float:
    """The inverse of the shortest step."""
    largest = 0.0
    for i in range(len(S)):
        largest = max(largest, S[i, i] / 2)
    return largest


@inner
def residual(s: Matrices, x: NDArray, u: NDArray, curvature: float) -> float:
    """See `fbdev.iteration.residual`."""
    stiff, spread, last = stiffness(s.S), 0.0, x[-1]
    for i in range(len(x) - 1):
        for k in range(len(last)):
            spread += (x[i, k] - last[k]) ** 2
    return np.sqrt(spread + _weighted_size(s.lipschitz, u) / stiff) * max(stiff / curvature, 1.0)


@inner
def admit(
    s: Matrices, u: NDArray, v: NDArray, budget: float, gamma: float, adaptive: bool
) -> tuple[float, bool]:
    """Fit u and v, in place, to the inequality, as `fbdev.safeguard` does. Give γ⁺ and `cut`."""
    m = len(s.lipschitz)
    for j in range(m):
        if s.theta == np.inf or s.lipschitz[j] == 0:
            blas.fill(0.0, u[j * len(u) // m : (j + 1) * len(u) // m])
    u_size = 0.0 if s.theta == np.inf else (1 + s.theta) / 2 * _weighted_size(s.lipschitz, u)
    v_size, budget = blas.dot(v, v), MARGIN * budget
    if not np.isfinite(u_size + v_size):
        blas.fill(0.0, u)
        blas.fill(0.0, v)
        return gamma, True
    if adaptive and u_size + v_size > 0:
        gamma = min(max(MARGIN * budget / (budget + u_size + v_size), EPSILON), gamma)
    cost = gamma / (1 - gamma) * v_size + gamma * u_size
    if cost > budget:
        blas.put(np.sqrt(budget / cost), u, u)
        blas.put(np.sqrt(budget / cost), v, v)
    return gamma, cost > budget


@inner
def _weighted_size(lipschitz: NDArray, u: NDArray) -> float:
    """Σⱼ Lⱼ‖uⱼ‖²."""
    size, m = 0.0, len(lipschitz)
    for j in range(m):
        part = u[j * len(u) // m : (j + 1) * len(u) // m]
        size += lipschitz[j] * blas.dot(part, part)
    return size
