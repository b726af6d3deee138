"""Checks on output paths, made before any long work."""

import os
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

from fbdev.errors import InputError

# A stream such as /dev/stdout has no suffix, and gets CSV.
TABLES = (".csv", ".tsv", ".xlsx", ".json", ".txt", "")
PICTURES = (".png", ".svg", ".pdf")
INPUT_FLAGS = (
    "holdings",
    "assets",
    "expected_returns",
    "forecasts",
    "volumes",
    "volatilities",
    "checkpoint",
    "mandate",
    "benchmark",
    "covariance",
    "factor_model",
    "factor_covariance",
    "specific_risk",
)


def check_outputs(flags: Namespace, **suffixes: Collection[str]) -> None:
    """Refuse any of the named output flags that would fail, or would overwrite another file in use.

    Each keyword is a flag's name, and gives the suffixes that it accepts.
    """
    in_use = [Path(getattr(flags, name)) for name in INPUT_FLAGS if getattr(flags, name)]
    in_use += flags.file
    for name, allowed in suffixes.items():
        if (path := getattr(flags, name)) is None:
            continue
        if any(_same_file(path, other) for other in in_use):
            raise InputError(f"--{name} {path} would overwrite an input or another output.")
        if obstacle := _obstacle(path, allowed):
            raise InputError(f"Cannot write --{name} {path}: {obstacle}.")
        in_use.append(path)


def is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


def _obstacle(path: Path, suffixes: Collection[str]) -> str | None:
    if path.is_dir():
        return "it is a folder"
    if path.suffix.lower() not in suffixes:
        return f"its name must end in one of {', '.join(filter(None, suffixes))}"
    if path.exists() and not os.access(path, os.W_OK):
        return "it is read-only"
    if path.is_file() or not path.exists():
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            return f"there is no folder {folder}"
        if not os.access(folder, os.W_OK):
            return "its folder is read-only"
    return None
