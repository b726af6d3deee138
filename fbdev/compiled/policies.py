"""The policies' parameters, and Anderson's step for one instance. Vectors such as r are flat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner


class Rule(NamedTuple):
    """Any built-in policy: Anderson's step, plus momentum, plus the network's correction."""

    active: bool = False
    beta: float = 0.0
    memory: int = 0
    regularisation: float = 0.0
    channels: NDArray = np.zeros(4, np.int64)  # all zero when there is no network
    kernel: int = 1
    weights: NDArray = np.zeros(0, np.float32)  # see `fbdev.compiled.network.pack`


class Memory(NamedTuple):
    """Anderson's last steps and changes of r, in a ring, with their inner products."""

    steps: NDArray
    changes: NDArray
    gram: NDArray
    ridge: NDArray
    factor: NDArray
    w: NDArray


@inner
def extrapolate(rule: Rule, past: Memory, age: int, vectors: NDArray) -> None:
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
