"""What every trained network has, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from fbdev.errors import CheckpointError
from fbdev.method.policies import Iterate, Proposal
from fbdev.network import probe
from fbdev.network.probe import Weights

Sizes = dict[str, Any]


class Frozen(ABC):
    """The weights of a module of `models/`, as a policy. A subclass is a frozen dataclass.

    The module keeps the arguments of its constructor in `sizes`.
    """

    kind: ClassVar[str]  # its name in a checkpoint
    weights: Weights  # named as in the module's state

    @staticmethod
    @abstractmethod
    def module_type() -> Any:
        """The class in `models/`. It is imported on demand, since it needs PyTorch."""

    @classmethod
    @abstractmethod
    def of(cls, sizes: Sizes, weights: Weights) -> Self:
        """Raises `CheckpointError` for weights of other names or shapes."""

    @property
    @abstractmethod
    def sizes(self) -> Sizes:
        """The arguments that build the module."""

    @classmethod
    @abstractmethod
    def examine(cls, module: Any, sizes: Sizes) -> Iterable[Any]:
        """Run a module on the probe's inputs, and give its outputs, each of a size near 1."""

    @abstractmethod
    def reference(self, weights: Weights) -> Iterable[np.ndarray]:
        """The outputs of `examine` as the kernels compute them with `weights`, in NumPy."""

    def __call__(self, iterate: Iterate) -> Proposal:
        return self.module_on(iterate.r.device)(iterate)

    def __reduce__(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return type(self), tuple(values)  # without what is cached

    @cached_property
    def response(self) -> np.ndarray:
        """What the compiled engine gives on the probe."""
        weights = {name: probe.weight(name, array.shape) for name, array in self.weights.items()}
        return probe.response(self.reference(weights))

    @classmethod
    def response_of(cls, module: Any, sizes: Sizes) -> np.ndarray | None:
        """What a module gives on the probe, or None if it cannot run on it."""
        import torch

        with torch.random.fork_rng(devices=[]), torch.device("cpu"), torch.no_grad():
            try:
                copy = deepcopy(module).to("cpu", torch.float32).eval()
                for name, parameter in copy.named_parameters():
                    parameter.copy_(torch.tensor(probe.weight(name, parameter.shape)))
                with torch.autocast("cpu", enabled=False):
                    response = probe.response(cls.examine(copy, sizes))
            except Exception:  # An edited network may need anything.
                return None
        return response if np.isfinite(response).all() else None

    @classmethod
    def build(cls, sizes: Sizes) -> Any:
        """A new module on the CPU. The caller's random numbers are left as they were."""
        import torch

        with torch.random.fork_rng(devices=[]), torch.device("cpu"), torch.inference_mode(False):
            return cls.module_type()(**sizes)

    @cached_property
    def module(self) -> Any:
        """The same network as a frozen `nn.Module`, on the CPU."""
        import torch

        module = self.build(self.sizes)
        if not probe.agree(self.response, self.response_of(module, self.sizes)):
            name = type(module).__name__
            raise CheckpointError(
                f"{name} in models/ has been edited, and these weights are for the unedited one. "
                f"Undo the edit, or move them into it with fbdev.load(path, policy={name}(...))."
            )
        module.load_state_dict({name: torch.tensor(w) for name, w in self.weights.items()})
        return module.requires_grad_(False)

    def module_on(self, device: Any) -> Any:
        """Each device has its own copy: a move in place would break a pending backward pass."""
        import torch

        if device not in self._copies:
            with torch.inference_mode(False):
                self._copies[device] = deepcopy(self.module).to(device)
        return self._copies[device]

    @cached_property
    def _copies(self) -> dict[Any, Any]:
        return {}
