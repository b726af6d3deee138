"""A tag for each resolvent of the unlifted splittings."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.model.kernels.data import Data

# Layer l of the groups has the tag GROUPS + l.
LINEAR_COST, IMPACT_COST, SIMPLEX, QUADRATIC, COSTS_AND_BOUNDS, TURNOVER, GROUPS = range(7)


class Program(NamedTuple):
    """Data, and how it is split. The forward operators, if any, are risk and ridge."""

    data: Data
    resolvents: NDArray  # (n,) tags
    layers: NDArray  # see `Data.layers`
    lipschitz: NDArray  # (B, m)


@cache
def resolvents(splitting: str | None, layers: int, capped: bool) -> NDArray:
    """A splitting's tags in order. The last resolvent holds the bounds, as it gives the answer."""
    limits = [GROUPS + layer for layer in range(layers)] + [TURNOVER] * capped
    if splitting == "two-resolvent":
        return np.array([QUADRATIC, *limits, COSTS_AND_BOUNDS], np.int64)
    if splitting in ("five-operator", None):
        return np.array([LINEAR_COST, IMPACT_COST, *limits, SIMPLEX], np.int64)
    raise InputError(
        f"splitting must be 'five-operator', 'two-resolvent' or 'lifted', not {splitting!r}."
    )
