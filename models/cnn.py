"""The three-layer CNN that proposes u and v."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from fbdev.constants import OUTPUT_BOUND, SLOPE
from fbdev.network import Architecture, Network
from fbdev.policies import Anderson, Iterate, Proposal

from .features import directions, features, squash


class DeviationCNN(nn.Module):
    """Convolves over the coordinates, so one set of weights serves any size and every iteration.

    For each coordinate it outputs bounded coefficients on a few directions. Their sum is u, and
    a correction to the plain step or to Anderson's. It starts near that step. The arguments are
    those of `Architecture`.
    """

    def __init__(self, resolvents: int, forwards: int, hints: int, **sizes: Any) -> None:
        super().__init__()
        self.architecture = shape = Architecture(resolvents, forwards, hints, **sizes)
        self.anderson = Anderson(shape.memory, shape.regularisation) if shape.memory else None
        layers = [
            nn.Conv1d(inputs, outputs, shape.kernel, padding=shape.kernel // 2)
            for inputs, outputs in pairwise(shape.channels)
        ]
        with torch.no_grad():
            for parameter in layers[-1].parameters():
                parameter.mul_(0.01)
        self.layers = nn.ModuleList(layers)

    def forward(self, iterate: Iterate) -> Proposal:
        hints = iterate.hints()
        self.architecture.require(iterate.x.shape[1], iterate.u.shape[1], hints.shape[1])
        if self.anderson:
            move, expected, memory = self.anderson.extrapolate(iterate)
            step, extra = move - iterate.gamma * expected, [move, expected]
        else:
            step, extra, memory = -iterate.gamma * iterate.r, [], ()
        basis, size = directions(iterate, extra)
        weights = self.coefficients(features(iterate, basis, size, hints))
        output = size * (weights.unflatten(1, (-1, basis.shape[1])) * basis[:, None]).sum(2)
        correction, u = output.split([iterate.r.shape[1], iterate.u.shape[1]], 1)
        return Proposal(iterate.u_unit * u, iterate.lag + step + correction, memory)

    def coefficients(self, signal: Tensor) -> Tensor:
        first, second, last = self.layers
        signal = nn.functional.leaky_relu(_convolve(first, signal), SLOPE)
        signal = nn.functional.leaky_relu(_convolve(second, signal), SLOPE)
        return squash(_convolve(last, signal), OUTPUT_BOUND)

    def export(self) -> Network:
        """A frozen copy that the compiled engine can run."""
        weights = {name: w.cpu().numpy().copy() for name, w in self.state_dict().items()}
        return Network(self.architecture, weights)


def _convolve(layer: Any, signal: Tensor) -> Tensor:
    """`layer(signal)`. With a kernel of 1 it is a matrix product, which is faster."""
    signal = signal.to(layer.weight.dtype)
    if layer.kernel_size != (1,):
        return layer(signal)
    return torch.baddbmm(
        layer.bias[:, None], layer.weight[..., 0].expand(len(signal), -1, -1), signal
    )
