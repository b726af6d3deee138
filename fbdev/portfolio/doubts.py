"""Warnings about input that is accepted, because it may be right, but that is probably wrong."""

import warnings
from collections.abc import Iterable


class InputWarning(UserWarning):
    """Doubtful data or a doubtful setting. The message says where it is and what was done."""


def warn(messages: Iterable[str]) -> list[str]:
    """Issue each message, as from the caller of the function that calls this one."""
    issued = list(messages)
    for message in issued:
        warnings.warn(message, InputWarning, stacklevel=3)
    return issued
