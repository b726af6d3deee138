"""A large dense Newton system by conjugate gradients, where that is cheaper than to factorise it.

The preconditioner P is the same system with the market in place of Λ. It holds the rows exactly,
so every iterate meets them, and the whole matrix is P + E with E = H − diag(own) − ββᵀ.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, saddle
from fbdev.compiled.jit import inner
from fbdev.compiled.saddle import DIAGONAL, B, F, Saddle
from fbdev.portfolio.lifted.kernels.workspace import (
    AHEAD,
    BEHIND,
    BETA,
    FLOOR,
    IMAGE,
    OWN,
    PROBE,
)
from fbdev.portfolio.model.kernels.data import Data, add_risk_product
from fbdev.portfolio.model.terms import RIDGE

ANSWER, RESIDUAL, DIRECTION, PUSHED = AHEAD, BEHIND, FLOOR, PROBE  # Steering is done with these.
SQUARED_ACCURACY = 1e-16
FEWEST = 20  # products. If a factorisation costs less than this many, it is not worth a try.


@inner
def affordable(n: int, free: int) -> int:
    """How many products with Λ cost as much as the factorisation, or 0 if that is too few."""
    products = free * free // (20 * n)
    return products if products >= FEWEST else 0


@inner
def solve(data: Data, weight: float, products: int, w: NDArray, system: Saddle) -> bool:
    """Like `saddle.solve`, from P's factors. It gives up once it is behind the pace it needs."""
    n, z, m = data.assets.shape[1], system.long[F], system.short[B, : len(data.rows)]
    x, r, p, pushed, image = w[ANSWER], w[RESIDUAL, :n], w[DIRECTION], w[PUSHED, :n], w[IMAGE, :n]
    saddle.solve(system)
    blas.put(1.0, z, x[:n])
    blas.put(1.0, m, x[n:])
    _write_rest(data, weight, z, w, image)
    blas.put(-1.0, image, r)
    blas.fill(0.0, p)
    blas.fill(0.0, pushed)  # P·p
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
        blas.put(error / last, pushed, pushed)
        blas.add(1.0, r, pushed)
        _write_rest(data, weight, p[:n], w, image)
        blas.add(1.0, pushed, image)
        step, last = error / blas.dot(image, p), error
        blas.add(step, p, x)
        blas.add(-step, image, r)
    return False


@inner
def _write_rest(data: Data, weight: float, x: NDArray, w: NDArray, out: NDArray) -> None:
    """out ← Ex."""
    market = blas.dot(x, w[BETA])
    for i in range(len(x)):
        out[i] = (data.terms[RIDGE] - w[OWN, i]) * x[i] - market * w[BETA, i]
    add_risk_product(data, weight, x, out)
