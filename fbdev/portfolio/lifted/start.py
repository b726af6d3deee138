"""Where a lifted solve begins."""

from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from fbdev.portfolio.kernels.data import RISK_PRICE, VARIANCE, Data
from fbdev.portfolio.lifted.kernels.metric import COLD, WEIGHTS
from fbdev.portfolio.packing import Packed
from fbdev.portfolio.plain import is_vector
from fbdev.portfolio.terms import HOLDINGS, MAX_RISK, RETURNS, RISK_AVERSION, SPECIFIC
from fbdev.solution import Solution


class Start(NamedTuple):
    x: np.ndarray  # (B, dim)
    prices: np.ndarray
    known: int  # COLD, WEIGHTS or WARM: see `kernels.metric`


def start_of(problem: Packed, warm_start: Any) -> Start:
    """The holdings, or the user's weights. An earlier solution brings its prices too."""
    data = problem.data
    if _continues(problem, warm_start):
        return Start(warm_start.x[None], warm_start._prices.values, WEIGHTS)
    prices, known = data.no_prices(), COLD if warm_start is None else WEIGHTS
    x = data.assets[:, HOLDINGS] if warm_start is None else problem.start(warm_start)
    if isinstance(warm_start, Solution) and warm_start._prices is not None:
        earlier = warm_start._prices.values
        if earlier.shape in (prices.shape, (1, prices.shape[1])) and np.isfinite(earlier).all():
            prices[:] = earlier
    if problem.max_risk is not None:
        extra = np.where(prices[:, RISK_PRICE] > 0, prices[:, RISK_PRICE], _first_risk_price(data))
        prices[:, RISK_PRICE] = np.where(data.terms[:, MAX_RISK] < np.inf, extra, 0)
    else:
        prices[:, RISK_PRICE] = 0
    return Start(x, prices, known)


def _continues(problem: Packed, earlier: Any) -> bool:
    """Whether this is the usual warm start, which needs no conversion: one plain solution."""
    if type(earlier) is not Solution or earlier.converged is not True or earlier._prices is None:
        return False
    (batch, _, dim), prices = problem.data.assets.shape, earlier._prices.values
    fits = batch == 1 and prices.shape == (1, problem.data.limits.shape[1] + 3)
    uncapped = problem.max_risk is None and not prices[0, RISK_PRICE]
    return fits and uncapped and is_vector(earlier.x, (dim,)) and isfinite(earlier.x @ earlier.x)


def typical_aversion(data: Data) -> np.ndarray:
    """The risk aversion at which the cap's variance costs as much as a typical return brings."""
    returns = data.assets[:, RETURNS]
    size = returns.std(1) + 0.1 * np.abs(returns).mean(1)
    largest = data.profile[:, VARIANCE].max(1) + data.assets[:, SPECIFIC].max(1)
    largest = np.where(largest > 0, largest, 1)
    variance = (data.terms[:, MAX_RISK] ** 2).clip(1e-8 * largest, largest)
    return np.where(size > 0, size, 1e-3 * variance) / variance


def _first_risk_price(data: Data) -> np.ndarray:
    """None, if there is a risk aversion. Without one, the problem alone may be unbounded."""
    return np.where(data.terms[:, RISK_AVERSION] > 0, 0, typical_aversion(data))
