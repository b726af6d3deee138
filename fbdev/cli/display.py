"""The pieces of a report that both commands share."""

import json
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

Table = TypeVar("Table", pd.DataFrame, pd.Series)

WIDTH = 100


def note(message: str) -> None:
    """Tell the user something, without touching the result on stdout."""
    print(f"note: {message}", file=sys.stderr)


def relay_notes(table: Table, file: Path) -> Table:
    """Pass on what the reader detected or skipped."""
    for message in table.attrs.get("notes", ()):
        note(f"{file.name}: {message}")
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
