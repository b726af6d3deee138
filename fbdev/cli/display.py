"""The pieces of a report that both commands share."""

import json
import math
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from fbdev.support.doubts import InputWarning

Table = TypeVar("Table", pd.DataFrame, pd.Series)

WIDTH = 100
SHOWN_WARNINGS = 30


def note(message: str) -> None:
    """Tell the user something, without touching the result on stdout."""
    print(f"note: {message}", file=sys.stderr)


@contextmanager
def relaying_warnings(shown: float = SHOWN_WARNINGS) -> Iterator[list[str]]:
    """Print each distinct `InputWarning` as it arises, and keep them all for the JSON."""
    messages: list[str] = []
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            show_others(message, category, *place, **more)
        elif str(message) not in messages:
            messages.append(str(message))
            if len(messages) <= shown:
                print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield messages
    if (hidden := len(messages) - shown) > 0:
        print(f"warning: {hidden} more warnings; --json lists them all.", file=sys.stderr)


def relay_notes(table: Table, file: Path | None) -> Table:
    """Pass on what the reader detected or skipped. The notes of several files name their own."""
    for message in table.attrs.get("notes", ()):
        note(f"{file.name}: {message}" if file else message)
    return table


def some(names: Iterable[Any], limit: int = 8) -> str:
    """The first few names, and how many more there are."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def sums_table(summary: Mapping[str, Any], headings: tuple[str, str]) -> str:
    """The groups and exposures of a summary, or nothing if it has none."""
    keys = ["before", "after", "benchmark", "lower", "upper"]
    rows = [
        [name, *(_cell(values.get(key), style) for key in keys)]
        for kind, style in (("groups", "z.2%"), ("exposures", "z.3f"))
        for name, values in summary[kind].items()
    ]
    header = ["Group", *headings, "Benchmark", "Least", "Most"]
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return columns([[row[j] for j in used] for row in (header, *rows)]) if rows else ""


def _cell(value: float | None, style: str) -> str:
    return format(value, style) if value is not None and math.isfinite(value) else ""


def labelled(lines: Mapping[str, str]) -> str:
    """A line for each label, wrapped under itself."""
    return "\n".join(
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=label.ljust(10),
            subsequent_indent=" " * 10,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in lines.items()
    )


def as_json(result: Mapping[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(_finite(result), indent=2, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
