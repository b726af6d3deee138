"""The trained CNN that steers a Newton step."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fbdev.errors import CheckpointError
from fbdev.method.newton import Newton
from fbdev.method.policies import Iterate, Proposal
from fbdev.support.constants import METRIC_INPUTS, METRIC_SHARED, STEP_INPUTS, STEP_SHARED

# What the outputs multiply. Checkpoints depend on it.
BASE = Newton((1.0, 1.0), (1.0, 1.0), (0.007, 0.007), (1.0, 1.0), 20.0)
INPUTS, OUTPUTS = {"once": METRIC_INPUTS, "each": STEP_INPUTS}, 4


@dataclass(frozen=True, eq=False, repr=False)
class Steering:
    """`weights` holds `{once,each}.{0,1,2}.{weight,bias}`, as in the PyTorch module's state."""

    weights: Mapping[str, np.ndarray]

    def __post_init__(self) -> None:
        expected: dict[str, tuple[int, ...]] = {}
        for (part, inputs), width in zip(INPUTS.items(), self.widths, strict=True):
            for i, shape in enumerate([(width, inputs), (width, width), (OUTPUTS, width)]):
                expected |= {f"{part}.{i}.weight": (*shape, 1), f"{part}.{i}.bias": shape[:1]}
        shapes = {name: array.shape for name, array in self.weights.items()}
        if shapes != expected or not all(width and width % 4 == 0 for width in self.widths):
            raise CheckpointError("The weights are not those of a network for the Newton step.")

    def __repr__(self) -> str:
        return "Steering(metric_width={}, width={})".format(*self.widths)

    def __call__(self, iterate: Iterate) -> Proposal:
        return self.module.to(iterate.r.device)(iterate)

    def __reduce__(self) -> tuple[Any, ...]:
        return Steering, (dict(self.weights),)  # without what is cached

    def metric(self, features: Any) -> Any:
        return self.module.to(features.device).metric(features)

    @property
    def widths(self) -> list[int]:
        return [len(self.weights.get(f"{part}.0.bias", ())) for part in INPUTS]

    @cached_property
    def module(self) -> Any:
        """The same network as a frozen `nn.Module`."""
        import torch

        from fbdev.network.steering_layers import SteeringLayers

        with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            module = SteeringLayers(BASE, *self.widths, frozen=Steering)
            module.load_state_dict({key: torch.tensor(w) for key, w in self.weights.items()})
        return module.requires_grad_(False)

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The base factors, and each part's weights as `fbdev.compiled.pointwise` takes them."""

        def pack(part: str, width: int, shared: int) -> np.ndarray:
            layers = []
            for i in range(3):
                weight, bias = (self.weights[f"{part}.{i}.{kind}"] for kind in ("weight", "bias"))
                layer = np.vstack([bias, weight[..., 0].T])
                layers.append(np.pad(layer, ((0, 0), (0, width - layer.shape[1]))))
            layers[0] = np.roll(layers[0], shared, 0)
            return np.array(np.vstack(layers), np.float32, order="C")

        once, each = map(pack, INPUTS, self.widths, (METRIC_SHARED, STEP_SHARED))
        return BASE.factors, once, each
