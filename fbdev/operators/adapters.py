"""Operators from other libraries."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.operators.protocols import checked_like


class ProxOperator(Protocol):
    def prox(self, x: np.ndarray, tau: float, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class FromPyProximal:
    """A PyProximal operator as a resolvent. It runs in NumPy, one instance at a time."""

    operator: ProxOperator

    def __post_init__(self) -> None:
        if not callable(getattr(self.operator, "prox", None)):
            raise InputError(f"{type(self.operator).__name__} has no method prox(x, tau)")

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        if torch.is_grad_enabled() and (point.requires_grad or step.requires_grad):
            raise InputError(
                "a PyProximal operator has no gradient: solve under torch.no_grad(), "
                "or write the resolvent in PyTorch to train with it"
            )
        # A copy, because an operator may overwrite its argument.
        points = point.numpy(force=True).copy()
        steps = step.expand(len(point), 1).flatten().tolist()
        rows = [self.operator.prox(x, tau).flatten() for x, tau in zip(points, steps, strict=True)]
        output = torch.from_numpy(np.stack(rows)).to(point.device)
        return checked_like(point, output, type(self.operator).__name__)
