"""Cocoercive operators, which a splitting evaluates directly."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from fbdev.operators.parameters import Values, as_scalar, store


@dataclass(frozen=True, eq=False, init=False)
class Forward:
    """Any function of the points that is 1/lipschitz-cocoercive.

    The gradient of a convex function qualifies, with its Lipschitz constant. The constant is taken
    on trust; `check_forward` tests it.
    """

    function: Callable[[Tensor], Tensor]
    lipschitz: Tensor

    def __init__(self, function: Callable[[Tensor], Tensor], lipschitz: Values) -> None:
        constant = as_scalar(lipschitz, "lipschitz", nonnegative=True).squeeze()
        store(self, function=function, lipschitz=constant)

    def __call__(self, point: Tensor) -> Tensor:
        return self.function(point)
