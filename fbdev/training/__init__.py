"""Trains a policy through the unrolled iteration. It knows a policy and a family, nothing more."""

from fbdev.training.recipe import FINE_TUNING, Recipe
from fbdev.training.run import fit

__all__ = ["FINE_TUNING", "Recipe", "fit"]
