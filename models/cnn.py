"""The paper's three-layer CNN, which proposes the deviations u and v for any inclusion."""

from dataclasses import asdict
from itertools import pairwise
from typing import Any

from torch import Tensor, nn

from fbdev.method.policies import Anderson, Iterate, Proposal
from fbdev.models.blocks import Convolution, squash, start_near_zero
from fbdev.models.features import directions, features
from fbdev.network.architecture import Architecture
from fbdev.support.constants import OUTPUT_BOUND, SLOPE


class DeviationCNN(nn.Module):
    """Convolves over the coordinates, so one set of weights serves any size and every iteration.

    For each coordinate it outputs bounded coefficients on a few directions. Their sum is u, and
    a correction to the plain step or to Anderson's. It starts near that step. It only proposes:
    the safeguard fits u and v to the paper's inequality. The arguments are those of `Architecture`.
    """

    def __init__(self, resolvents: int, forwards: int, hints: int, **sizes: Any) -> None:
        super().__init__()
        self.architecture = shape = Architecture(resolvents, forwards, hints, **sizes)
        self.sizes = asdict(shape)  # what a checkpoint needs to build it again
        self.anderson = Anderson(shape.memory, shape.regularisation) if shape.memory else None
        self.layers = nn.ModuleList(
            Convolution(inputs, outputs, shape.kernel)
            for inputs, outputs in pairwise(shape.channels)
        )
        start_near_zero(self.layers[-1])

    def activation(self, signal: Tensor) -> Tensor:
        return nn.functional.leaky_relu(signal, SLOPE)

    def coefficients(self, signal: Tensor) -> Tensor:
        """The three layers: from (B, inputs, dim) to the coefficients of the directions."""
        first, second, last = self.layers
        signal = self.activation(first(signal))
        signal = self.activation(second(signal))
        return squash(last(signal), OUTPUT_BOUND)

    def forward(self, iterate: Iterate) -> Proposal:
        hints = iterate.hints()
        self.architecture.require(iterate.x.shape[1], iterate.u.shape[1], hints.shape[1])

        # The step that the network corrects.
        if self.anderson:
            move, expected, memory = self.anderson.extrapolate(iterate)
            step, extra = move - iterate.gamma * expected, [move, expected]
        else:
            step, extra, memory = -iterate.gamma * iterate.r, [], ()

        # Each of the n − 1 rows of v and the m rows of u is a combination of the directions.
        basis, size = directions(iterate, extra)
        coefficients = self.coefficients(features(iterate, basis, size, hints))
        output = size * (coefficients.unflatten(1, (-1, basis.shape[1])) * basis[:, None]).sum(2)
        correction, u = output.split([iterate.r.shape[1], iterate.u.shape[1]], 1)
        return Proposal(u=iterate.u_unit * u, v=iterate.lag + step + correction, memory=memory)
