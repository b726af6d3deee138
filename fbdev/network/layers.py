"""The CNN that proposes u and v, in PyTorch."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from fbdev.method.policies import Anderson, Iterate, Proposal
from fbdev.network.architecture import Architecture
from fbdev.network.features import directions, features, squash
from fbdev.support.constants import OUTPUT_BOUND, SLOPE


class Layers(nn.Module):
    """Three convolutions. `frozen(architecture, weights)` makes what `export` gives."""

    def __init__(self, shape: Architecture, frozen: Callable[..., Any]) -> None:
        super().__init__()
        self.architecture, self._frozen = shape, frozen
        self.anderson = Anderson(shape.memory, shape.regularisation) if shape.memory else None
        layers = [
            nn.Conv1d(inputs, outputs, shape.kernel, padding=shape.kernel // 2, dtype=torch.float32)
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
        signal = signal.to(next(self.parameters()).dtype)
        signal = nn.functional.leaky_relu(convolve(first, signal), SLOPE)
        signal = nn.functional.leaky_relu(convolve(second, signal), SLOPE)
        return squash(convolve(last, signal), OUTPUT_BOUND)

    def export(self) -> Any:
        """A frozen copy that the compiled engine can run."""
        weights = {name: w.float().cpu().numpy().copy() for name, w in self.state_dict().items()}
        return self._frozen(self.architecture, weights)


def convolve(layer: Any, signal: Tensor) -> Tensor:
    """`layer(signal)`. With a kernel of 1 it is a matrix product, which is faster."""
    if layer.kernel_size != (1,):
        return layer(signal)
    return torch.baddbmm(
        layer.bias[:, None], layer.weight[..., 0].expand(len(signal), -1, -1), signal
    )
