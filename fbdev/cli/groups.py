"""Group limits, from the flags and the columns of labels in `--assets`."""

from argparse import Namespace
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from fbdev.cli.display import note, some
from fbdev.errors import InputError
from fbdev.portfolio.files.assets import LABEL_COLUMNS
from fbdev.portfolio.files.names import name_key, snake_case
from fbdev.portfolio.rows import Group


def group_columns(flags: Namespace) -> set[str]:
    """The headings that sort assets into groups: the usual ones, and any that a flag names."""
    named = {snake_case(cap.column) for cap in flags.max_group if cap.column}
    named |= {
        snake_case(limit.name.split(":")[0]) for limit in flags.group_limit if ":" in limit.name
    }
    return {*LABEL_COLUMNS, *named}


def limited_groups(labels: pd.DataFrame, flags: Namespace) -> tuple[Group, ...]:
    """The groups that have a limit. A label that two columns share is called `column:label`."""
    if not (flags.max_group or flags.group_limit):
        return ()
    members = {
        (column, str(label)): np.flatnonzero(labels[column] == label).tolist()
        for column in labels.columns
        for label in labels[column].dropna().unique()
    }
    if not members:
        raise InputError("Group limits need an --assets file with a group column.")
    caps, uses = _caps(list(labels.columns), flags), Counter(name_key(key[1]) for key in members)
    groups = {}
    for (column, label), assets in members.items():
        name = label if uses[name_key(label)] == 1 else f"{column}:{label}"
        groups[column, label] = Group(name, assets, upper=caps[column])
    for limit in flags.group_limit:
        key = _find(limit.name, groups)
        upper = caps[key[0]] if limit.upper is None else limit.upper
        groups[key] = replace(groups[key], lower=limit.lower, upper=upper)
    return tuple(group for group in groups.values() if (group.lower, group.upper) != (None, None))


def _caps(columns: list[str], flags: Namespace) -> dict[str, float | None]:
    given = {cap.column and snake_case(cap.column): cap.upper for cap in flags.max_group}
    if unknown := [name for name in given if name is not None and name not in columns]:
        raise InputError(f"--assets has no group column {unknown[0]}, only {some(columns)}.")
    general = [column for column in columns if column not in given]
    if None in given and len(general) > 1:
        note(f"--max-group caps each of {some(general)}; --max-group {general[0]}=X caps one.")
    return {column: given.get(column, given.get(None)) for column in columns}


def _find(name: str, groups: dict[tuple[str, str], Group]) -> tuple[str, str]:
    column, _, label = name.partition(":")
    found = [key for key in groups if name_key(key[1]) == name_key(name)] or [
        key for key in groups if (key[0], name_key(key[1])) == (snake_case(column), name_key(label))
    ]
    if len(found) > 1:
        raise InputError(f"{name} could be any of {some(groups[key].name for key in found)}.")
    if not found:
        names = some(group.name for group in groups.values())
        raise InputError(f"There is no group {name}. The groups are {names}.")
    return found[0]
