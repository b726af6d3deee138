"""A book that is given in money is solved in fractions of its size, for which the solver is made.

With x = unit·x′, and the objective over the unit, it is the same kind of problem in x′. Each
instance's unit is a power of two, so a weight at its holding or its bound comes back exactly.
"""

from dataclasses import replace

import numpy as np

from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import Outcome
from fbdev.portfolio.model.kernels.certificate import GAP, ITERATE, WEIGHTS
from fbdev.portfolio.model.kernels.data import RISK_PRICE, Data

LARGE = 30.0  # A smaller book is in fractions already, perhaps with leverage.
_LENGTHS = [terms.HOLDINGS, terms.LOWER, terms.UPPER, terms.BENCHMARK, terms.MAX_TRADE]
_CAPS = [terms.MAX_TURNOVER, terms.MAX_LEVERAGE, terms.MAX_RISK, terms.MAX_CVAR]


def of_book(data: Data) -> np.ndarray | None:
    """Each instance's unit, (B, 1), or None if all are in fractions."""
    sizes = data.terms[:, terms.BOOK_SIZE]
    if max(sizes.tolist()) <= LARGE:
        return None
    return np.where(sizes > LARGE, 2 ** np.log2(sizes.clip(1)).round(), 1.0)[:, None]


def confirmed(units: np.ndarray, outcome: Outcome) -> np.ndarray:
    """The units, but 1 where the answer in fractions is too small for `tol` to mean much."""
    return np.where(np.abs(outcome.x).sum(1, keepdims=True) < 1 / LARGE, 1.0, units)


def data_in_fractions(data: Data, units: np.ndarray) -> Data:
    assets, entries = data.assets.copy(), data.terms.copy()
    assets[:, _LENGTHS] /= units[..., None]
    assets[:, terms.IMPACT] *= np.sqrt(units)
    entries[:, _CAPS] /= units
    entries[:, [terms.RISK_AVERSION, terms.RIDGE]] *= units
    return data._replace(assets=assets, terms=entries, limits=data.limits / units[..., None])


def prices_in_fractions(prices: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Only the risk cap's price has units, since it adds to the risk aversion."""
    prices = prices.copy()
    prices[:, [RISK_PRICE]] *= units
    return prices


def in_money(outcome: Outcome, units: np.ndarray) -> Outcome:
    """The outcome in the problem's own units. The residual and the violation stay fractions."""
    vectors, figures, trace = outcome.vectors.copy(), outcome.figures.copy(), outcome.trace
    vectors[:, [ITERATE, WEIGHTS]] *= units[..., None]
    figures[:, [GAP]] *= units
    if trace:
        convert = getattr(trace.x, "new_tensor", np.asarray)
        trace = replace(trace, x=trace.x * convert(units[..., None, None]))
    prices = prices_in_fractions(outcome.prices, 1 / units)
    return outcome._replace(vectors=vectors, figures=figures, prices=prices, trace=trace)
