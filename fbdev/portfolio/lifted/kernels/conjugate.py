"""A large dense Newton system by conjugate gradients, where that is cheaper than to factorise it.

The preconditioner P is the same system with the one-factor model in place of H. It holds the rows
exactly, so every iterate meets them. The whole matrix is P + E, with E = H − the model.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, saddle
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.saddle import DIAGONAL, B, F, Saddle
from fbdev.portfolio.lifted.kernels.state import Quadratic, vector
from fbdev.portfolio.model.kernels.data import Data, add_risk_product
from fbdev.portfolio.model.terms import RIDGE

SQUARED_ACCURACY = 1e-16
FEWEST = 20  # products. If a factorisation costs less than this many, it is not worth a try.
FACTORISATION = 20  # For k free assets, it costs as much as k²/(20n) products with Λ.


class Krylov(NamedTuple):
    """The vectors of conjugate gradients. The first two also have the rows' multipliers."""

    solution: NDArray
    direction: NDArray  # p
    residual: NDArray
    model_image: NDArray  # Pp
    image: NDArray  # (P + E)p


@allocating
def new_krylov(n: int, dim: int) -> Krylov:
    return Krylov(vector(dim), vector(dim), vector(n), vector(n), vector(n))


@inner
def affordable(n: int, free: int) -> int:
    """How many products with Λ cost as much as the factorisation, or 0 if that is too few."""
    products = free * free // (FACTORISATION * n)
    return products if products >= FEWEST else 0


@inner
def solve(
    data: Data,
    risk_weight: float,
    products: int,
    quadratic: Quadratic,
    system: Saddle,
    krylov: Krylov,
) -> bool:
    """Like `saddle.solve`, from P's factors. It gives up once it is behind the pace it needs."""
    n, z, m = data.assets.shape[1], system.long[F], system.short[B, : len(data.rows)]
    x, p, r, model_image, image = krylov
    saddle.solve(system)
    blas.put(1.0, z, x[:n])
    blas.put(1.0, m, x[n:])
    _model_error(data, risk_weight, quadratic, z, image)
    blas.put(-1.0, image, r)
    blas.fill(0.0, p)
    blas.fill(0.0, model_image)
    size, last = 0.0, np.inf
    for i in range(n):
        size += system.long[DIAGONAL, i] * z[i] ** 2 if z[i] else 0.0
    for k in range(products):
        blas.put(1.0, r, z)
        blas.fill(0.0, system.short[B])
        saddle.solve(system)
        error = blas.dot(r, z)
        if abs(error) <= SQUARED_ACCURACY * size:
            blas.put(1.0, x[:n], z)
            blas.put(1.0, x[n:], m)
            return True
        if k > 2 and not error <= size * SQUARED_ACCURACY ** ((k - 2) / products):
            break
        blas.put(error / last, p, p)
        blas.add(1.0, z, p[:n])
        blas.add(1.0, m, p[n:])
        blas.put(error / last, model_image, model_image)
        blas.add(1.0, r, model_image)
        _model_error(data, risk_weight, quadratic, p[:n], image)
        blas.add(1.0, model_image, image)
        length, last = error / blas.dot(image, p), error
        blas.add(length, p, x)
        blas.add(-length, image, r)
    return False


@inner
def _model_error(
    data: Data, risk_weight: float, quadratic: Quadratic, x: NDArray, out: NDArray
) -> None:
    """out ← Ex."""
    _, beta, idiosyncratic = quadratic
    market = blas.dot(x, beta)
    for i in range(len(x)):
        out[i] = (data.terms[RIDGE] - idiosyncratic[i]) * x[i] - market * beta[i]
    add_risk_product(data, risk_weight, x, out)
