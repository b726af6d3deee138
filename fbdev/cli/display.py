"""Notes and warnings on stderr, and results as JSON."""

import json
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from fbdev.support.doubts import InputWarning

Table = TypeVar("Table", pd.DataFrame, pd.Series)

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


def as_json(result: Mapping[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(_finite(result), indent=2, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
