"""The three-layer CNNs that steer a Newton step, for the lifted splitting of docs/lifted.md."""

from itertools import pairwise

from torch import Tensor, nn

from fbdev.errors import InputError
from fbdev.method.newton import NETWORK_BASE, newton_step
from fbdev.method.policies import Iterate, Proposal
from fbdev.models.blocks import Convolution, growth, squash, start_near_zero
from fbdev.support.checks import require
from fbdev.support.constants import (
    INPUT_BOUND,
    METRIC_BOUND,
    METRIC_INPUTS,
    SLOPE,
    STEP_BOUND,
    STEP_INPUTS,
)


class Pointwise(nn.ModuleList):
    """Three convolutions with a kernel of 1. The outputs start near zero."""

    def __init__(self, inputs: int, width: int, outputs: int = 4) -> None:
        super().__init__(Convolution(*pair) for pair in pairwise([inputs, width, width, outputs]))
        start_near_zero(self[-1])

    def activation(self, signal: Tensor) -> Tensor:
        return nn.functional.leaky_relu(signal, SLOPE)

    def forward(self, signal: Tensor) -> Tensor:
        first, second, last = self
        if signal.shape[1] != first.in_channels:
            raise InputError(
                "This network is for another kind of problem: NewtonCNN and the checkpoint "
                "'portfolio' steer a Portfolio, and ProgramCNN and 'program' a Program."
            )
        signal = self.activation(first(signal))
        signal = self.activation(second(signal))
        return last(signal).double()


def checked_sizes(width: int, metric_width: int) -> dict[str, int]:
    """The compiled engine computes four channels at once."""
    sizes = {"width": width, "metric_width": metric_width}
    for name, size in sizes.items():
        require(f"The network's {name}", size, int, 4, 1024)
        if size % 4:
            raise InputError(f"The network's {name} must be a multiple of 4, not {size}.")
    return sizes


class NewtonCNN(nn.Module):
    """Convolves over the coordinates with a kernel of 1, so its weights serve every problem.

    In each pass it predicts how far each coordinate will move, which decides the slope that the
    Newton step takes for it. A second one, `metric_width` wide, chooses the step sizes once. The
    outputs of both are factors on the constants of a `Newton`.
    """

    def __init__(self, width: int = 16, metric_width: int = 16) -> None:
        super().__init__()
        self.sizes = checked_sizes(width, metric_width)
        self.once = Pointwise(METRIC_INPUTS, metric_width)
        self.each = Pointwise(STEP_INPUTS, width)

    def forward(self, iterate: Iterate) -> Proposal:
        """The problem builds the features, calls `steer`, and solves for the step."""
        return newton_step(iterate, self)

    def metric(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Before the first pass: the factors on the metric, and two notes for `steer` to read."""
        outputs, (factors, _) = self.once(features), NETWORK_BASE.metric(features)
        return factors * growth(outputs[:, 0], METRIC_BOUND), squash(outputs[:, 1:3], INPUT_BOUND)

    def steer(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """In each pass: every coordinate's ahead, behind and floor, and the step's reach."""
        outputs, (factors, reach) = self.each(features), NETWORK_BASE.steer(features)
        mean = outputs[:, 3].mean(1, keepdim=True)
        return factors * growth(outputs[:, :3], STEP_BOUND), reach * growth(mean, STEP_BOUND)
