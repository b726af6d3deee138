"""What the network reads in each pass: the twin of `kernels.inputs`. It has no gradient."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fbdev.models.blocks import squash
from fbdev.support.constants import INPUT_BOUND


class View(NamedTuple):
    """One pass as each coordinate sees it. `size` and `share` are (B, 1)."""

    p: Tensor
    r: Tensor
    derivative: Tensor
    side: Tensor
    secant: Tensor
    size: Tensor  # the typical r, in the metric
    share: Tensor  # of the Newton step that was taken


@torch.no_grad()
def look(kinks: Tensor, p: Tensor, unit: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The side of the nearer kink, and the distances ahead and behind, in units."""
    gaps = kinks - p
    up = torch.where(gaps > 0, gaps, math.inf).amin(0)
    down = torch.where(gaps > 0, math.inf, -gaps).amin(0)
    side = 2 * (up <= down).double() - 1
    return side, torch.minimum(up, down) / unit, torch.maximum(up, down) / unit


@torch.no_grad()
def describe(
    is_row: Tensor,
    age: Tensor,
    level: Tensor,
    unit: Tensor,
    distances: tuple[Tensor, Tensor],
    now: View,
    last: View,
) -> tuple[Tensor, Tensor]:
    """Each coordinate's own inputs but for the notes, and those that all share."""
    (ahead, behind), d, known = distances, now.derivative, age > 0
    dim, n = d.shape[1], d.shape[1] - is_row[0].sum()
    moves = torch.stack([now.r, known * last.r, known * (now.p - last.p) / 4]) * (now.side / unit)
    own = [
        is_row,
        d,
        known * (d - last.derivative),
        known * last.secant,
        known * now.side * last.side,
    ]
    own += [_soft_log(ahead), 1 / (1 + ahead), _soft_log(behind), 1 / (1 + behind)]
    tight = (1 - d).sum(1, keepdim=True)
    shared = [
        level.clamp(min=1e-8).log() / 6,
        torch.where(known, squash((now.size / last.size).log(), INPUT_BOUND), 0),
        torch.where(known, last.share.log() / 3, 0),
        (known * (d != last.derivative)).double().mean(1, keepdim=True).sqrt(),
        own[6].mean(1, keepdim=True).sqrt(),
        tight / dim,
        squash(5 * (tight - n) / n, 2.0),
        _soft_log(n / 50).expand_as(tight),
        1 / (age + 1),
    ]
    own += squash(moves, INPUT_BOUND).unbind()
    return torch.stack(own, 1).float(), torch.stack(shared, 1).float().expand(-1, -1, dim)


def _soft_log(value: Tensor) -> Tensor:
    return 2 - 4 / (1 + value.sqrt().sqrt())
