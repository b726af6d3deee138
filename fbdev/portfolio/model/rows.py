"""Limits on weighted sums of the weights: the budget, groups and exposures. Each is one row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.method.schemes import Array


@dataclass(frozen=True)
class Group:
    """Limits on the total weight of `members`: asset labels, or positions if there are none."""

    name: str
    members: Sequence[Any]
    lower: Array = None
    upper: Array = None


@dataclass(frozen=True, eq=False)
class Exposure:
    """Limits on loadingsᵀx, such as a beta. There is one loading for each asset."""

    name: str
    loadings: Array
    lower: Array = None
    upper: Array = None


def listed(given: Any) -> tuple[Any, ...]:
    if type(given) in (list, tuple) or np.iterable(given):
        return tuple(given)
    return () if given is None else (given,)


def require_all(name: str, items: Sequence[Any], kind: type) -> None:
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{name} must be a list of fbdev.{kind.__name__}, but holds {item!r}.")


def ranges(budget: Any, limits: Sequence[Group | Exposure]) -> list[Any]:
    """The lower and the upper limit of each row in turn. The budget's come first."""
    if not isinstance(budget, tuple | list):
        budget = budget, budget
    elif len(budget) != 2:
        raise InputError(
            f"budget must be a number or a range (low, high), not {len(budget)} numbers. For a "
            "batch, pass an array."
        )
    result = []
    for lower, upper in [budget, *[(limit.lower, limit.upper) for limit in limits]]:
        result += [-math.inf if lower is None else lower, math.inf if upper is None else upper]
    return result


def title(limits: Sequence[Group | Exposure], row: int) -> str:
    """A row's name in a sentence."""
    if row == 0:
        return "the budget"
    return f"{type(limits[row - 1]).__name__.lower()} {limits[row - 1].name!r}"


def positions(group: Group, dim: int, assets: Any) -> list[int]:
    given = group.members
    members = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    members = [m[()] if isinstance(m, np.ndarray) else m for m in members]
    if isinstance(given, Mapping) or any(isinstance(m, bool | np.bool_) for m in members):
        raise InputError(f"Group {group.name!r} takes a list of members, not weights or a mask.")
    if not members:
        raise InputError(f"Group {group.name!r} has no members.")
    if assets is not None:
        found = assets.get_indexer(members).tolist()
    else:
        found = [m if isinstance(m, Integral) else -1 for m in members]
    for member, position in zip(members, found, strict=True):
        if not 0 <= position < dim:
            raise InputError(f"Group {group.name!r} has the unknown member {member!r}.")
    if len(set(found)) < len(found):
        raise InputError(f"Group {group.name!r} lists a member twice. Pass members, not a mask.")
    return found
