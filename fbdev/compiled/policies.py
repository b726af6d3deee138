"""The policies' parameters, and Anderson's step for one instance. Vectors such as r are flat."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inner

# The rows of a loop's vectors. The first six are the network's directions, in its order.
R, STEP, CHANGE, MEAN, MOVE, EXPECTED, Y, Z, V, BEST_Y, LAST_Y, LAST_R, VECTORS = range(13)


class Rule(NamedTuple):
    """Any built-in policy: Anderson's step, plus momentum, plus the network's correction."""

    active: bool = False
    beta: float = 0.0
    memory: int = 0
    regularisation: float = 0.0
    channels: NDArray = np.zeros(4, np.int64)  # all zero when there is no network
    kernel: int = 1
    weights: NDArray = np.zeros((0, 0), np.float32)  # see `Network.packed`, also for `channels`


class Memory(NamedTuple):
    """Anderson's last steps and changes of r, in a ring, with their inner products."""

    steps: NDArray
    changes: NDArray
    gram: NDArray
    ridge: NDArray
    factor: NDArray
    w: NDArray


@allocating
def new_memory(memory: int, size: int) -> Memory:
    past, small = np.empty((2, memory, size)), np.empty((2, memory + 1, memory))
    return Memory(past[0], past[1], small[0], small[0, memory], small[1], small[1, memory])


@inner
def extrapolate(rule: Rule, past: Memory, age: int, vectors: NDArray) -> None:
    """From r, the step and the change, write Anderson's move and the r that it expects."""
    r, step, change = vectors[R], vectors[STEP], vectors[CHANGE]
    move, expected = vectors[MOVE], vectors[EXPECTED]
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
