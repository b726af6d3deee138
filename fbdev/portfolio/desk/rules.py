"""Settings that refer to assets by a column of their table, or by a part of their names."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class GroupLimit:
    """Bounds on the total weight of a named group, or on a named exposure."""

    name: str
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class GroupCap:
    """One number for each group of one column, or of every group column if None."""

    column: str | None
    upper: float


@dataclass(frozen=True)
class Rules:
    """Each field is the command-line flag of its name. Of two rules on one sum the later holds."""

    max_group: Sequence[GroupCap] = ()
    group_limit: Sequence[GroupLimit] = ()
    group_band: Sequence[GroupCap] = ()
    exposure: Sequence[GroupLimit] = ()
    exposure_band: Sequence[GroupCap] = ()
    penalty: Sequence[GroupCap] = ()  # its `column` names a group or an exposure


@dataclass(frozen=True)
class PriceScale:
    """The money in one unit of a price. `names` is an asset, a suffix such as .L, or "" for all."""

    names: str
    money: float
