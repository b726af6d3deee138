"""The state of one lifted solve, in the notation of docs/lifted.md.

The unknown is w = (x, s), with s = Ax. Unless it says otherwise, a vector has an entry for each of
the n assets, and then one for each row of A.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.jit import allocating


class Quadratic(NamedTuple):
    """What the data lacks of ½xᵀHx − cᵀx. Each vector has n entries.

    diag(idiosyncratic) + ββᵀ is the one-factor model of H, whose factor is the equal weights e.
    """

    linear: NDArray  # c: the expected returns, plus the risk aversion times Λ·benchmark
    beta: NDArray  # β = He/√(eᵀHe), without the ridge
    idiosyncratic: NDArray  # Hᵢᵢ − βᵢ²


class Metric(NamedTuple):
    """Each coordinate's step size."""

    default: NDArray  # ρ before a policy has changed it
    rho: NDArray
    step: NDArray  # 1/ρ
    root: NDArray  # The safeguard's coordinates are root·w, and root is proportional to √ρ.
    weight: NDArray  # of each entry of r in the residual that is compared with the tolerance


class Pass(NamedTuple):
    """One Douglas–Rachford iteration, from y = w₁ + g/ρ."""

    first: NDArray  # w₁ = J₁(y) = (x, Ax)
    gradient: NDArray  # g = (Hx − c + Aᵀμ, −μ), in F₁(w₁). μ holds the rows' multipliers.
    point: NDArray  # p = 2w₁ − y = w₁ − g/ρ
    second: NDArray  # w₂ = J₂(p)
    derivative: NDArray  # of J₂ at p
    residual: NDArray  # r = w₁ − w₂


class Step(NamedTuple):
    """A Newton step: the linear model of J₂ that it takes, and the move that this gives."""

    slope: NDArray  # d, in [0, 1]
    side: NDArray  # a value of J₂ near p. If w₂ is at a kink, it tells to which side w₂ will leave.
    first: NDArray  # Δw₁
    gradient: NDArray  # Δg


@allocating
def new_quadratic(n: int) -> Quadratic:
    return Quadratic(vector(n), vector(n), vector(n))


@allocating
def new_metric(dim: int) -> Metric:
    return Metric(vector(dim), vector(dim), vector(dim), vector(dim), vector(dim))


@allocating
def new_pass(dim: int) -> Pass:
    return Pass(vector(dim), vector(dim), vector(dim), vector(dim), vector(dim), vector(dim))


@allocating
def new_step(dim: int) -> Step:
    return Step(vector(dim), vector(dim), vector(dim), vector(dim))


@allocating
def vector(size: int) -> NDArray:
    return np.zeros(size)
