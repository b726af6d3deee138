"""Warnings about input that is accepted, because it may be right, but that is probably wrong."""

import inspect
import warnings
from collections.abc import Iterable


class InputWarning(UserWarning):
    """Doubtful data or a doubtful setting. The message says where it is and what was done."""


def warn(messages: Iterable[str]) -> list[str]:
    """Issue each message, as from the first line outside fbdev that led here."""
    issued, frame, level = list(messages), inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("fbdev."):
        frame, level = frame.f_back, level + 1
    for message in issued:
        warnings.warn(message, InputWarning, stacklevel=level)
    return issued
