"""Between the frozen policy that a solver holds and the `nn.Module` that training changes.

A built-in network's module has `export()`, which gives its frozen form, and that has `module`.
"""

from copy import deepcopy
from typing import Any

from torch import nn

from fbdev.errors import InputError


def is_built_in(module: nn.Module) -> bool:
    """Whether `export()` stands for the module. A user's subclass may compute something else."""
    return type(module).__module__.startswith("fbdev.") and hasattr(module, "export")


def trainable(policy: Any) -> nn.Module:
    """The module to train. A frozen one, as `fit` and `load` give, is copied and stays as it is."""
    module = policy if isinstance(policy, nn.Module) else getattr(policy, "module", None)
    if not isinstance(module, nn.Module):
        raise InputError(
            f"Training needs an nn.Module or a trained network as the policy, not {policy!r}."
        )
    if any(parameter.requires_grad for parameter in module.parameters()):
        return module
    return deepcopy(module).requires_grad_(True).train()


def frozen(module: Any) -> Any:
    """A copy on the CPU. A built-in network becomes one that the compiled engine runs."""
    if is_built_in(module):
        return module.export()
    return deepcopy(module).cpu().requires_grad_(False).eval()
