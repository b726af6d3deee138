"""Where a lifted solve begins."""

from typing import Any, NamedTuple

import numpy as np

from fbdev.portfolio.kernels.data import RISK_PRICE, VARIANCE, Data
from fbdev.portfolio.lifted.kernels.metric import COLD, WARM, WEIGHTS
from fbdev.portfolio.packing import Packed
from fbdev.portfolio.terms import HOLDINGS, MAX_RISK, RETURNS, RISK_AVERSION, SPECIFIC
from fbdev.solution import Solution


class Start(NamedTuple):
    x: np.ndarray  # (B, dim)
    prices: np.ndarray
    known: int  # COLD, WEIGHTS or WARM


def start_of(problem: Packed, warm_start: Any) -> Start:
    """The holdings, or the user's weights. An earlier solution brings its prices too."""
    data = problem.data
    prices, known = data.no_prices(), COLD if warm_start is None else WEIGHTS
    x = data.assets[:, HOLDINGS] if warm_start is None else problem.start(warm_start)
    if isinstance(warm_start, Solution) and warm_start._prices is not None:
        earlier = warm_start._prices.values
        if earlier.shape in (prices.shape, (1, prices.shape[1])) and np.isfinite(earlier).all():
            prices[:], known = earlier, WARM
    if problem.max_risk is not None:
        extra = np.where(prices[:, RISK_PRICE] > 0, prices[:, RISK_PRICE], _first_risk_price(data))
        prices[:, RISK_PRICE] = np.where(data.terms[:, MAX_RISK] < np.inf, extra, 0)
    elif known == WARM:
        prices[:, RISK_PRICE] = 0
    return Start(x, prices, known)


def typical_aversion(data: Data) -> np.ndarray:
    """The risk aversion at which the cap's variance costs as much as a typical return brings."""
    returns = data.assets[:, RETURNS]
    size = returns.std(1) + 0.1 * np.abs(returns).mean(1)
    largest = data.profile[:, VARIANCE].max(1) + data.assets[:, SPECIFIC].max(1) + 1e-300
    variance = (data.terms[:, MAX_RISK] ** 2).clip(1e-8 * largest, largest)
    return np.where(size > 0, size, 1e-3 * variance) / variance


def _first_risk_price(data: Data) -> np.ndarray:
    """None, if there is a risk aversion. Without one, the problem alone may be unbounded."""
    return np.where(data.terms[:, RISK_AVERSION] > 0, 0, typical_aversion(data))
