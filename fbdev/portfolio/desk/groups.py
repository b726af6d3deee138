"""Limits on groups and exposures, from `Rules` and the columns of a table of assets."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.desk.rules import GroupCap, Rules
from fbdev.portfolio.desk.text import Note, some
from fbdev.portfolio.files.assets import LABEL_COLUMNS, column_key, exposure_loadings
from fbdev.portfolio.files.names import label_key, snake_case
from fbdev.portfolio.files.sources import FilePath, blaming
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.strategy import Strategy
from fbdev.portfolio.strategy.sums import is_limited

Groups = dict[tuple[str, str], Group]  # by column and label


def group_columns(rules: Rules) -> set[str]:
    """The headings that sort assets into groups: the usual ones, and any that a rule names."""
    named = {snake_case(cap.column) for cap in (*rules.max_group, *rules.group_band) if cap.column}
    named |= {
        snake_case(limit.name.split(":")[0]) for limit in rules.group_limit if ":" in limit.name
    }
    return {*LABEL_COLUMNS, *named}


def exposure_columns(rules: Rules) -> set[str]:
    named = [limit.name for limit in rules.exposure] + [str(b.column) for b in rules.exposure_band]
    return set(map(column_key, named))


def all_groups(labels: pd.DataFrame) -> Groups:
    """Every group, without limits. A label that two columns share is called `column:label`."""
    members = {
        (column, str(label)): labels.index[labels[column] == label].tolist()
        for column in labels.columns
        for label in labels[column].dropna().unique()
    }
    uses = Counter(label_key(label) for _, label in members)
    return {
        (column, label): Group(
            label if uses[label_key(label)] == 1 else f"{column}:{label}", assets
        )
        for (column, label), assets in members.items()
    }


def limited_groups(known: Groups, rules: Rules, note: Note) -> tuple[Group, ...]:
    """Every group, with the limits that the rules give it."""
    if (rules.max_group or rules.group_limit or rules.group_band) and not known:
        raise InputError("Group limits need an --assets file with a group column.")
    caps = _by_column(known, rules.max_group, "--max-group", note)
    groups = {key: replace(group, upper=caps[key[0]]) for key, group in known.items()}
    for limit in rules.group_limit:
        key = _find(limit.name, groups)
        upper = caps[key[0]] if limit.upper is None else limit.upper
        groups[key] = replace(groups[key], lower=limit.lower, upper=upper)
    return tuple(groups.values())


def group_bands(known: Groups, rules: Rules, note: Note) -> list[Group]:
    widths = _by_column(known, rules.group_band, "--group-band", note)
    return [
        replace(group, lower=-width, upper=width)
        for (column, _), group in known.items()
        if (width := widths[column]) is not None
    ]


def limited_exposures(
    terms: pd.DataFrame, rules: Rules, cash: Hashable | None, source: FilePath | None
) -> tuple[list[Exposure], list[Exposure]]:
    """Those with limits of their own, and those with a band. Cash has no exposure unless stated."""

    def exposures(limits: Iterable[tuple[str, float | None, float | None]]) -> list[Exposure]:
        found = {}
        for heading, lower, upper in limits:
            if source is None:
                raise InputError(f"A limit on {heading} needs an --assets file with that column.")
            table = terms.copy()
            if cash is not None and (key := column_key(heading)) in table:
                table[key] = table[key].mask(table[key].isna() & (table.index == cash), 0)
            with blaming(source):
                loadings = exposure_loadings(table, heading)
            found[loadings.name] = Exposure(str(loadings.name), loadings.to_numpy(), lower, upper)
        return list(found.values())

    return (
        exposures((limit.name, limit.lower, limit.upper) for limit in rules.exposure),
        exposures((str(band.column), -band.upper, band.upper) for band in rules.exposure_band),
    )


def with_penalties(strategy: Strategy, rules: Rules) -> Strategy:
    """Make soft the groups, exposures and bands that a rule names, or all if it names none."""
    kinds = {kind: getattr(strategy, kind) for kind in ("groups", "exposures", "bands")}
    limited = [limit.name for limits in kinds.values() for limit in limits if is_limited(limit)]
    if rules.penalty and not limited:
        raise InputError("--penalty needs a limit on a group or an exposure.")
    given = {rule.column and label_key(rule.column): rule.upper for rule in rules.penalty}
    for rule in rules.penalty:
        if rule.column and label_key(rule.column) not in map(label_key, limited):
            raise InputError(f"--penalty: {rule.column} has no limit. These do: {some(limited)}.")
    changes: dict[str, Any] = {
        kind: tuple(
            replace(s, penalty=given.get(label_key(s.name), given.get(None))) for s in limits
        )
        for kind, limits in kinds.items()
    }
    return replace(strategy, **changes)


def _by_column(
    known: Groups, caps: Sequence[GroupCap], flag: str, note: Note
) -> dict[str, float | None]:
    columns = list(dict.fromkeys(column for column, _ in known))
    given = {cap.column and snake_case(cap.column): cap.upper for cap in caps}
    if unknown := [name for name in given if name is not None and name not in columns]:
        raise InputError(f"--assets has no group column {unknown[0]}, only {some(columns)}.")
    general = [column for column in columns if column not in given]
    if None in given and len(general) > 1:
        note(f"{flag} applies to each of {some(general)}; {flag} {general[0]}=X applies to one.")
    return {column: given.get(column, given.get(None)) for column in columns}


def _find(name: str, groups: Groups) -> tuple[str, str]:
    column, _, label = name.partition(":")
    found = [key for key in groups if label_key(key[1]) == label_key(name)] or [
        key
        for key in groups
        if (key[0], label_key(key[1])) == (snake_case(column), label_key(label))
    ]
    if len(found) > 1:
        raise InputError(f"{name} could be any of {some(groups[key].name for key in found)}.")
    if not found:
        names = some(group.name for group in groups.values())
        raise InputError(f"There is no group {name}. The groups are {names}.")
    return found[0]
