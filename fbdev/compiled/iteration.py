"""The safeguard and the stopping measure, for one instance. y, r, u and v are flat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.support.constants import EPSILON, MARGIN


class Matrices(NamedTuple):
    """A `Scheme` in the form that Numba accepts."""

    M: NDArray
    S: NDArray
    C: NDArray
    Q: NDArray
    theta: float
    lipschitz: NDArray


@allocating
def of_instance(s: Matrices, b: int) -> Matrices:
    """One instance's matrices. Those with a batch axis of length 1 are shared."""
    own, wired = b % len(s.M), b % len(s.C)
    return Matrices(s.M[own], s.S[own], s.C[wired], s.Q[wired], s.theta, s.lipschitz[own])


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
    """See `fbdev.unrolled.iteration.residual`."""
    stiff, spread, last = stiffness(s.S), 0.0, x[-1]
    for i in range(len(x) - 1):
        for k in range(len(last)):
            spread += (x[i, k] - last[k]) ** 2
    return np.sqrt(spread + _weighted_size(s.lipschitz, u) / stiff) * max(stiff / curvature, 1.0)


@inner
def admit(
    s: Matrices, u: NDArray, v: NDArray, budget: float, gamma: float, adaptive: bool
) -> tuple[float, bool]:
    """Fit u and v, in place, to the inequality, as `unrolled.safeguard` does. Give γ⁺ and `cut`."""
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
