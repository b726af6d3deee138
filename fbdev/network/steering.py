"""The frozen forms of the networks that steer a Newton step: `NewtonCNN` and `ProgramCNN`."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from fbdev.errors import CheckpointError
from fbdev.method.newton import NETWORK_BASE, PROGRAM_BASE, Newton
from fbdev.method.policies import Iterate, Proposal
from fbdev.network import probe
from fbdev.network.frozen import Frozen, Sizes
from fbdev.network.probe import Weights
from fbdev.support.constants import (
    INPUT_BOUND,
    METRIC_BOUND,
    METRIC_INPUTS,
    METRIC_SHARED,
    PROGRAM_BOUND,
    PROGRAM_METRIC,
    PROGRAM_STEP,
    STEP_BOUND,
    STEP_INPUTS,
    STEP_SHARED,
    Channels,
)

_IS_ROW = np.arange(probe.DIM) % 2  # the probe's first channel


@dataclass(frozen=True, eq=False, repr=False)
class _TwoParts(Frozen):
    """`weights` holds `{once,each}.{0,1,2}.{weight,bias}`, as in the PyTorch module's state."""

    parts: ClassVar[dict[str, Channels]]
    base: ClassVar[Newton]  # the constants that the outputs multiply
    bounds: ClassVar[tuple[float, float]]  # on the outputs of each part
    notes: ClassVar[slice]  # the outputs of the first part that the second reads
    weights: Weights

    def __post_init__(self) -> None:
        expected: dict[str, tuple[int, ...]] = {}
        for (part, sizes), width in zip(self.parts.items(), self.widths, strict=True):
            layers = (width, sizes.inputs), (width, width), (sizes.outputs, width)
            for i, shape in enumerate(layers):
                expected |= {f"{part}.{i}.weight": (*shape, 1), f"{part}.{i}.bias": shape[:1]}
        shapes = {name: array.shape for name, array in self.weights.items()}
        each = zip(self.parts.values(), self.widths, strict=True)
        if shapes != expected or any(width % 4 or width < sizes.outputs for sizes, width in each):
            raise CheckpointError("The weights are not those of a network for the Newton step.")

    def __repr__(self) -> str:
        return "{}(metric_width={}, width={})".format(type(self).__name__, *self.widths)

    def metric(self, features: Any) -> Any:
        return self.module_on(features.device).metric(features)

    def steer(self, features: Any) -> Any:
        return self.module_on(features.device).steer(features)

    @property
    def widths(self) -> list[int]:
        return [len(self.weights.get(f"{part}.0.bias", ())) for part in self.parts]

    @classmethod
    def of(cls, sizes: Sizes, weights: Weights) -> Self:
        return cls(weights)

    @property
    def sizes(self) -> Sizes:
        return dict(zip(("metric_width", "width"), self.widths, strict=True))

    @classmethod
    def examine(cls, module: Any, sizes: Sizes) -> Iterable[Any]:
        import torch

        metric, notes = module.metric(torch.tensor(cls._features("once")))
        factors, reach = module.steer(torch.tensor(cls._features("each")))
        step = module(probe.as_iterate(probe.iterate(2, 0, 0), _KnownStep())).v
        return metric.log(), notes, factors[:, :3].log(), factors[:, 3:], reach.log(), step

    def reference(self, weights: Weights) -> Iterable[np.ndarray]:
        once, each = (
            probe.three_layers(weights, part, self._features(part)) for part in self.parts
        )
        *factors, reach, metric = np.log(self.base.factors)[:, _IS_ROW]
        return (
            metric + probe.log_growth(once[:, 0], self.bounds[0]),
            probe.squash(once[:, self.notes], INPUT_BOUND),
            np.array(factors) + probe.log_growth(each[:, :3], self.bounds[1]),
            probe.squash(each[:, 4:], INPUT_BOUND),
            reach[0] + probe.log_growth(each[:, 3].mean(1), self.bounds[1]),
            probe.iterate(2, 0, 0)["x"][:, :1],
        )

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The base factors, and each part's weights as `fbdev.compiled.pointwise` takes them."""

        def pack(part: str, width: int) -> np.ndarray:
            layers = []
            for i in range(3):
                weight, bias = (self.weights[f"{part}.{i}.{kind}"] for kind in ("weight", "bias"))
                layer = np.vstack([bias, weight[..., 0].T])
                layers.append(np.pad(layer, ((0, 0), (0, width - layer.shape[1]))))
            layers[0] = np.roll(layers[0], self.parts[part].shared, 0)
            return np.array(np.vstack(layers), np.float32, order="C")

        once, each = map(pack, self.parts, self.widths)
        return self.base.factors, once, each

    @classmethod
    def _features(cls, part: str) -> np.ndarray:
        features = probe.noise(part, probe.BATCH, cls.parts[part].inputs, probe.DIM)
        features[:, 0] = _IS_ROW
        return features


class Steering(_TwoParts):
    kind, base, notes = "newton-cnn", NETWORK_BASE, slice(1, 3)
    bounds = METRIC_BOUND, STEP_BOUND
    parts: ClassVar = {
        "once": Channels(METRIC_INPUTS - METRIC_SHARED, METRIC_SHARED, 4),
        "each": Channels(STEP_INPUTS - STEP_SHARED, STEP_SHARED, 4),
    }

    @staticmethod
    def module_type() -> Any:
        from fbdev.models.newton import NewtonCNN

        return NewtonCNN


class ProgramSteering(_TwoParts):
    kind, base, notes = "program-cnn", PROGRAM_BASE, slice(None)
    bounds = STEP_BOUND, PROGRAM_BOUND
    parts: ClassVar = {"once": PROGRAM_METRIC, "each": PROGRAM_STEP}

    @staticmethod
    def module_type() -> Any:
        from fbdev.models.program import ProgramCNN

        return ProgramCNN


class _KnownStep:
    """Stands for a problem on the probe, to show whether `forward` changes the problem's step."""

    def propose(self, iterate: Iterate, policy: Any) -> Proposal:
        return Proposal(iterate.u, iterate.x[:, :1])
