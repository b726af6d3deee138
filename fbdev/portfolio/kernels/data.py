"""A portfolio as the kernels see it: a few packed arrays, and a tag for each operator."""

from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.jit import inner
from fbdev.errors import InputError

# The rows of `Data.assets`, and the entries of `Data.terms`.
RETURNS, HOLDINGS, LINEAR, IMPACT, LOWER, UPPER, SPECIFIC = range(7)
RISK_AVERSION, RIDGE, MAX_TURNOVER, CURVATURE = range(4)

# Resolvents. Layer l of the groups has the tag GROUPS + l.
LINEAR_COST, IMPACT_COST, SIMPLEX, QUADRATIC, COSTS_AND_BOUNDS, TURNOVER, GROUPS = range(7)


class Data(NamedTuple):
    """A batch of portfolios. `instance` drops the leading axis of the first three arrays."""

    risk: NDArray  # (B or 1, dim, dim): Λ. If `factored`, (1, k, dim): F in FᵀF + diag(specific)
    assets: NDArray  # (B, 7, dim)
    terms: NDArray  # (B, 4)
    factored: bool
    layers: NDArray  # (layers, dim): each asset's group in a layer of disjoint groups, or −1
    limits: NDArray  # (groups, 2): the lower and upper limit of each group


class Program(NamedTuple):
    """Data, and how it is split. The forward operators, if any, are risk and ridge."""

    data: Data
    resolvents: NDArray  # (n,) tags
    lipschitz: NDArray  # (B, m)


@cache
def resolvents(splitting: str | None, layers: int, capped: bool) -> NDArray:
    """A splitting's tags in order. The last resolvent holds the bounds, as it gives the answer."""
    limits = [GROUPS + layer for layer in range(layers)] + [TURNOVER] * capped
    if splitting == "two-resolvent":
        return np.array([QUADRATIC, *limits, COSTS_AND_BOUNDS], np.int64)
    if splitting in ("five-operator", None):
        return np.array([LINEAR_COST, IMPACT_COST, *limits, SIMPLEX], np.int64)
    raise InputError(f"splitting must be 'five-operator' or 'two-resolvent', not {splitting!r}.")


@numba.njit  # Not `inner`: the arrays that it returns need their references counted.
def instance(data: Data, b: int) -> Data:
    risk = data.risk[b % len(data.risk)]
    return Data(risk, data.assets[b], data.terms[b], data.factored, data.layers, data.limits)


@inner
def variance(data: Data, i: int) -> float:
    """Λᵢᵢ."""
    if not data.factored:
        return data.risk[i, i]
    result = data.assets[SPECIFIC, i]
    for k in range(len(data.risk)):
        result += data.risk[k, i] ** 2
    return result


@inner
def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)
