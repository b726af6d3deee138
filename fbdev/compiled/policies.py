"""Momentum, Anderson and the CNN, for one instance. Vectors such as r are flat here."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbdev.compiled import blas
from fbdev.compiled.data import Array
from fbdev.compiled.jit import inner
from fbdev.constants import INPUT_BOUND, OUTPUT_BOUND, SLOPE

if TYPE_CHECKING:
    from fbdev.network import Architecture


class Rule(NamedTuple):
    """Any built-in policy: Anderson's step, plus momentum, plus the network's correction."""

    active: bool = False
    beta: float = 0.0
    memory: int = 0
    regularisation: float = 0.0
    channels: Array = np.zeros(4, np.int64)  # all zero when there is no network
    kernel: int = 1
    weights: Array = np.zeros(0, np.float32)  # for each layer its bias, then (kernel, out, in)


class History(NamedTuple):
    """Anderson's last steps and changes of r, in a ring, with their inner products."""

    steps: Array
    changes: Array
    gram: Array
    ridge: Array
    factor: Array
    w: Array


def pack_network(shape: "Architecture", weights: Mapping[str, Array]) -> Rule:
    parts = []
    for i in range(3):
        parts += [weights[f"layers.{i}.bias"], weights[f"layers.{i}.weight"].transpose(2, 0, 1)]
    packed = np.concatenate([part.ravel() for part in parts]).astype(np.float32)
    channels, regularisation = np.array(shape.channels, np.int64), float(shape.regularisation)
    return Rule(True, 0.0, shape.memory, regularisation, channels, shape.kernel, packed)


@inner
def extrapolate(rule: Rule, past: History, age: int, vectors: Array) -> None:
    """From rows 0–2 of `vectors` (r, step, change), write rows 4 and 5: move and expected r."""
    r, step, change, move, expected = vectors[0], vectors[1], vectors[2], vectors[4], vectors[5]
    blas.fill(0.0, move)
    blas.put(1.0, r, expected)
    used = min(age, rule.memory)
    if used == 0:
        return
    slot, gram, factor, w = (age - 1) % rule.memory, past.gram, past.factor, past.w
    blas.put(1.0, step, past.steps[slot])
    blas.put(1.0, change, past.changes[slot])
    for i in range(used):
        gram[i, slot] = gram[slot, i] = blas.dot(past.changes[i], change)
        w[i] = blas.dot(past.changes[i], r)
    size = gram[slot, slot] + blas.dot(step, step)
    past.ridge[slot] = rule.regularisation * size if size > 1e-200 else 1.0

    # Cholesky and two substitutions. At this size a call to LAPACK costs more than the sums.
    for i in range(used):
        for j in range(i + 1):
            rest = gram[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = 1 / np.sqrt(rest + past.ridge[i]) if j == i else rest * factor[j, j]
        for k in range(i):
            w[i] -= factor[i, k] * w[k]
        w[i] *= factor[i, i]
    for i in range(used - 1, -1, -1):
        for k in range(i + 1, used):
            w[i] -= factor[k, i] * w[k]
        w[i] *= factor[i, i]
        blas.add(-w[i], past.steps[i], move)
        blas.add(-w[i], past.changes[i], expected)


@inner
def correct(
    rule: Rule, signals: Array, vectors: Array, u_unit: Array, age: int, u: Array, v: Array
) -> None:
    """Add the network's correction to v, and replace u. See `fbdev.models.cnn`.

    `signals` holds each layer's channels in turn, with zeros on both sides as padding. The
    hints are already in place, as the last inputs.
    """
    m, pad = len(u_unit), rule.kernel // 2
    dim = signals.shape[1] - 2 * pad
    rows = len(v) // dim
    count = rows * (6 if rule.memory else 4)
    size = np.sqrt(blas.dot(vectors[0], vectors[0]) / len(v) + 1e-200)
    for row in range(rows):
        blas.fill(blas.total(vectors[0][_part(row, dim)]) / dim, vectors[3][_part(row, dim)])
    for c in range(count):
        _squash(1 / size, vectors[c // rows][_part(c % rows, dim)], signals[c, pad:])
    for j in range(m):
        _squash(1 / (size * u_unit[j]), u[_part(j, dim)], signals[count + j, pad:])
    for i in range(dim):
        signals[count + m, pad + i] = 1 / (age + 1)

    outputs = _convolve(rule, signals, dim)
    blas.fill(0.0, u)
    for row in range(rows + m):
        out = v[_part(row, dim)] if row < rows else u[_part(row - rows, dim)]
        unit = 1.0 if row < rows else u_unit[row - rows]
        for c in range(count):
            weights = signals[outputs + c, pad:]
            direction = vectors[c // rows][_part(c % rows, dim)]
            for i in range(dim):
                out[i] += unit * weights[i] * direction[i]
        weights = signals[outputs + count, pad:]
        for i in range(dim):
            out[i] += unit * size * weights[i]
        outputs += count + 1


@inner
def _part(row: int, dim: int) -> slice:
    return slice(row * dim, (row + 1) * dim)


@inner
def _squash(weight: float, values: Array, out: Array) -> None:
    for i in range(len(values)):
        value = np.float32(weight * values[i])
        out[i] = value / (np.float32(1) + abs(value) * np.float32(1 / INPUT_BOUND))


@inner
def _convolve(rule: Rule, signals: Array, dim: int) -> int:
    """Run the three layers, and give the row at which the outputs start."""
    pad, read, at = rule.kernel // 2, 0, 0
    for layer in range(3):
        inputs, outputs = rule.channels[layer], rule.channels[layer + 1]
        write = read + inputs
        for c in range(outputs):
            row, bias = signals[write + c, pad:], rule.weights[at + c]
            for i in range(dim):
                row[i] = bias
        at += outputs
        for tap in range(rule.kernel):
            source, target = signals[read:write, tap:], signals[write:, pad:]
            blas.add_product32(rule.weights[at:], outputs, source, target, dim)
            at += outputs * inputs
        for c in range(write, write + outputs):
            row = signals[c]  # Both activations keep the padding at zero.
            if layer < 2:
                for i in range(len(row)):
                    row[i] = max(row[i], np.float32(SLOPE) * row[i])
            else:
                for i in range(len(row)):
                    row[i] /= np.float32(1) + abs(row[i]) * np.float32(1 / OUTPUT_BOUND)
        read = write
    return read
