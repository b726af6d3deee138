"""Where a lifted solve begins."""

from typing import Any, NamedTuple

import numpy as np

from fbdev.method.solution import Solution
from fbdev.portfolio.lifted.kernels.aversion import write_first_prices
from fbdev.portfolio.lifted.kernels.start import COLD, WEIGHTS
from fbdev.portfolio.model import units
from fbdev.portfolio.model.certificate import Outcome
from fbdev.portfolio.model.kernels.data import RISK_PRICE
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.terms import HOLDINGS


class Start(NamedTuple):
    x: np.ndarray  # (B, dim)
    prices: np.ndarray
    known: int  # COLD, WEIGHTS or WARM: see `kernels.start`

    @classmethod
    def after(cls, outcome: Outcome) -> "Start":
        return cls(outcome.weights, outcome.prices, WEIGHTS)


def start_of(problem: Packed, warm_start: Any, unit: np.ndarray | None = None) -> Start:
    """The holdings, or the user's weights. An earlier solution brings its prices too.

    With a `unit`, it is the start of the problem in fractions of that.
    """
    data = problem.data
    prices, known = data.no_prices(), COLD if warm_start is None else WEIGHTS
    if isinstance(warm_start, Start):
        x, prices[:] = warm_start.x, warm_start.prices
    else:
        x = data.assets[:, HOLDINGS] if warm_start is None else problem.start(warm_start)
    if isinstance(warm_start, Solution) and warm_start._prices is not None:
        earlier = warm_start._prices.values
        if earlier.shape in (prices.shape, (1, prices.shape[1])) and np.isfinite(earlier).all():
            prices[:] = earlier
    if unit is not None:
        data = units.data_in_fractions(data, unit)
        x, prices = x / unit, units.prices_in_fractions(prices, unit)
    if problem.max_risk is not None:
        write_first_prices(prices, *data)
    else:
        prices[:, RISK_PRICE] = 0
    return Start(x, prices, known)
