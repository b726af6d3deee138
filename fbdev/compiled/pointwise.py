"""A three-layer CNN with a kernel of 1, for one instance.

`signals` has a column for each coordinate. Its rows are each layer's inputs in turn, each led by
a row of ones, and then four outputs. Row k of `weights` multiplies row k of `signals`.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inline, inner
from fbdev.compiled.tiles import ROWS, padded, tile
from fbdev.constants import SLOPE

LANES = 16


@allocating
def new_signals(weights: NDArray, inputs: int, dim: int) -> NDArray:
    """Weights without rows are no network: there is then room for the inputs alone."""
    signals = np.zeros((max(len(weights), 1 + inputs) + ROWS, padded(dim, LANES)), np.float32)
    if len(weights):
        for row in (0, 1 + inputs, 2 + inputs + weights.shape[1]):
            blas.fill(1.0, signals[row])
    return signals


@inner
def convolve(weights: NDArray, signals: NDArray) -> None:
    width = weights.shape[1]
    first, last = 0, len(weights) - 2 * (1 + width)
    for layer in range(3):
        top, outputs = (last + 1, width) if layer < 2 else (last, ROWS)
        for j in range(0, signals.shape[1], LANES):
            for i in range(0, outputs, ROWS):
                tile(np.False_, weights, i, signals, j, (first, last), signals, (top + i, j))
        for i in range(outputs if layer < 2 else 0):
            row = signals[top + i]
            for j in range(len(row)):
                row[j] = max(row[j], np.float32(SLOPE) * row[j])
        first, last = last, top + outputs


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
