"""The three-layer CNN that proposes u and v, for any inclusion."""

from typing import Any

from fbdev.network import Architecture, Network
from fbdev.network.layers import Layers


class DeviationCNN(Layers):
    """Convolves over the coordinates, so one set of weights serves any size and every iteration.

    For each coordinate it outputs bounded coefficients on a few directions. Their sum is u, and
    a correction to the plain step or to Anderson's. It starts near that step. The arguments are
    those of `Architecture`.
    """

    def __init__(self, resolvents: int, forwards: int, hints: int, **sizes: Any) -> None:
        super().__init__(Architecture(resolvents, forwards, hints, **sizes), Network)
