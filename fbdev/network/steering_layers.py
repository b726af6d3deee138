"""The CNN that steers a Newton step, in PyTorch."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from fbdev.method.newton import Newton, newton_step
from fbdev.method.policies import Iterate, Proposal
from fbdev.network.features import growth, squash
from fbdev.network.layers import convolve
from fbdev.support.constants import (
    INPUT_BOUND,
    METRIC_BOUND,
    METRIC_INPUTS,
    SLOPE,
    STEP_BOUND,
    STEP_INPUTS,
)


class SteeringLayers(nn.Module):
    """Factors on `base`'s constants, for each coordinate. `frozen(weights)` is what `export` gives.

    Three convolutions run once, for the metric, and three in each pass.
    """

    def __init__(
        self, base: Newton, metric_width: int, width: int, *, frozen: Callable[..., Any]
    ) -> None:
        super().__init__()
        self.base, self._frozen = base, frozen
        self.once, self.each = Pointwise(METRIC_INPUTS, metric_width), Pointwise(STEP_INPUTS, width)

    def forward(self, iterate: Iterate) -> Proposal:
        return newton_step(iterate, self)

    def metric(self, features: Tensor) -> tuple[Tensor, Tensor]:
        outputs, (factors, _) = self.once(features), self.base.metric(features)
        return factors * growth(outputs[:, 0], METRIC_BOUND), squash(outputs[:, 1:3], INPUT_BOUND)

    def steer(self, features: Tensor) -> tuple[Tensor, Tensor]:
        outputs, (factors, reach) = self.each(features), self.base.steer(features)
        mean = outputs[:, 3].mean(1, keepdim=True)
        return factors * growth(outputs[:, :3], STEP_BOUND), reach * growth(mean, STEP_BOUND)

    def export(self) -> Any:
        """A frozen copy that the compiled engine can run."""
        return self._frozen(
            {k: w.float().cpu().numpy().copy() for k, w in self.state_dict().items()}
        )


class Pointwise(nn.ModuleList):
    """Three convolutions with a kernel of 1. The four outputs start near zero."""

    def __init__(self, inputs: int, width: int) -> None:
        sizes = pairwise([inputs, width, width, 4])
        super().__init__([nn.Conv1d(*pair, 1, dtype=torch.float32) for pair in sizes])
        with torch.no_grad():
            for parameter in self[-1].parameters():
                parameter.mul_(0.01)

    def forward(self, signal: Tensor) -> Tensor:
        first, second, last = self
        signal = signal.to(next(self.parameters()).dtype)
        signal = nn.functional.leaky_relu(convolve(first, signal), SLOPE)
        signal = nn.functional.leaky_relu(convolve(second, signal), SLOPE)
        return convolve(last, signal).double()
