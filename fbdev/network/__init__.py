"""Trained networks as plain arrays: policies that both engines can run."""

from fbdev.network.architecture import Architecture
from fbdev.network.frozen import Network

__all__ = ["Architecture", "Network"]
