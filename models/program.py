"""The three-layer CNN that steers the Newton step of every program. See docs/newton.md.

Its kernel is 1, so it treats each variable and each row alike, and one set of weights serves every
size and mix of terms. All its inputs are ratios, so no unit matters to it.

Once, before the first pass, it reads:
- of a coordinate: whether it is a row, an equality, bounded, penalised or rounded; its slope, the
  width of its flat part, and how far 0 is from that; P's share of its metric, and how strongly the
  rows and P couple it to others;
- of the program: the means of those, its size, its rows for each variable, and their density.

In each pass it reads, with *ahead* for the side of the nearer kink:
- of a coordinate: the derivative of J₂ and its change, the last slope taken, the distances to the
  kinks ahead and behind, r, the last r, the last move, and its own notes;
- of the run: the residual and its last fall, the share of the last step that was taken, the shares
  of the coordinates that are tight, flipped and near a kink, the size, and 1/(k + 1).
"""

import torch
from torch import Tensor, nn

from fbdev.method.newton import PROGRAM_BASE, newton_step
from fbdev.method.policies import Iterate, Proposal
from fbdev.models.blocks import growth, squash
from fbdev.models.newton import Pointwise, checked_sizes
from fbdev.support.checks import require
from fbdev.support.constants import (
    INPUT_BOUND,
    PROGRAM_BOUND,
    PROGRAM_METRIC,
    PROGRAM_STEP,
    STEP_BOUND,
)


class ProgramCNN(nn.Module):
    """Predicts how far each coordinate will still move, which decides its slope in the step."""

    def __init__(self, width: int = 24, metric_width: int = 16) -> None:
        super().__init__()
        self.sizes = checked_sizes(width, metric_width)
        require("The network's width", width, int, PROGRAM_STEP.outputs)
        self.once = Pointwise(PROGRAM_METRIC.inputs, metric_width, PROGRAM_METRIC.outputs)
        self.each = Pointwise(PROGRAM_STEP.inputs, width, PROGRAM_STEP.outputs)

    def forward(self, iterate: Iterate) -> Proposal:
        """The program builds the features, calls `steer`, and solves for the step."""
        return newton_step(iterate, self)

    def metric(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The factors on the metric, and notes that every pass reads."""
        outputs, (factors, _) = self.once(features), PROGRAM_BASE.metric(features)
        return factors * growth(outputs[:, 0], STEP_BOUND), squash(outputs, INPUT_BOUND)

    def steer(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Ahead, behind and floor, followed by notes for the next pass; and the step's reach."""
        outputs, (factors, reach) = self.each(features), PROGRAM_BASE.steer(features)
        factors = factors * growth(outputs[:, :3], PROGRAM_BOUND)
        reach = reach * growth(outputs[:, 3].mean(1, keepdim=True), PROGRAM_BOUND)
        return torch.cat([factors, squash(outputs[:, 4:], INPUT_BOUND)], 1), reach
