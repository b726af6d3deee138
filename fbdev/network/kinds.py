"""The kinds of built-in network, and the way from a module to its frozen form."""

from typing import Any

from fbdev.errors import CheckpointError
from fbdev.network import probe
from fbdev.network.deviations import Network
from fbdev.network.frozen import Frozen
from fbdev.network.steering import ProgramSteering, Steering

KINDS: dict[str, type[Frozen]] = {kind.kind: kind for kind in (Network, Steering, ProgramSteering)}


def kind_of(module: Any) -> type[Frozen] | None:
    """The kind whose class in `models/` this module has, or derives from."""
    return next((kind for kind in KINDS.values() if isinstance(module, kind.module_type())), None)


def freeze(module: Any) -> Frozen | None:
    """A copy that the compiled engine can run, or None if it would compute something else.

    A subclass never has one, since it may differ where the probe does not look.
    """
    kind = kind_of(module)
    if kind is None or type(module) is not kind.module_type():
        return None
    weights = {name: w.float().cpu().numpy().copy() for name, w in module.state_dict().items()}
    try:
        frozen = kind.of(module.sizes, weights)
    except (CheckpointError, TypeError):  # It has other layers, or other arguments.
        return None
    return frozen if probe.agree(frozen.response, kind.response_of(module, module.sizes)) else None
