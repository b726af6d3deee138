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
    """Limits on the total weight of `members`: asset labels, or positions if there are none.

    A `penalty` makes them soft: they may be breached, at that cost for each unit.
    """

    name: str
    members: Sequence[Any]
    lower: Array = None
    upper: Array = None
    penalty: Array = None


@dataclass(frozen=True, eq=False)
class Exposure:
    """Limits on loadingsᵀx, such as a beta. There is one loading for each asset.

    A `penalty` makes them soft: they may be breached, at that cost for each unit.
    """

    name: str
    loadings: Array
    lower: Array = None
    upper: Array = None
    penalty: Array = None


Key = tuple[str, int]  # a part of a row, in words, and the row
_SIDES, _NO_LIMIT = ("lower limit", "upper limit"), (-math.inf, math.inf)


def loadings_key(row: int) -> Key:
    """The key under which an exposure's loadings are aligned, and kept if they are a tensor."""
    return "loadings", row


def penalty_key(row: int) -> Key:
    """Likewise for the penalty of a soft limit."""
    return "penalty", row


def limit_key(at: int) -> Key:
    """Likewise for the entries of `ranges`."""
    return _SIDES[at % 2], at // 2


def limit_position(key: Key) -> int:
    side, row = key
    return 2 * row + _SIDES.index(side)


def listed(given: Any) -> tuple[Any, ...]:
    if type(given) in (list, tuple) or np.iterable(given):
        return tuple(given)
    return () if given is None else (given,)


def all_of(kind: type, name: str, given: Any) -> tuple[Any, ...]:
    """The argument `name`, which is None, one `kind` or several, as a tuple."""
    for item in (items := listed(given)):
        if not isinstance(item, kind):
            raise InputError(f"{name} must be a list of fbdev.{kind.__name__}, but holds {item!r}.")
    return items


def ranges(budget: Any, limits: Sequence[Group | Exposure]) -> list[Any]:
    """The lower and the upper limit of each row in turn. The budget's come first."""
    if not isinstance(budget, (tuple, list)):
        budget = budget, budget
    elif len(budget) != 2:
        raise InputError(
            f"budget must be a number or a range (low, high), not {len(budget)} numbers. For a "
            "batch, pass an array."
        )
    result = [*budget]
    for limit in limits:
        result += limit.lower, limit.upper
    return [_NO_LIMIT[at % 2] if limit is None else limit for at, limit in enumerate(result)]


def title(limits: Sequence[Group | Exposure], row: int) -> str:
    """A row's name in a sentence."""
    if row == 0:
        return "the budget"
    return f"{type(limits[row - 1]).__name__.lower()} {limits[row - 1].name!r}"


def mark_members(groups: Sequence[Group], assets: Any, out: np.ndarray) -> None:
    """Write a 1 for each group's members into its row of `out`, which holds zeros."""
    dim = out.shape[1]
    each = (positions(group, dim, assets) for group in groups)
    out.put([row * dim + at for row, found in enumerate(each) for at in found], 1.0)


def positions(group: Group, dim: int, assets: Any) -> list[int]:
    """Where the members stand among `dim` assets, which have the labels `assets` or none."""
    given = group.members
    members = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if np.ndarray in (kinds := set(map(type, members))):
        members = [m[()] if isinstance(m, np.ndarray) else m for m in members]
        kinds = set(map(type, members))
    if bool in kinds or np.bool_ in kinds or isinstance(given, Mapping):
        raise InputError(f"Group {group.name!r} takes a list of members, not weights or a mask.")
    if not members:
        raise InputError(f"Group {group.name!r} has no members.")
    found: list[Any] = members
    if assets is not None:
        found = assets.get_indexer(members).tolist()
    elif kinds != {int}:
        found = [int(m) if isinstance(m, Integral) else -1 for m in members]
    distinct = sorted(set(found))
    if distinct[0] < 0 or distinct[-1] >= dim:
        unknown = next(m for m, at in zip(members, found, strict=True) if not 0 <= at < dim)
        raise InputError(f"Group {group.name!r} has the unknown member {unknown!r}.")
    if len(distinct) < len(found):
        raise InputError(f"Group {group.name!r} lists a member twice. Pass members, not a mask.")
    return found
