"""The frozen form of `fbdev.models.newton.NewtonCNN`, which steers a Newton step."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from fbdev.errors import CheckpointError
from fbdev.method.newton import NETWORK_BASE
from fbdev.method.policies import Iterate, Proposal
from fbdev.network import probe
from fbdev.network.frozen import Frozen, Sizes
from fbdev.network.probe import Weights
from fbdev.support.constants import (
    INPUT_BOUND,
    METRIC_BOUND,
    METRIC_INPUTS,
    METRIC_SHARED,
    STEP_BOUND,
    STEP_INPUTS,
    STEP_SHARED,
)

INPUTS, OUTPUTS = {"once": METRIC_INPUTS, "each": STEP_INPUTS}, 4
_IS_ROW = np.arange(probe.DIM) % 2  # the probe's first channel


@dataclass(frozen=True, eq=False, repr=False)
class Steering(Frozen):
    """`weights` holds `{once,each}.{0,1,2}.{weight,bias}`, as in the PyTorch module's state."""

    kind = "newton-cnn"
    weights: Weights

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

    def metric(self, features: Any) -> Any:
        return self.module_on(features.device).metric(features)

    def steer(self, features: Any) -> Any:
        return self.module_on(features.device).steer(features)

    @property
    def widths(self) -> list[int]:
        return [len(self.weights.get(f"{part}.0.bias", ())) for part in INPUTS]

    @staticmethod
    def module_type() -> Any:
        from fbdev.models.newton import NewtonCNN

        return NewtonCNN

    @classmethod
    def of(cls, sizes: Sizes, weights: Weights) -> Self:
        return cls(weights)

    @property
    def sizes(self) -> Sizes:
        return dict(zip(("metric_width", "width"), self.widths, strict=True))

    @staticmethod
    def examine(module: Any, sizes: Sizes) -> Iterable[Any]:
        import torch

        metric, notes = module.metric(torch.tensor(_features("once")))
        factors, reach = module.steer(torch.tensor(_features("each")))
        step = module(probe.as_iterate(probe.iterate(2, 0, 0), _KnownStep())).v
        return metric.log(), notes, factors.log(), reach.log(), step

    def reference(self, weights: Weights) -> Iterable[np.ndarray]:
        once, each = (probe.three_layers(weights, part, _features(part)) for part in INPUTS)
        *factors, reach, metric = np.log(NETWORK_BASE.factors)[:, _IS_ROW]
        return (
            metric + probe.log_growth(once[:, 0], METRIC_BOUND),
            probe.squash(once[:, 1:3], INPUT_BOUND),
            np.array(factors) + probe.log_growth(each[:, :3], STEP_BOUND),
            reach[0] + probe.log_growth(each[:, 3].mean(1), STEP_BOUND),
            probe.iterate(2, 0, 0)["x"][:, :1],
        )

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
        return NETWORK_BASE.factors, once, each


def _features(part: str) -> np.ndarray:
    features = probe.noise(part, probe.BATCH, INPUTS[part], probe.DIM)
    features[:, 0] = _IS_ROW
    return features


class _KnownStep:
    """Stands for a problem on the probe, to show whether `forward` changes the problem's step."""

    def propose(self, iterate: Iterate, policy: Any) -> Proposal:
        return Proposal(iterate.u, iterate.x[:, :1])
