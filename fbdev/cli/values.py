"""What the flags' values may be, as `argparse` types."""

import math
from argparse import Action, ArgumentTypeError
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from fbdev.portfolio.desk.rules import GroupCap, GroupLimit, PriceScale

# Far beyond any real setting, and small enough that products of settings stay finite.
LARGEST = 1e18
ESTIMATES = ("sample", "ledoit-wolf", "exponential", "factor")


class Files(tuple[Path, ...]):
    """The files of a history, which a message names as one."""

    def __str__(self) -> str:
        return self._joined([str(path) for path in self])

    @property
    def name(self) -> str:
        return self._joined([path.name for path in self])

    @staticmethod
    def _joined(texts: list[str]) -> str:
        return ", ".join(texts[:3]) + (f" and {len(texts) - 3} more" if len(texts) > 3 else "")


class StoreFiles(Action):
    def __call__(self, parser: Any, flags: Any, values: Any, option_string: Any = None) -> None:
        setattr(flags, self.dest, Files(map(Path, values)))


def bound(text: str) -> float:
    """A number, which may be infinite or end in % or bp."""
    digits, divisor = text.strip().lower(), 1
    for suffix, size in (("%", 100), ("bp", 10_000)):
        if digits.endswith(suffix):
            digits, divisor = digits.removesuffix(suffix), size
    try:
        value = float(digits) / divisor
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.05, 5% or 500bp")
    return value


def finite(text: str) -> float:
    if abs(value := bound(text)) > LARGEST:
        raise ArgumentTypeError(f"{text} is too large")
    return value


def non_negative(text: str) -> float:
    if (value := finite(text)) < 0:
        raise ArgumentTypeError(f"must not be negative, but is {text}")
    return value


def positive(text: str) -> float:
    if (value := finite(text)) < 1 / LARGEST:
        raise ArgumentTypeError(f"must be positive, but is {text}")
    return value


def at_least(minimum: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.strip().isdecimal() or not minimum <= int(text) <= 10**9:
            raise ArgumentTypeError(f"must be a whole number from {minimum} up, but is {text}")
        return int(text)

    return whole_number


def rows_or_calendar(text: str) -> int | str:
    """A number of rows, or a calendar such as ME, which the backtest checks."""
    return text.strip() if any(map(str.isalpha, text)) else at_least(1)(text)


def day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a date such as 2024-12-31") from None


def group_cap(text: str) -> GroupCap:
    """X, or COLUMN=X."""
    column, _, upper = text.rpartition("=")
    return GroupCap(column.strip() or None, finite(upper))


def price_scale(text: str) -> PriceScale:
    """X, NAME=X or .SUFFIX=X."""
    names, _, money = text.rpartition("=")
    return PriceScale(names.strip(), positive(money))


def band(text: str) -> GroupCap:
    if (width := group_cap(text)).upper < 0:
        raise ArgumentTypeError(f"must not be negative, but is {text}")
    return width


def exposure_band(text: str) -> GroupCap:
    if (width := band(text)).column is None:
        raise ArgumentTypeError(f"{text!r} is not like beta=0.02")
    return width


def exposure_limit(text: str) -> GroupLimit:
    """NAME=LOWER:UPPER as for a group, or NAME=X for exactly X."""
    name, _, limits = text.rpartition("=")
    if not (name.strip() and limits.strip(": ")):
        raise ArgumentTypeError(f"{text!r} is not like beta=0.9:1.1, beta=:1.1 or beta=0")
    lower, upper = span(limits)
    return GroupLimit(name.strip(), *(x if math.isfinite(x) else None for x in (lower, upper)))


def span(text: str) -> tuple[float, float]:
    """X, or LOW:HIGH, where one of the two may be left out."""
    if ":" not in text:
        return finite(text), finite(text)
    lower, _, upper = (part.strip() for part in text.partition(":"))
    low, high = finite(lower) if lower else -math.inf, finite(upper) if upper else math.inf
    if low > high or not (lower or upper):
        raise ArgumentTypeError(f"{text!r} is not a range from low to high, such as 90%:100%")
    return low, high


def name_or_file(*names: str) -> Callable[[str], str | Path]:
    return lambda text: text.lower() if text.lower() in names else Path(text)


def group_limit(text: str) -> GroupLimit:
    """NAME=LOWER:UPPER, where one of the two bounds may be left out."""
    name, _, limits = text.rpartition("=")
    lower, colon, upper = limits.partition(":")
    if not (name.strip() and colon and (lower or upper)):
        raise ArgumentTypeError(f"{text!r} is not like Energy=5%:20%, Energy=:20% or Energy=5%:")
    return GroupLimit(
        name.strip(), finite(lower) if lower else None, finite(upper) if upper else None
    )
