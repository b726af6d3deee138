"""What `DeviationCNN` reads, and the directions in which it may move. Your own network may too."""

import torch
from torch import Tensor

from fbdev.method.policies import Iterate
from fbdev.models.blocks import squash
from fbdev.support.constants import INPUT_BOUND

__all__ = ["directions", "features", "squash"]


def directions(iterate: Iterate, extra: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The vectors that a proposal is combined from, (B, directions, dim), and their unit.

    They are r, the last step, the change in r, the mean of r, any `extra` ones, and a constant,
    through which the network can write any vector. Their unit is the RMS of r, so an error of
    1e-8 looks like 1, and float32 is enough.
    """
    r = iterate.r
    size = (r.square().mean((1, 2), keepdim=True) + 1e-200).sqrt()
    mean = r.mean(2, keepdim=True).expand_as(r)
    constant = size.expand(-1, 1, r.shape[2])
    basis = torch.cat([r, iterate.step, iterate.change, mean, *extra, constant], 1)
    return (basis / size.detach()).float(), size.detach()


@torch.no_grad()
def features(iterate: Iterate, basis: Tensor, size: Tensor, hints: Tensor) -> Tensor:
    """The inputs: the directions, the last u, a clock and the problem's hints. No gradient."""
    signals = torch.cat([basis[:, :-1], (iterate.u / (iterate.u_unit * size)).float()], 1)
    clock = (1 / (iterate.age + 1)).float()[:, None, None].expand(-1, 1, basis.shape[2])
    return torch.cat([squash(signals, INPUT_BOUND), clock, hints.float()], 1)
