"""A network in a checkpoint: its description, its weights, and its response to the probe.

The response ties the weights to the code that they were trained in. Files without one are taken
on trust.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fbdev.errors import CheckpointError
from fbdev.network import probe
from fbdev.network.frozen import Frozen
from fbdev.network.kinds import KINDS, freeze, kind_of

MODULE = "module"  # the kind of a network that only PyTorch runs
OTHER_CODE = "were trained in a network that computes something else than"


class Stored(NamedTuple):
    description: dict[str, Any]
    weights: Mapping[str, Any]
    response: np.ndarray | None = None


def store(network: Any) -> Stored:
    """`network` is a `Frozen` one or an `nn.Module`."""
    frozen = network if isinstance(network, Frozen) else freeze(network)
    if frozen is not None:
        return Stored({"kind": frozen.kind, **frozen.sizes}, frozen.weights, frozen.response)
    description: dict[str, Any] = {"kind": MODULE, "name": type(network).__name__}
    if (kind := kind_of(network)) is None:
        return Stored(description, network.state_dict())
    description |= {"base": kind.kind, "sizes": network.sizes}
    return Stored(description, network.state_dict(), kind.response_of(network, network.sizes))


def restore(stored: Stored) -> Any:
    """The policy that was stored: frozen, or a module of `models/` that has the same edit."""
    description, weights, response = stored
    if description["kind"] != MODULE:
        return _frozen(stored)
    name, kind = description["name"], KINDS.get(description.get("base", ""))
    if kind is None or response is None or name != kind.module_type().__name__:
        raise CheckpointError(f"It holds a {name}: call fbdev.load(path, policy={name}(...)).")
    try:
        module = _filled(kind.build(description["sizes"]), weights)
    except (CheckpointError, TypeError) as error:
        raise _edited(name) from error
    if not _computes_the_same(stored, module):
        raise _edited(name)
    return module


def restore_into(stored: Stored, module: Any) -> Any:
    """The user's module, with the stored weights. Another network may start from them."""
    _filled(module, stored.weights)
    if not _computes_the_same(stored, module):
        if stored.description["kind"] == MODULE and freeze(module) is not None:
            raise _edited(stored.description["name"])
        warnings.warn(f"These weights {OTHER_CODE} this {type(module).__name__}.", stacklevel=5)
    return module


def _frozen(stored: Stored) -> Frozen:
    sizes, weights = dict(stored.description), stored.weights
    if not all(w.dtype == np.float32 and np.isfinite(w).all() for w in weights.values()):
        raise CheckpointError("Its weights are not all finite float32 numbers.")
    frozen = KINDS[sizes.pop("kind")].of(sizes, weights)
    if stored.response is not None and not probe.agree(stored.response, frozen.response):
        raise CheckpointError(
            f"Its weights {OTHER_CODE} the compiled one does. Was a constant of the network "
            "edited, here or where it was trained?"
        )
    return frozen


def _filled(module: Any, weights: Mapping[str, np.ndarray]) -> Any:
    import torch

    try:
        module.load_state_dict({name: torch.tensor(w) for name, w in weights.items()})
    except RuntimeError as error:
        raise CheckpointError(f"Its weights do not fit this policy: {error}") from error
    return module.requires_grad_(False).eval()


def _computes_the_same(stored: Stored, module: Any) -> bool:
    if stored.response is None:
        return True
    sizes = dict(stored.description)
    if (name := sizes.pop("kind")) == MODULE:
        name, sizes = sizes["base"], sizes["sizes"]
    return probe.agree(stored.response, KINDS[name].response_of(module, sizes))


def _edited(name: str) -> CheckpointError:
    return CheckpointError(
        f"It holds an edited {name}, and this one computes something else. Make the same edit in "
        "models/, or pass the edited module: fbdev.load(path, policy=...)."
    )
