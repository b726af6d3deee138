"""A strategy's groups, exposures and bands, as limits on the assets of one day's problem."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.history import Mask
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.strategy.settings import Strategy

Limit = Group | Exposure


def uninvested(weights: NDArray) -> float:
    """What the weights leave of 1, without the rounding of their sum."""
    rest = 1 - float(weights.sum())
    return rest if abs(rest) > 1e-12 else 0.0


def swept(weights: NDArray, cash: Mask | bool) -> NDArray:
    """The weights, of which the cash asset has whatever the others leave."""
    return np.where(cash, uninvested(weights[~np.broadcast_to(cash, len(weights))]), weights)


def is_limited(limit: Limit) -> bool:
    return limit.lower is not None or limit.upper is not None


def loadings(limit: Limit, assets: int) -> NDArray:
    """What each asset's weight counts for in a limited sum of an aligned strategy."""
    if isinstance(limit, Exposure):
        return np.asarray(limit.loadings, dtype=float)
    return np.bincount(np.asarray(limit.members, dtype=int), minlength=assets).astype(float)


def absolute_limits(strategy: Strategy, benchmark: NDArray | None) -> list[Limit]:
    """The groups and exposures, with each band put around the benchmark.

    A band joins its namesake if they are both hard, or equally soft.
    """
    given: list[Limit] = [*strategy.groups, *strategy.exposures]
    limits = list(filter(is_limited, given))
    if benchmark is None:
        return limits
    places = {(type(limit), limit.name, limit.penalty): at for at, limit in enumerate(limits)}
    for band in strategy.bands:
        lower, upper = limit_range(band) + loadings(band, len(benchmark)) @ benchmark
        if (at := places.get((type(band), band.name, band.penalty))) is None:
            limits.append(replace(band, lower=lower, upper=upper))
        else:
            least, most = limit_range(limits[at])
            limits[at] = replace(limits[at], lower=max(lower, least), upper=min(upper, most))
    return limits


def limited_sums(
    strategy: Strategy, benchmark: NDArray | None, included: Mask, cash: Mask
) -> tuple[tuple[Group, ...], tuple[Exposure, ...]]:
    """The limits, with their assets renumbered among the included ones."""
    groups, exposures = [], []
    for limit in absolute_limits(strategy, benchmark):
        row = loadings(limit, len(included))
        of_cash, row = row[cash].sum(), row[included]
        if of_cash or isinstance(limit, Exposure):
            # Cash is 1 − Σx, so its loading comes off the other loadings and off the limits.
            lower, upper = limit_range(limit) - of_cash
            exposures.append(Exposure(limit.name, row - of_cash, lower, upper, limit.penalty))
        elif row.any():
            groups.append(replace(limit, members=np.flatnonzero(row).tolist()))
        elif limit.penalty is not None:  # It may be breached, which the result should say.
            exposures.append(Exposure(limit.name, row, limit.lower, limit.upper, limit.penalty))
        elif (limit.lower or 0) > 0 or (limit.upper or 0) < 0:
            raise InputError(f"The limit on {limit.name} cannot be met: none of it can be traded.")
    return tuple(groups), tuple(exposures)


def limit_range(limit: Limit) -> NDArray:
    lower, upper = limit.lower, limit.upper
    return np.array([-np.inf if lower is None else lower, np.inf if upper is None else upper])
