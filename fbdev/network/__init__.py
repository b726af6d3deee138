"""Trained networks as plain arrays: policies that the compiled engine runs without PyTorch.

The networks themselves are in `models/`. Each has a `Frozen` form here, which stands for it only
while the two agree on a probe. To add a kind of network, subclass `Frozen` and list it in `KINDS`.
"""

from fbdev.network.architecture import Architecture
from fbdev.network.deviations import Network
from fbdev.network.kinds import KINDS, freeze, kind_of

__all__ = ["KINDS", "Architecture", "Network", "freeze", "kind_of"]
