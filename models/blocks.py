"""The pieces that the networks share."""

import torch
from torch import Tensor, nn


class Convolution(nn.Conv1d):
    """Convolves over the coordinates, and keeps their number. It maps (B, inputs, dim)."""

    bias: nn.Parameter

    def __init__(self, inputs: int, outputs: int, kernel: int = 1) -> None:
        super().__init__(inputs, outputs, kernel, padding=kernel // 2, dtype=torch.float32)

    def forward(self, signal: Tensor) -> Tensor:
        signal = signal.to(self.weight.dtype)
        if self.kernel_size != (1,):
            return super().forward(signal)
        # With a kernel of 1 it is a matrix product, which is faster.
        matrices = self.weight[..., 0].expand(len(signal), -1, -1)
        return torch.baddbmm(self.bias[:, None], matrices, signal)


def start_near_zero(layer: nn.Module) -> None:
    """Shrink a last layer, so that training starts from the method without a network."""
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.mul_(0.01)


def squash(value: Tensor, bound: float) -> Tensor:
    """The identity near zero, bounded by ±`bound`. Far cheaper than tanh in compiled code."""
    return value / (1 + value.abs() * (1 / bound))


def growth(output: Tensor, bound: float) -> Tensor:
    """Nearly exp(squash(output)), without a call that compiled code could not vectorise."""
    return (1 + squash(output, bound) / 32) ** 32
