"""The CNN of `fbdev.models.cnn`, for one instance.

`signals` is a float32 matrix with a column for each coordinate, and zeros on both sides as padding.
Its rows are the channels into each layer in turn, then the outputs. Each layer's inputs begin
with a row of ones, so that the bias is one more row of weights. Rows and columns have room for
whole tiles.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner
from fbdev.compiled.pointwise import LANES
from fbdev.compiled.policies import MEAN, R, Rule
from fbdev.compiled.tiles import ADD, RECTIFY, ROWS, SET, padded, tile, widths
from fbdev.support.constants import INPUT_BOUND, OUTPUT_BOUND, SLOPE


class Signals(NamedTuple):
    matrix: NDArray
    flat: NDArray  # the same memory: one long loop vectorises better, and padding stays zero
    dim: int


@allocating
def new_signals(rule: Rule, dim: int) -> Signals:
    rows = 3 + blas.total(rule.channels) + ROWS if rule.channels[0] else 0
    signals = np.zeros((int(rows), padded(dim, LANES) + rule.kernel - 1), np.float32)
    at = 0
    for layer in range(3 if rows else 0):
        blas.fill(1.0, signals[at])
        at += 1 + rule.channels[layer]
    return Signals(signals, signals.ravel(), dim)


@inner
def hint_area(rule: Rule, hints: int) -> tuple[slice, slice]:
    """The part of the signals where the problem writes its hints."""
    return slice(1 + rule.channels[0] - hints, None), slice(rule.kernel // 2, None)


@inner
def correct(
    rule: Rule, both: Signals, vectors: NDArray, u_unit: NDArray, age: int, u: NDArray, v: NDArray
) -> None:
    """Add the network's correction to v, and replace u. The hints are already in place."""
    signals, dim, m, pad = both.matrix, both.dim, len(u_unit), rule.kernel // 2
    rows = len(v) // dim
    count, columns = rows * (6 if rule.memory else 4), slice(pad, pad + dim)
    size = np.sqrt(blas.dot(vectors[R], vectors[R]) / len(v) + 1e-200)
    for row in range(rows):
        blas.fill(blas.total(vectors[R, _part(row, dim)]) / dim, vectors[MEAN, _part(row, dim)])
    for c in range(count):
        blas.put(1 / size, vectors[c // rows, _part(c % rows, dim)], signals[1 + c, columns])
    for j in range(m):
        blas.put(1 / (size * u_unit[j]), u[_part(j, dim)], signals[1 + count + j, columns])
    _squash(both, 1, count + m, INPUT_BOUND)
    blas.fill(1 / (age + 1), signals[1 + count + m, columns])

    outputs = _convolve(rule, both)
    blas.fill(0.0, u)
    for row in range(rows + m):
        out = v[_part(row, dim)] if row < rows else u[_part(row - rows, dim)]
        unit = 1.0 if row < rows else u_unit[row - rows]
        for c in range(0, count, 2):  # Two directions in each pass halve the stores.
            a, b = signals[outputs + c, columns], signals[outputs + c + 1, columns]
            first = vectors[c // rows, _part(c % rows, dim)]
            second = vectors[(c + 1) // rows, _part((c + 1) % rows, dim)]
            for i in range(dim):
                out[i] += unit * (a[i] * first[i] + b[i] * second[i])
        blas.add(unit * size, signals[outputs + count, columns], out)
        outputs += count + 1


@inner
def _part(row: int, dim: int) -> slice:
    return slice(row * dim, (row + 1) * dim)


@inner
def _convolve(rule: Rule, both: Signals) -> int:
    """Run the three layers, and give the row at which the outputs start."""
    signals, pad, read, at = both.matrix, rule.kernel // 2, 0, 0
    for layer in range(3):
        inputs, outputs, hidden = 1 + rule.channels[layer], rule.channels[layer + 1], layer < 2
        source, write, depth = signals[read:], read + inputs + hidden, (0, inputs)
        for tap in range(rule.kernel):
            weights, rectifies = rule.weights[at:], hidden and rule.kernel == 1
            for j in range(0, both.dim, widths(signals)[1]):
                for i in range(0, outputs, ROWS):
                    corner, columns = (write + i, pad + j), (j + tap, both.dim + tap)
                    if tap:
                        tile(ADD, weights, i, source, columns, depth, signals, corner)
                    elif rectifies:
                        tile(RECTIFY, weights, i, source, columns, depth, signals, corner)
                    else:
                        tile(SET, weights, i, source, columns, depth, signals, corner)
            at += inputs
        for row in range(write, write + outputs if hidden and pad else 0):
            _rectify(signals[row])
            blas.fill(0.0, signals[row, pad + both.dim :])
        read += inputs
    _squash(both, read, rule.channels[3], OUTPUT_BOUND)
    return read


@inner
def _rectify(row: NDArray) -> None:
    for i in range(len(row)):
        row[i] *= np.float32(1 if row[i] > 0 else SLOPE)  # `max` would not vectorise.


@inner
def _squash(both: Signals, first: int, rows: int, bound: float) -> None:
    width, inverse = both.matrix.shape[1], np.float32(1 / bound)
    block = both.flat[first * width : (first + rows) * width]
    for i in range(len(block)):
        block[i] /= np.float32(1) + abs(block[i]) * inverse
