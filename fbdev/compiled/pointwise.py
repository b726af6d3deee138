"""A three-layer CNN with a kernel of 1, for one instance.

`signals` has a column for each coordinate. Its rows are each layer's inputs in turn, each led by
a row of ones, and then four outputs. Row k of `weights` multiplies row k of `signals`.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inline, inner
from fbdev.compiled.tiles import RECTIFY, ROWS, SET, padded, tile

LANES = 16


@allocating
def new_signals(weights: NDArray, inputs: int, dim: int) -> NDArray:
    """Weights without rows are no network: it then has no room."""
    signals = np.empty((len(weights) + ROWS, padded(dim, LANES)), np.float32)
    if len(weights):
        for row in range(1, 1 + inputs):
            blas.fill(0.0, signals[row, dim:])
        for row in (0, 1 + inputs, 2 + inputs + weights.shape[1]):
            blas.fill(1.0, signals[row])
    return signals


@inner
def convolve(weights: NDArray, signals: NDArray) -> None:
    width, columns = weights.shape[1], range(0, signals.shape[1], LANES)
    first, last = 0, len(weights) - 2 * (1 + width)
    for _ in range(2):
        for j in columns:
            for i in range(0, width, ROWS):
                tile(RECTIFY, weights, i, signals, j, (first, last), signals, (last + 1 + i, j))
        first, last = last, last + 1 + width
    for j in columns:
        tile(SET, weights, 0, signals, j, (first, last), signals, (last, j))


@inline
def squash(value: float, bound: float) -> float:
    """See `fbdev.network.features.squash`."""
    return value / (1 + abs(value) * (1 / bound))


@inline
def growth(output: float, bound: float) -> float:
    """See `fbdev.network.features.growth`."""
    factor = 1 + squash(output, bound) * (1 / 32)
    for _ in range(5):
        factor *= factor
    return factor
