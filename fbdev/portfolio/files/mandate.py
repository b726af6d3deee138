"""A file of settings: a table of names and values, or flat YAML, JSON or TOML."""

import re
import tomllib
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from fbdev.errors import InputError
from fbdev.portfolio.files import limits
from fbdev.portfolio.files.delimited import decode
from fbdev.portfolio.files.names import snake_case, unescape
from fbdev.portfolio.files.numbers import is_number
from fbdev.portfolio.files.options import DETECT, ReadOptions
from fbdev.portfolio.files.sheet import Row, Sheet, listed, quoted, skipped
from fbdev.portfolio.files.sources import FilePath, blaming, load_sheets, read_bytes

_NAME_HEADINGS = {"setting", "settings", "name", "key", "flag", "option", "parameter", "term"}


class Setting(NamedTuple):
    name: str
    text: str
    place: str  # how a message refers to it


def read_mandate(
    path: FilePath, names: Collection[str], options: ReadOptions = DETECT
) -> tuple[list[Setting], list[str]]:
    """The settings in the file's order, and notes on how it was read.

    Each is one of `names`, which are in snake case. Any other is refused, since a misspelt limit
    that was skipped would let trades break it.
    """
    notes: list[str] = []
    parse = _MAPPINGS.get(Path(path).suffix.lower())
    with blaming(path):
        if parse:
            data = read_bytes(path)
            limits.check_settings(len(data))
            found = list(parse(decode(data, options.encoding, notes)))
        else:
            found = list(_table(_sheet(load_sheets(path, options, notes), names), names, notes))
        if not found:
            raise InputError("it has no setting, such as a line 'max_turnover,20%'")
        return [_checked(setting, names) for setting in found], notes


def _checked(setting: Setting, names: Collection[str]) -> Setting:
    if (name := snake_case(setting.name)) not in names:
        close = get_close_matches(name, names, n=1)
        hint = f"did you mean {quoted(close[0])}?" if close else "the settings are named like flags"
        raise InputError(f"{setting.place}: unknown setting {quoted(setting.name)}; {hint}")
    if not setting.text:
        raise InputError(f"{setting.place}: {name} has no value")
    return setting._replace(name=name)


def _sheet(sheets: list[Sheet], names: Collection[str]) -> Sheet:
    def has_settings(sheet: Sheet) -> bool:
        return any(snake_case(row.filled()[0]) in names for row in sheet.rows[:20])

    chosen = list(filter(has_settings, sheets)) or sheets[:1]
    if len(chosen) > 1:
        raise InputError(f"each of the sheets {listed(s.name for s in chosen)} has settings")
    return chosen[0]


def _table(sheet: Sheet, names: Collection[str], notes: list[str]) -> Iterator[Setting]:
    rows = [row for row in sheet.rows if not row.filled()[0].startswith("#")]
    limits.check_settings(sum(len(text) + 1 for row in rows for text in row.filled()))
    _require_two_columns(rows, names)
    first = next((i for i, row in enumerate(rows) if _is_like_a_setting(row, names)), len(rows))
    # A row of titles above the header may itself look like a setting, as 'Values' does.
    titled = first < len(rows) and snake_case(rows[first].filled()[0]) not in names
    headers = [i for i, row in enumerate(rows[: first + 1 + titled]) if _is_header(row)]
    # Without a header, only a line of one cell is surely a title.
    untitled = next((i for i, row in enumerate(rows[:first]) if len(row.filled()) > 1), first)
    start = headers[-1] + 1 if headers else untitled
    notes += skipped(rows[: start - bool(headers)])
    margin = min((_indent(row) for row in rows[start:]), default=0)
    name, value, *remarks = _columns(rows[start - 1]) if headers else (margin, margin + 1)
    for row in rows[start : start + 1]:
        if _is_like_a_heading(row, name, names):
            raise InputError(
                f"line {row.line}: unknown setting {quoted(row.text(name) or row.filled()[0])}. "
                "If the header has several rows, keep one, such as 'setting,value'"
            )
    for row in rows[start:]:
        others = [row.text(j) for j in range(len(row.cells)) if j not in (name, value, *remarks)]
        # Under a column of remarks, a bare number is still the rest of a value.
        if any(others) or is_number(row.text(value + 1)):
            raise InputError(
                f"line {row.line} has more than a setting and its value; "
                "put a value that holds the separator in quotes"
            )
        yield Setting(unescape(row.text(name)), unescape(row.text(value)), f"line {row.line}")


def _require_two_columns(rows: list[Row], names: Collection[str]) -> None:
    layout = "each line needs a setting and its value, such as 'max_turnover,20%'"
    if rows and all(len(row.filled()) == 1 for row in rows):
        raise InputError(f"it has a single column, but {layout}")
    for row in rows[:-1][:3] if rows and not _is_like_a_setting(rows[-1], names) else ():
        texts = row.filled()
        if len(texts) > 1 and not _is_header(row) and all(snake_case(t) in names for t in texts):
            raise InputError(f"the settings run along line {row.line}, but {layout}")


def _is_like_a_heading(row: Row, column: int, names: Collection[str]) -> bool:
    has_digits = any(map(str.isdigit, "".join(row.filled())))
    return not has_digits and not get_close_matches(snake_case(row.text(column)), names, n=1)


def _columns(header: Row) -> list[int]:
    """Those of the names, of the values, and then of any remarks."""
    keys = {j: snake_case(header.text(j)) for j in range(len(header.cells)) if header.text(j)}
    name = next(j for j, key in keys.items() if key in _NAME_HEADINGS)
    return [name, *sorted(keys.keys() - {name}, key=lambda j: (keys[j] != "value", j))]


def _indent(row: Row) -> int:
    return next(j for j in range(len(row.cells)) if row.text(j))


def _is_like_a_setting(row: Row, names: Collection[str]) -> bool:
    name = snake_case(re.split("[:=]", row.filled()[0])[0])
    return bool(get_close_matches(name, names, n=1, cutoff=0.8))


def _is_header(row: Row) -> bool:
    keys = [snake_case(text) for text in row.filled()]
    return len(keys) > 1 and (keys[1] if keys[0] == "value" else keys[0]) in _NAME_HEADINGS


def _yaml(text: str) -> Iterator[Setting]:
    """Values stay text, since YAML would read the range 1:2 as the number 62. Null is unset."""
    import yaml

    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"it is not valid YAML or JSON: {' '.join(str(error).split())}") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError("it needs lines such as 'max_turnover: 20%'")
    count = 0
    for key, value in root.value:
        place = f"line {key.start_mark.line + 1}"
        items = value.value if isinstance(value, yaml.SequenceNode) else [value]
        limits.check_settings(count := count + 10 * len(items))  # An alias can repeat a long list.
        if not all(isinstance(node, yaml.ScalarNode) for node in (key, *items)):
            raise InputError(f"{place}: a value must be text, a number, or a list of those")
        if not (value.id == "scalar" and not value.style and value.value in ("null", "~")):
            yield from (Setting(key.value, item.value.strip(), place) for item in items)


def _toml(text: str) -> Iterator[Setting]:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid TOML: {error}") from None
    for name, value in table.items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict | list):
                raise InputError(f"{quoted(name)} must be text, a number, or a list of those")
            yield Setting(name, str(item).strip(), quoted(name))


_MAPPINGS = {".yaml": _yaml, ".yml": _yaml, ".json": _yaml, ".toml": _toml}
