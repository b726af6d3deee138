"""Between the frozen policy that a solver holds and the `nn.Module` that training changes."""

from copy import deepcopy
from typing import Any

from torch import nn

from fbdev.errors import InputError
from fbdev.network import freeze
from fbdev.network.frozen import Frozen


def trainable(policy: Any) -> nn.Module:
    """The module to train. A frozen one, as `fit` and `load` give, is copied and stays as it is."""
    module = policy.module if isinstance(policy, Frozen) else policy
    if not isinstance(module, nn.Module):
        raise InputError(
            f"Training needs an nn.Module or a trained network as the policy, not {policy!r}."
        )
    if any(parameter.requires_grad for parameter in module.parameters()):
        return module
    return deepcopy(module).requires_grad_(True).train()


def frozen(module: nn.Module) -> Any:
    """A copy on the CPU. An unedited built-in network becomes one that the compiled engine runs."""
    return freeze(module) or deepcopy(module).cpu().requires_grad_(False).eval()
