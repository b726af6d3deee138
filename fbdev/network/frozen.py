"""The trained CNN that proposes u and v."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fbdev.errors import CheckpointError
from fbdev.method.policies import Iterate, Proposal
from fbdev.network.architecture import Architecture

TILE = 4  # The compiled engine computes this many channels at once.


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """`weights` holds `layers.{0,1,2}.{weight,bias}`, as in the PyTorch module's state."""

    architecture: Architecture
    weights: Mapping[str, np.ndarray]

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

    def __call__(self, iterate: Iterate) -> Proposal:
        return self.module.to(iterate.r.device)(iterate)

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.architecture, dict(self.weights))  # without what is cached

    @cached_property
    def module(self) -> Any:
        """The same network as a frozen `nn.Module`."""
        import torch

        from fbdev.network.layers import Layers

        with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            module = Layers(self.architecture, Network)
            module.load_state_dict({key: torch.tensor(w) for key, w in self.weights.items()})
        return module.requires_grad_(False)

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
