"""The Newton step in PyTorch: the twin of the kernels `inputs`, `steering` and `newton`."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from fbdev.method.policies import Iterate
from fbdev.models.blocks import squash
from fbdev.portfolio.lifted.costs import Separable
from fbdev.portfolio.lifted.kernels import channels
from fbdev.portfolio.lifted.kernels.newton import CAP_COMPLIANCE
from fbdev.portfolio.lifted.quadratic import Quadratic
from fbdev.support.constants import (
    BOOST,
    INPUT_BOUND,
    LOCAL_FALL,
    LOCAL_FLOOR,
    LOCAL_LEVEL,
    LOCAL_REACH,
    MAX_BOOST,
    NEAR,
    PLATEAU,
    ROUGH_ASSETS,
    ROUGH_LEVEL,
    ROUGH_PASSES,
)


class Evaluation(NamedTuple):
    """The last evaluation of J₂, in the problem's units."""

    point: Tensor
    x: Tensor
    steps: Tensor
    caps: Tensor


class History(NamedTuple):
    """What one pass leaves for the next. The last two are (B, 1): see `steering.PROGRESS`."""

    point: Tensor
    derivative: Tensor
    residual: Tensor
    slope: Tensor
    size: Tensor
    boost: Tensor


def newton_move(
    quadratic: Quadratic,
    separable: Separable,
    now: Evaluation,
    r: Tensor,
    error: Tensor,
    notes: Tensor,
    iterate: Iterate,
    policy: Any,
) -> tuple[Tensor, History]:
    """Δy, and the memory. `notes` are the first channels of the policy's input."""
    point, x, steps, caps = now
    n, age = quadratic.n, iterate.age[:, None]
    squared = (r.square() / steps).sum(1, keepdim=True)
    size, level = (squared / r.shape[1] + 1e-200).sqrt(), (error * n**0.5).clamp(max=1)
    with torch.no_grad():
        last = History(*iterate.memory or (0 * r,) * 4 + (size, size))
        change = ((r - last.residual).square() / steps).sum(1, keepdim=True)
        stuck = (age > 0) & (change < PLATEAU**2 * squared)
        boost = torch.where(stuck, (BOOST * last.boost).clamp(max=MAX_BOOST), 1)
    unit = boost * size * steps.sqrt()
    seen = History(point, separable.slope(x, steps, caps), r, r, size, boost)
    features = _features(separable, now, seen, last, unit, age, level, n)
    factors, reach = policy.steer(torch.cat([notes, features], 1))

    ahead, behind, floor = factors.unbind(1)
    ends = torch.stack([point + ahead * unit, point - behind * unit])
    upper, lower = separable.prox(ends, steps, caps)
    d = ((upper - lower) / (ends[0] - ends[1]).clamp(min=1e-150)).clamp(0, 1)
    local = (level < LOCAL_LEVEL) & (size < LOCAL_FALL * last.size)
    d, reach = torch.where(local, seen.derivative, d), torch.where(local, LOCAL_REACH, reach)
    floor = level.sqrt() / boost * torch.where(local, LOCAL_FLOOR, floor)
    keep = 1 - floor / (1 + floor) - 1e-12
    d = torch.where(separable.is_asset > 0, d * keep, 1 - (1 - d) * keep)

    with torch.no_grad():
        kinks = torch.stack([separable.held, 0 * x], 1)
        middle = torch.where(local, x, (upper + lower) / 2)
        side = torch.where(x[:, None] != kinks, x[:, None], middle[:, None])
        signs = ((side - kinks).sign() * (d > 0)[:, None] * (caps > 0)[..., None])[..., :n]
        large = (d[:, :n] > 0).sum(1, keepdim=True) > ROUGH_ASSETS
        rough = large & (age < ROUGH_PASSES) & (level > ROUGH_LEVEL)
        rough &= not quadratic.given.data.factored
    moves = [_solve(quadratic, r, d, steps, signs, kind) for kind in rough.unique().tolist()]
    move = torch.where(rough, moves[-1], moves[0])
    length = (move.square() / steps).sum(1, keepdim=True).clamp(min=1e-300)
    share = (reach * boost * (squared.clamp(min=1e-300) / length).sqrt()).clamp(max=1)
    return share * move, History(*(item.detach() for item in seen._replace(slope=d)))


