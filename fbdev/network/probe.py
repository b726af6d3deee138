"""The probe: fixed inputs and weights on which two forms of a network must give the same outputs.

Trained weights could hide a difference, as a last layer near zero does, so the probe has its own.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any
from zlib import crc32

import numpy as np

from fbdev.method.policies import Iterate
from fbdev.support.constants import SLOPE

Weights = Mapping[str, np.ndarray]

BATCH, DIM = 4, 5
GAIN = 3.0  # of a layer, so that the hidden ones get large values as well as small ones
TOLERANCE = 2e-4  # of the largest output: well above the rounding of float32


def noise(name: str, *shape: int) -> np.ndarray:
    """Irregular numbers in [−1, 1]. Checkpoints depend on them, so no generator draws them."""
    k = np.arange(math.prod(shape), dtype=float)
    return np.sin(k * k + crc32(name.encode())).reshape(shape)


def weight(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """What the probe puts in place of a trained weight."""
    return (GAIN / math.sqrt(math.prod(shape[1:])) * noise(name, *shape)).astype(np.float32)


def iterate(resolvents: int, forwards: int, hints: int) -> dict[str, Any]:
    """The fields of an `Iterate`, as arrays. Its instances range from new to nearly solved."""
    size = np.array([100, 1, 1e-4, 1e-9])[:, None, None]
    rows = dict.fromkeys(("r", "step", "change", "lag"), resolvents - 1) | {"u": forwards}
    return {name: size * noise(name, BATCH, count, DIM) for name, count in rows.items()} | {
        "x": noise("x", BATCH, resolvents, DIM),
        "u_unit": 2 + noise("u_unit", BATCH, forwards, 1),
        "age": np.array([0, 1, 7, 300]),
        "hints": noise("hints", BATCH, hints, DIM),
        "gamma": np.array(0.7),
    }


def as_iterate(fields: Mapping[str, np.ndarray], structure: Any = None) -> Iterate:
    import torch

    tensors: dict[str, Any] = {name: torch.tensor(array) for name, array in fields.items()}
    hints = tensors.pop("hints")
    return Iterate(**tensors, hints=lambda: hints, memory=(), structure=structure)


def response(outputs: Iterable[Any]) -> np.ndarray:
    """A network's outputs on the probe, as one vector."""
    return np.concatenate([np.asarray(output, float).ravel() for output in outputs])


def agree(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    """Whether two responses are the same. None, for a failure, agrees with nothing."""
    if first is None or second is None or first.shape != second.shape:
        return False
    return bool((np.abs(first - second) <= TOLERANCE * np.abs(first).max()).all())


# What the kernels compute, in NumPy, for the `reference` of each kind of network.


def three_layers(weights: Weights, name: str, signal: np.ndarray) -> np.ndarray:
    """The convolutions `name.0` to `name.2`, with a leaky ReLU between them."""
    for layer in range(3):
        taps, bias = weights[f"{name}.{layer}.weight"], weights[f"{name}.{layer}.bias"]
        kernel, dim = taps.shape[2], signal.shape[2]
        padded = np.zeros((*signal.shape[:2], dim + kernel - 1))
        padded[..., kernel // 2 : kernel // 2 + dim] = signal
        signal = bias[:, None] + sum(taps[..., k] @ padded[..., k : k + dim] for k in range(kernel))
        if layer < 2:
            signal = np.maximum(signal, SLOPE * signal)
    return signal


def squash(value: np.ndarray, bound: float) -> np.ndarray:
    return value / (1 + np.abs(value) / bound)


def log_growth(output: np.ndarray, bound: float) -> np.ndarray:
    """Factors span many orders of magnitude, so a response holds their logarithms."""
    return 32 * np.log1p(squash(output, bound) / 32)
