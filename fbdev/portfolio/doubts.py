"""Warnings about input that is accepted, because it may be right, but that is probably wrong."""

import inspect
import warnings
from collections.abc import Iterable


class InputWarning(UserWarning):
    """Doubtful data or a doubtful setting. The message says where it is and what was done."""


def users_level() -> int:
    """The `stacklevel` at which the caller's warning points to the first line outside fbdev."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("fbdev."):
        frame, level = frame.f_back, level + 1
    return level


def warn(messages: Iterable[str]) -> list[str]:
    """Issue each message, as from the caller of the function that calls this one."""
    issued = list(messages)
    for message in issued:
        warnings.warn(message, InputWarning, stacklevel=3)
    return issued
