"""The frozen form of `fbdev.models.cnn.DeviationCNN`, which proposes u and v."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from fbdev.errors import CheckpointError
from fbdev.network import probe
from fbdev.network.architecture import Architecture
from fbdev.network.frozen import Frozen, Sizes
from fbdev.network.probe import Weights
from fbdev.support.constants import INPUT_BOUND, OUTPUT_BOUND

TILE = 4  # The compiled engine computes this many channels at once.


@dataclass(frozen=True, eq=False, repr=False)
class Network(Frozen):
    """`weights` holds `layers.{0,1,2}.{weight,bias}`, as in the PyTorch module's state."""

    kind = "cnn"
    architecture: Architecture
    weights: Weights

    def __post_init__(self) -> None:
        channels, kernel = self.architecture.channels, self.architecture.kernel
        expected: dict[str, tuple[int, ...]] = {}
        for i in range(3):
            expected[f"layers.{i}.weight"] = (channels[i + 1], channels[i], kernel)
            expected[f"layers.{i}.bias"] = (channels[i + 1],)
        if {name: array.shape for name, array in self.weights.items()} != expected:
            raise CheckpointError(f"The weights do not match {self.architecture}.")

    def __repr__(self) -> str:
        return f"Network({self.architecture})"

    @staticmethod
    def module_type() -> Any:
        from fbdev.models.cnn import DeviationCNN

        return DeviationCNN

    @classmethod
    def of(cls, sizes: Sizes, weights: Weights) -> Self:
        return cls(Architecture(**sizes), weights)

    @property
    def sizes(self) -> Sizes:
        return asdict(self.architecture)

    @classmethod
    def examine(cls, module: Any, sizes: Sizes) -> Iterable[Any]:
        given = probe.iterate(sizes["resolvents"], sizes["forwards"], sizes["hints"])
        proposal, size = module(probe.as_iterate(given)), _size(given["r"])
        return proposal.u.numpy() / size, proposal.v.numpy() / size

    def reference(self, weights: Weights) -> Iterable[np.ndarray]:
        shape = self.architecture
        given = probe.iterate(shape.resolvents, shape.forwards, shape.hints)
        size = _size(given["r"])
        r, step, change, lag, u = (given[key] / size for key in ("r", "step", "change", "lag", "u"))
        directions = [r, step, change, np.broadcast_to(r.mean(2, keepdims=True), r.shape)]
        move, expected = 0 * r, r
        if shape.memory:  # Anderson's step, with one step in its history
            ridge = shape.regularisation * (_dot(change, change) + _dot(step, step))
            w = _dot(change, r) / (_dot(change, change) + ridge)
            move, expected = -w * step, r - w * change
            directions += [move, expected]
        one = np.ones_like(r[:, :1])
        signals = probe.squash(np.hstack([*directions, u / given["u_unit"]]), INPUT_BOUND)
        inputs = np.hstack([signals, one / (given["age"][:, None, None] + 1), given["hints"]])
        outputs = probe.squash(probe.three_layers(weights, "layers", inputs), OUTPUT_BOUND)
        basis = np.hstack([*directions, one])[:, None]
        sums = (outputs.reshape(len(r), -1, *basis.shape[2:]) * basis).sum(2)
        correction, u = np.split(sums, [r.shape[1]], 1)
        return given["u_unit"] * u, lag + move - given["gamma"] * expected + correction

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray]:
        """The channels, with the hidden ones padded to whole tiles, and the weights for those.

        Each tap of each layer has 1 + inputs rows, and a column for each output. The bias leads
        the middle tap.
        """
        (inputs, width, _, outputs), kernel = self.architecture.channels, self.architecture.kernel
        width += -width % TILE
        channels, columns = (inputs, width, width, outputs), max(width, outputs + -outputs % TILE)
        layers = []
        for i in range(3):
            given = self.weights[f"layers.{i}.weight"].T
            taps = np.zeros((kernel, 1 + channels[i], columns), np.float32)
            taps[:, 1 : 1 + given.shape[1], : given.shape[2]] = given
            taps[kernel // 2, 0, : given.shape[2]] = self.weights[f"layers.{i}.bias"]
            layers.append(taps.reshape(-1, columns))
        return np.array(channels, np.int64), np.concatenate(layers)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum((1, 2), keepdims=True)


def _size(r: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(r, r) / r[0].size)
