"""From a window of returns and an investor's settings to the `Portfolio` to solve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio import estimates
from fbdev.portfolio.doubts import warn
from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.problem import Portfolio
from fbdev.portfolio.risk import FactorModel
from fbdev.portfolio.rows import Group

MIN_WINDOW = 3
MAX_DENSE_ASSETS = 10_000  # One covariance matrix of this size takes 800 MB.


@dataclass(frozen=True, eq=False)
class Strategy:
    """How to estimate, what trading costs and what is allowed. The defaults suit daily returns.

    Arrays and group members follow the order of the history's assets.

    Attributes:
        window: The rows of returns behind each estimate.
        horizon: The rows over which a trade must pay for itself.
        min_history: The returns an asset needs in the window to be traded; by default half of it.
        half_life: Of the exponential covariance, in rows; by default a quarter of the window.
        mean_weight: The share of the window's mean return that is expected to persist. It applies
            where the history has no forecast.
        impact_cost: Applies where the history has no volume, or `value` is not given.
        value: The portfolio's worth in money, for impact = volatility·√(value / volume).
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
    linear_cost: float | NDArray = 5e-4
    impact_cost: float | NDArray = 5e-3
    value: float | None = None
    lower: float | NDArray = 0.0
    upper: float | NDArray = np.inf
    groups: tuple[Group, ...] = ()
    max_turnover: float | None = None

    def __post_init__(self) -> None:
        if self.window < MIN_WINDOW:
            raise InputError(
                f"Too few rows: a window needs at least {MIN_WINDOW} returns, not {self.window}."
            )
        if not 2 <= self.required_history <= self.window:
            raise InputError(
                f"The minimum history must lie between 2 and the window of {self.window} rows."
            )
        if self.covariance not in ("sample", "ledoit-wolf", "exponential", "factor"):
            raise InputError(f"Unknown covariance estimate {self.covariance!r}.")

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
    def effective_half_life(self) -> float:
        return self.half_life or self.window / 4


@dataclass(frozen=True, eq=False)
class Plan:
    """One rebalancing problem, over the `included` assets: those that are tradable or held."""

    problem: Portfolio
    included: Mask
    expected_returns: NDArray

    def weights(self, x: NDArray) -> NDArray:
        """A solution of the problem, as weights on all the history's assets."""
        weights = np.zeros(len(self.included))
        weights[self.included] = x
        return weights


