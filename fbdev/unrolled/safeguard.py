"""The layer between a policy and the iteration. It enforces the paper's inequality (tiaojian):

γ⁺/(1−γ⁺)·‖v‖² + γ⁺(1+θ)/2 · Σⱼ Lⱼ‖uⱼ‖²  ≤  ξ·l²
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from fbdev.method.schemes import Scheme
from fbdev.support.constants import EPSILON, MARGIN


class Admitted(NamedTuple):
    """Deviations that satisfy the inequality, with their γ⁺. The last four are (B,)."""

    u: Tensor
    v: Tensor
    gamma: Tensor
    spent: Tensor  # the share of the budget ξ·l² that they use
    cut: Tensor  # whether the proposal was shrunk or dropped
    acted: Tensor  # whether it was cut, or γ⁺ lowered


def admit(
    u: Tensor, v: Tensor, budget: Tensor, gamma: Tensor, scheme: Scheme, adaptive: bool
) -> Admitted:
    """Shrink (u, v) by one factor per instance, to fit `budget` = ξ·l² at the step `gamma`.

    That is the projection in the inequality's own norm. If `adaptive`, γ⁺ is first lowered from
    `gamma`, as far as ε, to make room. A proposal that is not finite becomes zero.
    """
    u_weight = scheme.lipschitz * (0 if scheme.theta == math.inf else (1 + scheme.theta) / 2)
    u = torch.where(u_weight[..., None] > 0, u, 0)
    u_size, v_size = (u_weight * u.square().sum(2)).sum(1), v.square().sum((1, 2))
    broken = ~(u_size + v_size).isfinite()
    if broken.any():
        u, v = (torch.where(broken[:, None, None], 0, deviation) for deviation in (u, v))
        admitted = admit(u, v, budget, gamma, scheme, adaptive)
        return admitted._replace(cut=admitted.cut | broken, acted=admitted.acted | broken)

    budget, scheduled = MARGIN * budget, gamma
    if adaptive:
        roomy = _ratio(MARGIN * budget, budget + u_size + v_size, where=u_size + v_size > 0)
        gamma = torch.minimum(roomy.clamp(min=EPSILON), gamma)
    cost = gamma / (1 - gamma) * v_size + gamma * u_size
    over = cost > budget
    if over.any():
        # The square root has no gradient at zero.
        shrink = _ratio(budget, cost, where=over & (budget > 0)).sqrt() * (budget > 0)
        u, v = shrink[:, None, None] * u, shrink[:, None, None] * v
    spent = (cost / budget).detach().nan_to_num(0).clamp(max=1)
    return Admitted(u, v, gamma, spent, over, over | (gamma < scheduled))


def _ratio(top: Tensor, bottom: Tensor, where: Tensor) -> Tensor:
    """top/bottom, and 1 elsewhere, without a NaN in the gradient."""
    return torch.where(where, top, 1) / torch.where(where, bottom, 1)
