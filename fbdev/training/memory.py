"""Refuses a training run that cannot fit in memory."""

from fbdev.families import Family, draw, generator
from fbdev.support.memory import require_memory
from fbdev.training.recipe import Recipe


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