def _solve(
    quadratic: Quadratic, r: Tensor, d: Tensor, steps: Tensor, signs: Tensor, rough: bool
) -> Tensor:
    """Δy, from the system that `kernels.newton` derives. `signs` are the rows of the caps."""
    (r_x, r_s), (d_x, d_s), (t_x, t_s) = map(quadratic.halves, (r, d, steps))
    rows, count = torch.cat([quadratic.rows, signs], 1), r_s.shape[1]
    compliance = CAP_COMPLIANCE * t_x.sum(1, keepdim=True).expand(-1, 2)
    a, e, c = (
        (1 - d_x) / t_x,
        torch.cat([1 - d_s, torch.ones_like(compliance)], 1),
        torch.cat([d_s * t_s, compliance], 1),
    )
    f, b = -r_x / t_x, -torch.cat([r_s, (signs @ r_x[..., None])[..., 0]], 1)
    with torch.no_grad():
        solve = quadratic.system(a, d_x, rows.detach(), e, c, rough)
        x, m = solve(f, b)
    if torch.is_grad_enabled():  # A step of refinement has the derivative, as in J₁.
        dg = quadratic.model(x, rough) + (m[:, None] @ rows)[:, 0]
        dx, dm = solve(f - a * x - d_x * dg, b - e * (rows @ x[..., None])[..., 0] + c * m)
        x, m = x + dx, m + dm
    prices = m[:, :count]
    change = torch.cat([quadratic.hessian(x) + quadratic.transposed(prices), -prices], 1)
    return torch.cat([x, quadratic.sums(x)], 1) + steps * change


@torch.no_grad()
def _features(
    separable: Separable,
    now: Evaluation,
    seen: History,
    last: History,
    unit: Tensor,
    age: Tensor,
    level: Tensor,
    n: int,
) -> Tensor:
    has_last, d = (age > 0).double(), seen.derivative
    to_kink, to_release, width = (
        NEAR * unit / (NEAR * unit + distance.clamp(min=0)) for distance in separable.kinks(*now)
    )
    free, was_free = d[:, :n] > 0, last.derivative[:, :n] > 0
    shared = [
        torch.where(age > 0, squash((seen.size / last.size).log(), INPUT_BOUND), 0),
        level.clamp(min=1e-6).log() / 6,
        free.double().mean(1, keepdim=True).sqrt(),
        (has_last * (free != was_free)).mean(1, keepdim=True).sqrt(),
        (now.caps.sum(1, keepdim=True) > 0).double(),
        1 / (age + 1),
        (seen.boost.log() / 4).clamp(max=2),
    ]
    own = {
        channels.KINK_ABOVE: to_kink[0] * (d > 0),
        channels.KINK_BELOW: to_kink[1] * (d > 0),
        channels.RELEASE_ABOVE: to_release[0] * (d == 0),
        channels.RELEASE_BELOW: to_release[1] * (d == 0),
        channels.NARROWNESS: width,
        channels.DERIVATIVE: d,
        channels.DERIVATIVE_CHANGE: has_last * (d - last.derivative),
        channels.LAST_SLOPE: has_last * last.slope,
        channels.RESIDUAL: squash(seen.residual / unit, INPUT_BOUND),
        channels.LAST_RESIDUAL: squash(has_last * last.residual / unit, INPUT_BOUND),
        channels.POINT_CHANGE: squash(has_last * (now.point - last.point) / 4 / unit, INPUT_BOUND),
    }
    ordered = [own[channel] for channel in sorted(own)]
    return torch.stack([*ordered, *(value.expand_as(d) for value in shared)], 1).float()