class Planner:
    """States a strategy's problem at any row of a history, from that row and earlier ones only."""

    def __init__(self, history: History, strategy: Strategy) -> None:
        if len(history) < strategy.window:
            raise InputError(
                f"Too few rows: the window is {strategy.window}, "
                f"but there are only {len(history)} returns."
            )
        if len(history.assets) > MAX_DENSE_ASSETS and strategy.covariance != "factor":
            raise InputError(
                f"The limit for a dense covariance is {MAX_DENSE_ASSETS:,} assets, and there are "
                f"{len(history.assets):,}. Pass --covariance factor."
            )
        warn(_missing_percent_signs(strategy, history))
        self.history, self.strategy = history, strategy
        self._rolling = estimates.RollingCovariance()
        self._last_row = 0

    def eligible(self, row: int) -> Mask:
        """The assets that are listed, are not known to have no volume, and have enough history."""
        history, strategy = self.history, self.strategy
        seasoned = history.count(row, strategy.window) >= strategy.required_history
        eligible = seasoned & history.listed(row)
        return eligible if history.volumes is None else eligible & (history.volumes[row] != 0)

    def equal_weights(self, row: int) -> NDArray:
        """The same weight on every eligible asset."""
        eligible = self.eligible(row)
        return eligible / max(1, eligible.sum())

    def cost_rates(self, row: int, growth: float = 1.0) -> tuple[NDArray, NDArray]:
        """Each asset's linear and impact cost, for a portfolio that has grown by this factor."""
        history, strategy = self.history, self.strategy
        ones = np.ones(len(history.assets))
        linear, impact = strategy.linear_cost * ones, strategy.impact_cost * ones
        if history.volumes is None or strategy.value is None:
            return linear, impact
        sigma = np.nan * ones if history.volatilities is None else history.volatilities[row].copy()
        known = history.volumes[row] > 0
        estimated = known & np.isnan(sigma)
        sigma[estimated] = estimates.volatility(self._window(row, estimated, power=0.5))
        impact[known] = sigma[known] * np.sqrt(
            growth * strategy.value / history.volumes[row, known]
        )
        return linear, impact

    def plan(
        self,
        row: int,
        holdings: NDArray,
        tradable: Mask,
        *,
        growth: float = 1.0,
        extra_turnover: float = 0.0,
    ) -> Plan:
        """The problem at the close of `row`. A held asset that is not tradable keeps its weight."""
        strategy, cap = self.strategy, self.strategy.max_turnover
        if not tradable.any():
            raise InputError(
                f"No asset can be traded: none has both a recent return and "
                f"{strategy.required_history} returns in the window (--min-history)."
            )
        included = tradable | (holdings != 0)
        linear, impact = self.cost_rates(row, growth)
        expected_returns = self._expected_returns(row, included)
        problem = Portfolio(
            self._covariance(row, included),
            expected_returns,
            holdings[included],
            risk_aversion=strategy.risk_aversion,
            ridge=strategy.ridge,
            linear_cost=linear[included],
            impact_cost=impact[included],
            lower=np.where(tradable, strategy.lower, holdings)[included],
            upper=np.where(tradable, strategy.upper, holdings)[included],
            groups=_restricted(strategy.groups, included),
            max_turnover=None if cap is None else cap + extra_turnover,
        )
        return Plan(problem, included, expected_returns)

    def _window(self, row: int, assets: Mask, power: float) -> NDArray:
        """The returns, scaled to one row each. Means grow as time¹, and deviations as time^½."""
        rows = self.strategy.window
        window = self.history.returns[max(0, row + 1 - rows) : row + 1]
        if not assets.all():
            window = window.compress(assets, axis=1)
        duration = self.history.rows_per_return(row, rows)[assets]
        return window if (duration == 1).all() else window / duration**power

    def _covariance(self, row: int, included: Mask) -> NDArray | FactorModel:
        strategy, horizon = self.strategy, self.strategy.horizon
        window = self._window(row, included, power=0.5)
        if strategy.covariance == "factor":
            loadings, specific = estimates.principal_factors(window, strategy.factors)
            return FactorModel(np.sqrt(horizon) * loadings, horizon * specific)
        if strategy.covariance == "exponential":
            return horizon * estimates.exponential_covariance(window, strategy.effective_half_life)
        sample = self._rolling(window, moved=row - self._last_row)
        self._last_row = row
        if strategy.covariance == "ledoit-wolf":
            return horizon * estimates.ledoit_wolf(window, sample)
        return horizon * sample

    def _expected_returns(self, row: int, included: Mask) -> NDArray:
        window = self._window(row, included, power=1)
        per_row = self.strategy.mean_weight * estimates.mean_return(window)
        if self.history.forecasts is not None:
            forecast = self.history.forecasts[row, included] / self.history.periods_per_year
            per_row = np.where(np.isnan(forecast), per_row, forecast)
        return self.strategy.horizon * per_row


def _missing_percent_signs(strategy: Strategy, history: History) -> Iterator[str]:
    """Limits too wide ever to bind, and costs too high ever to pay."""
    # With shorts a weight can pass 100%, but hardly 200%.
    widest = 1.0 if np.all(np.asarray(strategy.lower) >= 0) else 1.99
    groups = [group.name for group in strategy.groups]
    settings: list[tuple[str, Any, Any, float]] = [
        ("upper limit", strategy.upper, history.assets, widest),
        ("lower limit", strategy.lower, history.assets, widest),
        ("upper group limit", [g.upper or 0 for g in strategy.groups], groups, widest),
        ("lower group limit", [g.lower or 0 for g in strategy.groups], groups, widest),
        ("turnover cap", strategy.max_turnover or 0, [], 2 * widest),
        ("linear cost", strategy.linear_cost, history.assets, 0.099),
    ]
    for term, given, names, most in settings:
        values = np.atleast_1d(given)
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


def _restricted(groups: tuple[Group, ...], included: Mask) -> tuple[Group, ...]:
    """The groups, with their members renumbered among the included assets."""
    position = np.cumsum(included) - 1
    restricted = []
    for group in groups:
        members = np.asarray(group.members, dtype=int)
        members = position[members[included[members]]]
        if len(members):
            restricted.append(replace(group, members=members.tolist()))
        elif (group.lower or 0) > 0 or (group.upper or 0) < 0:
            raise InputError(f"The limit on {group.name} cannot be met: none of it can be traded.")
    return tuple(restricted)
