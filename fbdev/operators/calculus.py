"""New resolvents from old ones."""

from dataclasses import dataclass

from torch import Tensor

from fbdev.operators.parameters import Values, as_vector, fit, store
from fbdev.operators.protocols import Resolvent


@dataclass(frozen=True, eq=False, init=False)
class Shifted:
    """f(x − centre). The result is exactly `centre` wherever the inner resolvent gives zero."""

    resolvent: Resolvent
    centre: Tensor

    def __init__(self, resolvent: Resolvent, centre: Values) -> None:
        store(self, resolvent=resolvent, centre=as_vector(centre, "centre"))

    def __call__(self, point: Tensor, step: Tensor) -> Tensor:
        centre = fit(self.centre, point, "centre")
        return centre + self.resolvent(point - centre, step)
