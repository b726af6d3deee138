"""Families of programs to train on: generated ones of many kinds, or your own."""

from typing import Any

from fbdev.families.programs.generated import Generated
from fbdev.families.programs.kinds import generate
from fbdev.families.programs.own import Drawn, Listed, as_family

__all__ = ["Drawn", "Generated", "Listed", "as_family", "family", "generate"]


def family(path: str | None = None, **settings: Any) -> Generated | Listed:
    """What `data=programs` builds: the programs in a folder, or else generated ones."""
    return Generated(**settings) if path is None else Listed.from_folder(path)
