"""A user's own covariance or factor model, brought to one year."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.desk.text import Note
from fbdev.portfolio.history import History
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.strategy import Strategy, estimates
from fbdev.portfolio.strategy.alignment import ordered_risk
from fbdev.support.doubts import warn

Period = Literal["row", "week", "month", "year", "horizon"]

# Of variances. Below √12, so that no model passes for both a month's and a year's.
CLOSE = 3


def yearly_risk(
    history: History, strategy: Strategy, row: int, period: Period | None, source: str, note: Note
) -> NDArray | FactorModel:
    """The strategy's risk model, which covers `period`, as a year's over the history's assets.

    Without a period, the window that ends at `row` tells it. `source` names the model in messages.
    """
    model = ordered_risk(strategy.risk_model, history.assets, strategy.cash)
    per_year = {"year": 1.0, "month": 12.0, "week": 52.0, "row": history.periods_per_year}
    per_year["horizon"] = history.periods_per_year / strategy.horizon
    if period not in (None, *per_year):
        raise InputError(f"risk_period must be one of {', '.join(per_year)}, not {period!r}.")
    window = history.returns[max(0, row + 1 - strategy.window) : row + 1]
    seen = history.periods_per_year * estimates.volatility(window) ** 2
    seen[history.assets.isin([strategy.cash])] = 0

    def to_year(variances: NDArray) -> float:
        return per_year[_period(period, per_year, variances, seen, source, note)]

    if not isinstance(model, FactorModel):
        return to_year(np.diag(model)) * model
    scale = to_year((model.loadings**2).sum(axis=1) + model.specific_variance)
    return FactorModel(np.sqrt(scale) * model.loadings, scale * model.specific_variance)


def _period(
    stated: str | None,
    per_year: dict[str, float],
    variances: NDArray,
    seen: NDArray,
    source: str,
    note: Note,
) -> str:
    """The time that the variances cover, judged by the yearly ones that the window has."""
    if not (known := (variances > 0) & (seen > 0)).any():
        return stated or "year"
    implied = np.median(seen[known] / variances[known])
    misfit = {name: abs(np.log(implied / count)) for name, count in per_year.items()}
    # A week lies too near both a day and a month to be told from them.
    best = min(("year", "month", "row"), key=misfit.__getitem__)
    period = stated or (best if misfit[best] < np.log(CLOSE) else "year")
    ratio = np.sqrt(per_year[period] / implied)
    reading = (
        f"{source} is read as the risk of one {period}, which makes the typical volatility "
        f"{ratio:.3g} times the window's"
    )
    if misfit[period] >= np.log(CLOSE):
        warn([f"{reading}; check its units, and --risk-period."])
    elif stated is None:
        note(f"{reading}; --risk-period states another.")
    return period
