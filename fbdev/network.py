"""A trained three-layer CNN as plain arrays: a policy that both engines can run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fbdev.errors import CheckpointError, InputError
from fbdev.policies import Anderson, Iterate, Proposal

if TYPE_CHECKING:
    from fbdev.compiled.policies import Rule


@dataclass(frozen=True)
class Architecture:
    """The sizes of the CNN. With `memory` > 0 it corrects Anderson's step, not the plain one."""

    resolvents: int
    forwards: int
    hints: int
    width: int = 16
    kernel: int = 1
    memory: int = 0
    regularisation: float = Anderson.regularisation

    def __post_init__(self) -> None:
        least = {"resolvents": 2, "forwards": 0, "hints": 0, "width": 1, "kernel": 1, "memory": 0}
        for name, lowest in least.items():
            value = getattr(self, name)
            if type(value) is not int or not lowest <= value <= 4096:
                raise InputError(f"The network's {name} must be from {lowest} to 4096: {value!r}.")
        if self.kernel % 2 == 0:
            raise InputError(f"The network's kernel must be odd, not {self.kernel}.")
        Anderson(self.memory or 1, self.regularisation)

    @property
    def directions(self) -> int:
        """How many vectors the outputs are combined from: see `models.features`."""
        return (self.resolvents - 1) * (6 if self.memory else 4) + 1

    @property
    def channels(self) -> tuple[int, int, int, int]:
        """The channels into the first layer, and out of each of the three."""
        inputs = self.directions + self.forwards + self.hints
        outputs = (self.resolvents - 1 + self.forwards) * self.directions
        return inputs, self.width, self.width, outputs

    def require(self, resolvents: int, forwards: int, hints: int) -> None:
        """Refuse a problem of another shape."""
        if (resolvents, forwards, hints) != (self.resolvents, self.forwards, self.hints):
            raise CheckpointError(
                f"This network is for {self.resolvents} resolvents, {self.forwards} forward "
                f"operators and {self.hints} hints, but the problem has {resolvents}, {forwards} "
                f"and {hints}. (A portfolio's groups and turnover cap add resolvents.) Solve "
                "without the checkpoint, or train one on such problems."
            )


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

    @cached_property
    def module(self) -> Any:
        """The same network as a frozen `nn.Module`."""
        import torch

        from fbdev.models.cnn import DeviationCNN

        with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            module = DeviationCNN(**asdict(self.architecture))
            module.load_state_dict({key: torch.tensor(w) for key, w in self.weights.items()})
        return module.requires_grad_(False)

    @cached_property
    def rule(self) -> Rule:
        """The same network, packed for the compiled engine."""
        from fbdev.compiled.network import pack

        return pack(self.architecture, self.weights)
