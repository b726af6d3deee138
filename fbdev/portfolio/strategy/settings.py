"""An investor's settings, and the doubts that they can raise."""

from collections.abc import Hashable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.rows import Exposure, Group

MIN_WINDOW = 3

ByAsset = Any  # a number, or an array, a Series or a dict with one for each asset


@dataclass(frozen=True, eq=False)
class Strategy:
    """How to estimate, what trading costs and what is allowed. The defaults suit daily returns.

    A term by asset is a number, a Series, a dict or an array in the order of the history's assets.
    Names are matched as in `Portfolio`: a dict leaves the assets that it omits at the default.

    Attributes:
        window: The rows of returns behind each estimate.
        horizon: The rows over which a trade must pay for itself.
        min_history: The returns an asset needs in the window to be traded; by default half of it.
        half_life: Of the exponential covariance, in rows; by default a quarter of the window.
        mean_weight: The share of the window's mean return that is expected to persist. It applies
            where the history has no forecast.
        impact_cost: Applies where the history has no volume, or `value` is not given.
        value: The portfolio's worth in money, for impact = volatility·√(value / volume).
        cash: The asset that is cash. It has a return, but no risk, cost, bound or turnover.
        budget: The sum of the other weights, or its range: by default 1, or 0 to 1 with `cash`.
        benchmark: Weights, or "equal" for those of `Planner.equal_weights`.
        groups: One without limits is only reported.
        bands: Groups and exposures whose limits are differences from the benchmark's value.
        borrow_cost: Of a short position that is held for one horizon.
        max_risk: The greatest volatility a year, or with a benchmark, tracking error.
        risk_model: Your own covariance of a year's returns, in place of the estimate.
        max_cvar: The greatest mean loss in the window's worst rows, a share of 1 − `cvar_level`.
            It is the loss of one row, as is the CVaR that `cvar_aversion` weighs.
        max_sharpe: Maximise the Sharpe ratio after costs, whatever the `risk_aversion`.
        risk_free: The yearly rate in that ratio. With `cash`, its expected return is used.
    """

    window: int = 500
    horizon: float = 21
    min_history: int | None = None
    covariance: Literal["sample", "ledoit-wolf", "exponential", "factor"] = "sample"
    half_life: float | None = None
    factors: int = 10
    mean_weight: float = 0.1
    risk_aversion: float = 5.0
    ridge: float = 0.0
    linear_cost: ByAsset = 5e-4
    impact_cost: ByAsset = 5e-3
    value: float | None = None
    lower: ByAsset = 0.0
    upper: ByAsset = np.inf
    groups: tuple[Group, ...] = ()
    max_turnover: float | None = None
    _: KW_ONLY
    cash: Hashable | None = None
    budget: float | tuple[float, float] | None = None
    benchmark: ByAsset | Literal["equal"] | None = None
    exposures: tuple[Exposure, ...] = ()
    bands: tuple[Group | Exposure, ...] = ()
    sell_cost: ByAsset | None = None
    borrow_cost: ByAsset = 0.0
    max_trade: ByAsset | None = None
    max_leverage: float | None = None
    max_risk: float | None = None
    risk_model: NDArray | pd.DataFrame | FactorModel | None = None
    cvar_level: float = 0.95
    cvar_aversion: float = 0.0
    max_cvar: float | None = None
    max_sharpe: bool = False
    risk_free: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.window, Integral):
            raise InputError(f"window must be a whole number of rows, not {self.window!r}.")
        for name in ("horizon", "value"):
            if (size := getattr(self, name)) is not None and not 0 < size < np.inf:
                raise InputError(f"{name} must be a positive number, not {size!r}.")
        if self.window < MIN_WINDOW:
            raise InputError(
                f"Too few rows: a window needs at least {MIN_WINDOW} returns, not {self.window}."
            )
        if not 2 <= self.required_history <= self.window:
            raise InputError(
                f"The minimum history must lie between 2 and the window of {self.window} rows."
            )
        if not isinstance(self.covariance, str):
            raise InputError("covariance names an estimate. Pass your own matrix as risk_model.")
        if self.covariance not in ("sample", "ledoit-wolf", "exponential", "factor"):
            raise InputError(f"Unknown covariance estimate {self.covariance!r}.")
        if isinstance(self.benchmark, str) and self.benchmark != "equal":
            raise InputError(f"The benchmark must be weights or 'equal', not {self.benchmark!r}.")
        if self.max_sharpe and (self.ridge or self.cvar_aversion):
            raise InputError("max_sharpe has no use for ridge or cvar_aversion. Set a cap instead.")
        if self.bands and self.benchmark is None:
            raise InputError("A band lies around the benchmark, so it needs one (--benchmark).")

    @classmethod
    def for_calendar(cls, periods_per_year: float, max_window: int, **settings: Any) -> "Strategy":
        """A strategy whose default window and horizon suit the spacing of the rows."""
        window = 500 if periods_per_year > 100 else 156 if periods_per_year > 20 else 60
        horizon = max(1, round(periods_per_year / 12))
        defaults: dict[str, Any] = {"window": min(window, max_window), "horizon": horizon}
        return cls(**defaults | settings)

    @property
    def required_history(self) -> int:
        return max(2, self.window // 2) if self.min_history is None else self.min_history

    @property
    def uses_cvar(self) -> bool:
        return self.cvar_aversion != 0 or self.max_cvar is not None

    @property
    def effective_half_life(self) -> float:
        return self.half_life or self.window / 4

    @property
    def budget_range(self) -> tuple[float, float]:
        if self.budget is None:
            return (1.0 if self.cash is None else 0.0), 1.0
        low, high = np.broadcast_to(self.budget, 2)
        return -np.inf if low is None else float(low), np.inf if high is None else float(high)

    def with_cash_between(self, lower: float, upper: float) -> "Strategy":
        """The strategy with these bounds on the cash asset, as its budget. NaN is no bound."""
        if np.isnan([lower, upper]).all():
            return self
        low, high = self.budget_range
        if self.budget is None:
            low = low if np.isnan(upper) else 1 - upper
            high = high if np.isnan(lower) else 1 - lower
        else:
            low, high = np.fmax(low, 1 - upper), np.fmin(high, 1 - lower)
        if low > high + 1e-12:
            raise InputError(f"The limits of {self.cash} and the budget contradict each other.")
        return replace(self, budget=(min(low, high), high))


def missing_percent_signs(strategy: Strategy, assets: pd.Index) -> Iterator[str]:
    """Limits too wide ever to bind, and costs too high ever to pay."""
    # With shorts a weight can pass 100%, but hardly 200%.
    widest = 1.0 if np.all(np.asarray(strategy.lower) >= 0) else 1.99
    groups = [group.name for group in strategy.groups]
    bands = [band for band in strategy.bands if isinstance(band, Group)]
    settings: list[tuple[str, Any, Any, float]] = [
        ("upper limit", strategy.upper, assets, widest),
        ("lower limit", strategy.lower, assets, widest),
        ("upper group limit", [g.upper or 0 for g in strategy.groups], groups, widest),
        ("lower group limit", [g.lower or 0 for g in strategy.groups], groups, widest),
        ("turnover cap", strategy.max_turnover, [], 1.99 * widest),
        ("linear cost", strategy.linear_cost, assets, 0.099),
        ("sell cost", strategy.sell_cost, assets, 0.099),
        ("borrow cost", strategy.borrow_cost, assets, 0.099),
        ("group band", [b.upper or 0 for b in bands], [b.name for b in bands], 0.99),
        ("trade limit", strategy.max_trade, assets, widest),
        ("budget", strategy.budget_range[1], [], 9.9),
        ("leverage cap", strategy.max_leverage, [], 49),
        ("risk cap", strategy.max_risk, [], 0.99),
        ("CVaR cap", strategy.max_cvar, [], 0.99),
        ("risk-free rate", strategy.risk_free * strategy.max_sharpe, [], 0.49),
    ]
    for term, given, names, most in settings:
        values = np.atleast_1d(0 if given is None else given)
        # A huge limit is a way to write that there is none.
        odd = np.flatnonzero((np.abs(values) > most) & (np.abs(values) < 999))
        if len(odd):
            value, owners = values[odd[0]], ""
            if len(values) == len(names):
                more = f" and {len(odd) - 5} more" if len(odd) > 5 else ""
                owners = f" for {', '.join(str(names[j]) for j in odd[:5])}{more}"
            yield (
                f"The {term}{owners} looks too large: {value:g} is {100 * value:,g}%. "
                f"For {value:g}%, write {value / 100:g}, or {value:g}% in a flag or a file."
            )
