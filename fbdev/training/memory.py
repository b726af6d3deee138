"""Refuses sizes that cannot fit, before they are allocated and the system kills the process."""

import os

from fbdev.errors import InputError
from fbdev.families import Family, draw, generator
from fbdev.training.recipe import Recipe


def require_memory(settings: str, least_bytes: int) -> None:
    """`least_bytes` is a lower bound, so that nothing is refused that could have run."""
    if not hasattr(os, "sysconf"):  # Windows, where too large an allocation fails by itself
        return
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if least_bytes > installed:
        raise InputError(
            f"Lower {settings}: that needs at least {least_bytes // 10**9:,} GB of memory, and "
            f"this machine has {installed / 1e9:.1f} GB."
        )


def require_room(family: Family, recipe: Recipe, splitting: str | None) -> None:
    """The unrolled iterates and the validation curves must fit, whatever the family stores."""
    inclusion = draw(family, 2, generator(0, "train"), "train").problem.inclusion(splitting)
    iterate = 8 * len(inclusion.resolvents) * inclusion.dim
    require_memory(
        "training.batch_size, training.unroll or training.truncate",
        recipe.batch_size * max(recipe.stretches()) * iterate,
    )
    require_memory(
        "training.validation_size or training.validation_iterations",
        recipe.validation_size * (iterate + 8 * recipe.validation_iterations),
    )
