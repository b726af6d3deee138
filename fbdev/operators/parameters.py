"""Turn what a user passes into checked float64 tensors, and line them up with a batch of points.

A scalar is kept as (1 or B, 1) and a vector as (1 or B, 1 or dim). Each is a differentiable copy,
so a later change to the original cannot undo a check or outdate a factorisation.
"""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from fbdev.errors import InputError
from fbdev.support.autodiff import refuse_vmap

Values: TypeAlias = Tensor | ArrayLike

# A floor under square roots and divisors. It is far below the rounding error of any sensible
# data, yet its inverse square, which gradients contain, does not overflow.
TINY = 1e-100


def as_tensor(
    values: Values, name: str, *, nonnegative: bool = False, finite: bool = True
) -> Tensor:
    """Copy `values` to float64. NaN is always refused."""
    if isinstance(values, Tensor):
        refuse_vmap(values)
        tensor = values if values.is_complex() else values.to(torch.float64, copy=True)
    else:
        try:
            kind = np.complex128 if np.iscomplexobj(values) else np.float64
            tensor = torch.from_numpy(np.array(values, dtype=kind))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a number or an array of numbers: {error}") from None
    if tensor.is_complex():
        raise InputError(f"{name} must be real, not complex")
    if tensor.numel() == 0:
        raise InputError(f"{name} is empty")
    if tensor.is_meta:  # It has a shape, but no values to check.
        return tensor
    least, greatest = map(float, tensor.detach().aminmax())
    if math.isnan(least):
        raise InputError(f"{name} contains NaN")
    if finite and (math.isinf(least) or math.isinf(greatest)):
        raise InputError(f"{name} must be finite")
    if nonnegative and least < 0:
        raise InputError(f"{name} must not be negative, got {least:g}")
    return tensor


def as_scalar(
    values: Values, name: str, *, nonnegative: bool = False, finite: bool = True
) -> Tensor:
    """One number, shared or per instance, as a column."""
    tensor = as_tensor(values, name, nonnegative=nonnegative, finite=finite)
    if tensor.shape[1:] not in ((), (1,)):
        raise InputError(f"{name} must be a number or have shape (B, 1), got {tuple(tensor.shape)}")
    return tensor.reshape(-1, 1)


def as_vector(
    values: Values, name: str, *, nonnegative: bool = False, finite: bool = True
) -> Tensor:
    """One number per coordinate, with a batch axis and a coordinate axis that may each be 1."""
    tensor = as_tensor(values, name, nonnegative=nonnegative, finite=finite)
    if tensor.ndim > 2:
        raise InputError(
            f"{name} must be a number or have shape (dim,), (B, 1) or (B, dim), "
            f"got {tuple(tensor.shape)}"
        )
    return tensor if tensor.ndim == 2 else tensor.reshape(1, -1)


def as_bounds(lower: Values, upper: Values) -> tuple[Tensor, Tensor]:
    """The corners of a box that is not empty."""
    low, high = as_vector(lower, "lower", finite=False), as_vector(upper, "upper", finite=False)
    if any(a != b and 1 not in (a, b) for a, b in zip(low.shape, high.shape, strict=True)):
        raise InputError(f"lower has shape {tuple(low.shape)} but upper has {tuple(high.shape)}")
    high = high.to(low.device) if high.is_cpu else high
    low = low.to(high.device)
    # The width is NaN where both bounds are the same infinity, which leaves no real point either.
    if not (high.detach() - low.detach()).min() >= 0:
        raise InputError("the set is empty: no number lies between lower and upper")
    return low, high


def as_sizes(values: Iterable[int], name: str) -> tuple[int, ...]:
    sizes = tuple(values)
    if not sizes or not all(isinstance(size, Integral) and size > 0 for size in sizes):
        raise InputError(f"{name} must be positive whole numbers, got {sizes}")
    return tuple(map(int, sizes))


def fit(parameter: Tensor, point: Tensor, name: str) -> Tensor:
    """A scalar or vector parameter on the device of `point`, whose shape it must broadcast to."""
    if point.ndim != 2 or point.dtype != torch.float64:
        raise InputError(
            f"points must be float64 of shape (B, dim), got {point.dtype} {tuple(point.shape)}"
        )
    batch, size = parameter.shape
    if batch not in (1, point.shape[0]) or size not in (1, point.shape[-1]):
        raise InputError(misfit(name, parameter, str(tuple(point.shape)), point.shape[1]))
    return parameter if parameter.is_cpu and point.is_cpu else parameter.to(point)


def misfit(name: str, parameter: Tensor, what: str, length: int) -> str:
    """Why a parameter does not fit `what`, whose vectors have this length, and the remedy."""
    batch, size = parameter.shape
    text = f"{name} has shape {(size,) if batch == 1 else (batch, size)}, which does not fit {what}"
    if (batch, size) == (length, 1):
        return (
            f"{text}: a column is read as one number for each of {batch} instances. For one "
            f"vector, pass shape ({batch},), as {name}.ravel() gives"
        )
    return f"{text}; a batch comes first, and one number per instance needs shape (B, 1)"


def store(operator: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass from its own `__init__`."""
    vars(operator).update(fields)
