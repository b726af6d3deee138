"""The check behind every number that comes from a configuration."""

import math
from numbers import Integral, Real
from typing import Any

from fbdev.errors import InputError


def require(name: str, value: Any, kind: type, least: float, most: float = math.inf) -> None:
    """Refuse, by name, a setting that is not a finite `int` or `float` in [least, most]."""
    numeric = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
    if not (numeric and least <= value <= most and math.isfinite(value)):
        what = "a whole number" if kind is int else "a number"
        span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be {what} {span}, not {value!r}.")
