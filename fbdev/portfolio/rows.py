"""Group limits and the turnover cap: how they are packed, and whether they can be met."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.kernels.data import HOLDINGS, LOWER, MAX_TURNOVER, UPPER, Data

SLACK = 1e-13  # a limit that is missed by less is met, up to rounding


@dataclass(frozen=True)
class Group:
    """Limits on the total weight of `members`: asset labels, or positions if there are none."""

    name: str
    members: Sequence[Any]
    lower: float | None = None
    upper: float | None = None


def pack_groups(groups: Sequence[Group], dim: int, assets: Any) -> tuple[np.ndarray, np.ndarray]:
    """The layers and limits of `Data`. Groups that do not overlap share a layer: one resolvent."""
    if not groups:
        return np.empty((0, dim), np.int64), np.empty((0, 2))
    layers: list[np.ndarray] = []
    limits = np.empty((len(groups), 2))
    for g, group in enumerate(groups):
        if not isinstance(group, Group):
            raise InputError(f"groups must be a list of fbdev.Group, but holds {group!r}.")
        lower = -math.inf if group.lower is None else group.lower
        upper = math.inf if group.upper is None else group.upper
        ordered = isinstance(lower, Real) and isinstance(upper, Real) and lower <= upper
        if not ordered or lower == math.inf or upper == -math.inf:
            raise InputError(f"Group {group.name!r} cannot lie between {lower} and {upper}.")
        limits[g] = lower, upper
        members = _positions(group, dim, assets)
        layer = next((layer for layer in layers if (layer[members] < 0).all()), None)
        if layer is None:
            layers.append(layer := np.full(dim, -1))
        layer[members] = g
    return np.array(layers, np.int64), limits


def _positions(group: Group, dim: int, assets: Any) -> list[int]:
    given = group.members
    members = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if isinstance(given, Mapping) or any(isinstance(m, bool | np.bool_) for m in members):
        raise InputError(f"Group {group.name!r} takes a list of members, not weights or a mask.")
    if not members:
        raise InputError(f"Group {group.name!r} has no members.")
    if assets is not None:
        positions = assets.get_indexer(members).tolist()
    else:
        positions = [m if isinstance(m, Integral) else -1 for m in members]
    for member, position in zip(members, positions, strict=True):
        if not 0 <= position < dim:
            raise InputError(f"Group {group.name!r} has the unknown member {member!r}.")
    if len(set(positions)) < len(positions):
        raise InputError(f"Group {group.name!r} lists a member twice. Pass members, not a mask.")
    return positions


def require_feasible(data: Data, groups: Sequence[Group]) -> None:
    """Refuse groups and caps that no weights can meet. The bounds have been checked already."""
    for b, (assets, terms) in enumerate(zip(data.assets, data.terms, strict=True)):
        where = f" (instance {b})" if len(data.assets) > 1 else ""
        held, lower, upper = assets[[HOLDINGS, LOWER, UPPER]]
        for g, group in enumerate(groups):
            members = (data.layers == g).any(0)
            least = max(lower[members].sum(), 1 - upper[~members].sum())
            most = min(upper[members].sum(), 1 - lower[~members].sum())
            if data.limits[g, 0] > most + SLACK or data.limits[g, 1] < least - SLACK:
                raise InputError(
                    f"The limits of group {group.name!r} cannot be met{where}: the bounds and "
                    f"the budget keep its weight between {least:.6g} and {most:.6g}."
                )
        if len(data.layers) > 1:
            needed = _least_turnover_by_program(data, held, lower, upper)
        else:
            needed = _least_turnover(data, held, lower, upper)
        if needed == math.inf:
            raise InputError(f"The group limits cannot be met together with the budget{where}.")
        if needed > terms[MAX_TURNOVER] + SLACK:
            raise InputError(
                f"max_turnover = {terms[MAX_TURNOVER]:.6g} cannot be met{where}: the budget and "
                f"the limits need a turnover of at least {needed:.6g}."
            )


def _least_turnover(data: Data, held: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """For disjoint groups: move into the bounds, then into each group's limits, then to Σx = 1."""
    start = held.clip(lower, upper)
    slot = data.layers[0] + 1 if len(data.layers) else np.zeros(len(held), int)  # 0: no group
    now, least, most = (np.bincount(slot, weights) for weights in (start, lower, upper))
    least[1:] = np.maximum(least[1:], data.limits[:, 0])
    most[1:] = np.minimum(most[1:], data.limits[:, 1])
    if least.sum() > 1 + SLACK or most.sum() < 1 - SLACK:
        return math.inf
    moved = now.clip(least, most)
    return np.abs(start - held).sum() + np.abs(moved - now).sum() + abs(1 - moved.sum())


def _least_turnover_by_program(
    data: Data, held: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> float:
    """For overlapping groups: a linear program in the purchases and the sales."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    start = held.clip(lower, upper)
    rows = [(data.layers == g).any(0) for g in range(len(data.limits))]
    A = sparse.csr_array(np.array([*rows, np.ones(len(held), bool)])).astype(float)
    limits = np.vstack([data.limits, [1, 1]]) - (A @ start)[:, None]
    result = milp(
        np.ones(2 * len(held)),
        bounds=Bounds(0, np.concatenate([upper - start, start - lower])),
        constraints=LinearConstraint(sparse.hstack([A, -A]), *limits.T),
    )
    # The program has its own tolerance, so a cap that it only just refuses is left to the solve.
    return np.abs(start - held).sum() + result.fun - 1e-9 if result.success else math.inf
