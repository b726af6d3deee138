"""Refuses sizes that cannot fit, before they are allocated and the system kills the process."""

import os

from fbdev.errors import InputError


def installed_memory() -> int:
    """In bytes. Windows does not say, and there too large an allocation fails by itself."""
    if not hasattr(os, "sysconf"):
        return 2**62
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def require_memory(settings: str, least_bytes: int) -> None:
    """`least_bytes` is a lower bound, so that nothing is refused that could have run."""
    if least_bytes > (installed := installed_memory()):
        raise InputError(
            f"Lower {settings}: that needs at least {least_bytes // 10**9:,} GB of memory, and "
            f"this machine has {installed / 1e9:.1f} GB."
        )
