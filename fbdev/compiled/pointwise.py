"""A three-layer CNN with a kernel of 1, for one instance.

`signals` has a column for each coordinate. Its rows are each layer's inputs in turn, each led by
a row of ones, and then the outputs. Row k of `weights` multiplies row k of `signals`. An input
that all coordinates share has no row there: it moves the first layer's bias.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inline, inner
from fbdev.compiled.tiles import RECTIFY, ROWS, SET, padded, tile, widths

LANES = 16


class Net(NamedTuple):
    shared: NDArray  # the weights of the shared inputs, and then the first layer's own bias
    weights: NDArray
    signals: NDArray


@allocating
def new_net(packed: NDArray, inputs: int, shared: int, dim: int, outputs: int = ROWS) -> Net:
    """`packed` is the shared inputs' weights and then the rest. Without rows it is no network."""
    weights, inputs = packed[shared:].copy(), inputs - shared
    signals = np.empty((len(weights) + outputs, padded(dim, LANES)), np.float32)
    if len(weights):
        for row in range(1, 1 + inputs):
            blas.fill(0.0, signals[row, dim:])
        for row in (0, 1 + inputs, 2 + inputs + weights.shape[1]):
            blas.fill(1.0, signals[row])
    return Net(packed[: shared + 1], weights, signals)


@inner
def convolve(net: Net, shared: tuple[float, ...]) -> None:
    _, weights, signals = net
    width, end, (_, step) = weights.shape[1], signals.shape[1], widths(signals)
    for i in range(width):
        bias = net.shared[len(shared), i]
        for c in range(len(shared)):
            bias += np.float32(shared[c]) * net.shared[c, i]
        weights[0, i] = bias
    first, last = 0, len(weights) - 2 * (1 + width)
    for _ in range(2):
        for j in range(0, end, step):
            for i in range(0, width, ROWS):
                at = last + 1 + i, j
                tile(RECTIFY, weights, i, signals, (j, end), (first, last), signals, at)
        first, last = last, last + 1 + width
    for j in range(0, end, step):
        for i in range(0, len(signals) - last, ROWS):
            tile(SET, weights, i, signals, (j, end), (first, last), signals, (last + i, j))


@inline
def squash(value: float, bound: float) -> float:
    """See `fbdev.models.blocks.squash`."""
    return value / (1 + abs(value) * (1 / bound))


@inline
def growth(output: float, bound: float) -> float:
    """See `fbdev.models.blocks.growth`."""
    factor = 1 + squash(output, bound) * (1 / 32)
    for _ in range(5):
        factor *= factor
    return factor
