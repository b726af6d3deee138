"""The inputs of the CNN, for use in a network of your own."""

from fbdev.network.features import directions, features, squash

__all__ = ["directions", "features", "squash"]
