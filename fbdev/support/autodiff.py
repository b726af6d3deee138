"""Refuses, by name, the modes of PyTorch's differentiation that a solve cannot serve."""

from collections.abc import Iterable, Iterator

from torch import Tensor
from torch._C import _functorch
from torch.autograd import forward_ad

from fbdev.errors import InputError

FORWARD_MODE = (
    "Forward-mode differentiation (torch.func.jvp, jacfwd, forward_ad) cannot pass through a "
    "solve. Use reverse mode: backward() or torch.autograd.grad."
)
VMAP = (
    "torch.vmap cannot pass through a solve or its gradient. Give the data a leading batch axis "
    "instead, and take a Jacobian by torch.autograd.functional.jacobian, without vectorize."
)


def in_transform() -> bool:
    """Whether a transform of `torch.func` is running."""
    return _functorch.peek_interpreter_stack() is not None


def refuse_active_modes() -> None:
    """For functions, which may hold any tensor and may drop its tangent unseen."""
    if forward_ad._current_level >= 0:
        raise InputError(FORWARD_MODE)
    transforms = _functorch.get_interpreter_stack() or ()
    if any(each.key() == _functorch.TransformType.Vmap for each in transforms):
        raise InputError(VMAP)


def refuse_transformed(tensors: Iterable[Tensor]) -> None:
    """For data whose tensors are all known."""
    for tensor in tensors:
        refuse_vmap(tensor)
        if forward_ad.unpack_dual(tensor).tangent is not None:
            raise InputError(FORWARD_MODE)


def refuse_vmap(tensor: Tensor) -> None:
    if _functorch.is_legacy_batchedtensor(tensor) or any(
        map(_functorch.is_batchedtensor, _layers(tensor))
    ):
        raise InputError(VMAP)


def _layers(tensor: Tensor) -> Iterator[Tensor]:
    """Each transform wraps a tensor once."""
    while _functorch.is_functorch_wrapped_tensor(tensor):
        yield tensor
        tensor = _functorch.get_unwrapped(tensor)
