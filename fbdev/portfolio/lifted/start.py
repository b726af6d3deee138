"""Where a lifted solve begins."""

from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from fbdev.portfolio.kernels.data import RISK_PRICE
from fbdev.portfolio.lifted.kernels.aversion import write_first_prices
from fbdev.portfolio.lifted.kernels.metric import COLD, WEIGHTS
from fbdev.portfolio.packing import Packed
from fbdev.portfolio.plain import is_vector
from fbdev.portfolio.terms import HOLDINGS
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
        write_first_prices(prices, *data)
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
