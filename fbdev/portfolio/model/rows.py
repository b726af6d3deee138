"""Limits on weighted sums of the weights: the budget, groups and exposures. Each is one row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from operator import attrgetter
from typing import Any, NamedTuple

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

    # `membership` keeps its last result in a slot, so that `vars` and copies hold only the fields.
    __slots__ = ("__dict__", "__weakref__", "_last")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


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
_SIDES, _RANGE = ("lower limit", "upper limit"), attrgetter("lower", "upper")


def loadings_key(row: int) -> Key:
    """The key under which an exposure's loadings are aligned, and kept if they are a tensor."""
    return "loadings", row


def penalty_key(row: int) -> Key:
    """Likewise for the penalty of a soft limit."""
    return "penalty", row


def limit_key(at: int) -> Key:
    """Likewise for the entries of `ranges`."""
    return _SIDES[at % 2], at // 2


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
    result: list[Any] = []
    for lower, upper in (budget, *map(_RANGE, limits)):
        result += -math.inf if lower is None else lower, math.inf if upper is None else upper
    return result


def title(limits: Sequence[Group | Exposure], row: int) -> str:
    """A row's name in a sentence."""
    if row == 0:
        return "the budget"
    return f"{type(limits[row - 1]).__name__.lower()} {limits[row - 1].name!r}"


class _Membership(NamedTuple):
    """A group's row, and what it was made from."""

    members: list[Any]
    assets: Any
    row: np.ndarray


def membership(group: Group, dim: int, assets: Any) -> np.ndarray:
    """The group's row: 1 for each member, and 0 for the other assets.

    A group serves many problems, so it keeps its last row. Its list may have been edited since.
    """
    members, last = _members(group), getattr(group, "_last", None)
    if last and last.assets is assets and len(last.row) == dim and last.members == members:
        return last.row
    row = np.zeros(dim)
    row.put(_positions(group, members, dim, assets), 1.0)
    object.__setattr__(group, "_last", _Membership(members.copy(), assets, row))
    return row


def positions(group: Group, dim: int, assets: Any) -> list[int]:
    """Where the members stand among `dim` assets, which have the labels `assets` or none."""
    return _positions(group, _members(group).copy(), dim, assets)


def _members(group: Group) -> list[Any]:
    given = group.members
    if type(given) is list:
        return given
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def _positions(group: Group, members: list[Any], dim: int, assets: Any) -> list[int]:
    if np.ndarray in (kinds := set(map(type, members))):
        members = [m[()] if isinstance(m, np.ndarray) else m for m in members]
        kinds = set(map(type, members))
    if bool in kinds or np.bool_ in kinds or isinstance(group.members, Mapping):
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
