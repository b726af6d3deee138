"""Projection on a box cut by the hyperplane Σx = total."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.parameters import Values, as_bounds, as_scalar, fit, store


@dataclass(frozen=True, eq=False, init=False)
class Simplex:
    """The set Σx = total, lower ≤ x ≤ upper. Bounds may be infinite.

    The projection is clamp(point − τ, lower, upper), whose sum is piecewise linear in τ. A sort
    finds the piece on which it equals `total`. There the projection is affine in the point, the
    bounds and the total, and only that last step is differentiated.
    """

    total: Tensor
    lower: Tensor
    upper: Tensor
    _capped: bool = field(repr=False)
    _signed: bool = field(repr=False)
    _feasible_dims: set[int] = field(repr=False)

    def __init__(self, total: Values = 1.0, lower: Values = 0.0, upper: Values = math.inf) -> None:
        low, high = as_bounds(lower, upper)
        store(self, total=as_scalar(total, "total"), lower=low, upper=high, _feasible_dims=set())
        store(self, _capped=bool(high.min() < math.inf), _signed=bool(low.min() < 0))
        # Bounds that are single numbers leave the dimension open until the first call.
        dim = max(low.shape[1], high.shape[1])
        if dim > 1:
            self._require_feasible(dim)

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        total = fit(self.total, point, "total")
        lower, upper = fit(self.lower, point, "lower"), fit(self.upper, point, "upper")
        if point.shape[1] not in self._feasible_dims:
            self._require_feasible(point.shape[1])

        with torch.no_grad():
            floor = _finite_floor(point, total, lower, upper) if self._signed else lower
            leaves_lower = point - floor
            reaches_upper = point - upper if self._capped else None
            slack = total - floor.expand_as(point).sum(1, keepdim=True)
            knot = _last_knot(leaves_lower, reaches_upper, slack)

        # Measured from the knot, free coordinates are small even when the point is far away.
        pinned = leaves_lower < knot
        x = torch.where(pinned, lower, point - knot)
        if reaches_upper is not None:
            at_upper = reaches_upper >= knot
            x, pinned = torch.where(at_upper, upper, x), pinned | at_upper
        free = (~pinned).to(point.dtype)
        share = free / free.sum(1, keepdim=True).clamp_min(1)
        x = torch.addcmul(x, share, total - x.sum(1, keepdim=True))
        with torch.no_grad():
            x.clamp_(lower, upper)  # Only rounding is removed, so the gradient stays as it is.
        return x

    @torch.no_grad()
    def _require_feasible(self, dim: int) -> None:
        if len({len(self.total), len(self.lower), len(self.upper)} - {1}) > 1:
            raise InputError("total, lower and upper have different batch sizes")
        total = self.total.to(self.lower)
        for name, bound, sign in (("lower", self.lower, 1), ("upper", self.upper, -1)):
            bound = bound.expand(-1, dim)
            excess = sign * (bound.sum(1, keepdim=True) - total)
            # Ten caps of 0.1 must admit a total of 1, whichever way their sum rounds.
            if (excess > 1e-13 * bound.abs().sum(1, keepdim=True)).any():
                raise InputError(
                    f"the set is empty: the {name} bounds sum to {float(excess.max()):g} "
                    f"{'more' if sign > 0 else 'less'} than total"
                )
        self._feasible_dims.add(dim)


def _finite_floor(point: Tensor, total: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    """Raise infinite or huge lower bounds to a level that the projection x cannot reach.

    With c the box's point nearest to zero, some feasible y has ‖y‖₁ ≤ 2‖c‖₁ + |total|, and
    ‖x − y‖ ≤ ‖point − y‖ gives ‖x‖ ≤ ‖point‖ + 2‖y‖. Twice that keeps clear of ties.
    """
    nearest = torch.zeros_like(point).clamp(lower, upper)
    feasible = 2 * nearest.abs().sum(1, keepdim=True) + total.abs()
    return torch.maximum(lower, -2 * (point.norm(dim=1, keepdim=True) + 2 * feasible))


def _last_knot(leaves_lower: Tensor, reaches_upper: Tensor | None, slack: Tensor) -> Tensor:
    """The smallest breakpoint τ at which the coordinates hold at most `slack` above their floor.

    As τ falls, that mass grows at the rate of the number of free coordinates. No term of the
    running sum is negative, so nothing cancels. Infinite caps come last and are never chosen.
    """
    dim = leaves_lower.shape[1]
    if reaches_upper is None:
        knots = leaves_lower.sort(descending=True).values
        free = torch.arange(1, dim, device=knots.device)
    else:
        knots, order = torch.cat([leaves_lower, reaches_upper], 1).sort(descending=True)
        free = torch.where(order[:, :-1] < dim, 1, -1).cumsum(1)
    mass = (free * (knots[:, :-1] - knots[:, 1:])).cumsum(1)
    return knots.gather(1, (mass <= slack).sum(1, keepdim=True))
