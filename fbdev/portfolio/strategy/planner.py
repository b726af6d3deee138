"""States a strategy's problem at one row of a history."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.problem import Portfolio
from fbdev.portfolio.strategy import estimates
from fbdev.portfolio.strategy.alignment import aligned, weights_by_asset
from fbdev.portfolio.strategy.reach import nearest_problem
from fbdev.portfolio.strategy.settings import Strategy, missing_percent_signs
from fbdev.portfolio.strategy.sums import Limit, absolute_limits, limited_sums, loadings, swept
from fbdev.portfolio.tradeoff.sharpe import max_sharpe
from fbdev.support.doubts import warn

MAX_DENSE_ASSETS = 10_000  # One covariance matrix of this size takes 800 MB.
CVAR_TERMS = "cvar_level", "cvar_aversion", "max_cvar"
SMALLEST_PRICE = 1e-9  # A smaller multiplier is the solver's rounding.


@dataclass(frozen=True, eq=False)
class Plan:
    """One rebalancing problem, over the `included` assets: tradable, held or in the benchmark.

    Cash is not among them. It is what they leave, so the problem's returns are those over cash.

    Attributes:
        expected_returns: Of the included assets over the horizon; so is `cash_return`.
        cash: Marks the history's cash asset, if it has one.
        out_of_reach: Why the problem's limits are wider than the strategy's, if they are.
        risk_free: Over the horizon, if it is the Sharpe ratio that is to be maximised.
    """

    problem: Portfolio
    included: Mask
    expected_returns: NDArray
    cash: Mask | bool = False
    cash_return: float = 0.0
    out_of_reach: str = ""
    risk_free: float | None = None

    def solved(self, solve: Callable[..., Any], **options: Any) -> Any:
        """The answer of `solve`, or that of `max_sharpe`, which has a solver of its own."""
        if self.risk_free is None:
            return solve(self.problem, **options)
        return max_sharpe(self.problem, self.risk_free)

    def weights(self, x: NDArray) -> NDArray:
        """A solution of the problem, as weights on all the history's assets."""
        weights = np.zeros(len(self.included))
        weights[self.included] = x
        return swept(weights, self.cash)

    def breaches(self, x: NDArray) -> dict[str, float]:
        """By how much a solution misses each soft limit that it does miss."""
        return {name: by for name, by in self.problem.breaches(x).items() if by}

    def binding(self, multipliers: dict[str, Any]) -> dict[str, Any]:
        """The multipliers of the limits that bind. An array covers all the history's assets."""
        problem, found = self.problem, {}
        for name, price in multipliers.items():
            if np.ndim(price):
                of_included, price = price, np.zeros(len(self.included))
                price[self.included] = np.where(problem.lower == problem.upper, 0, of_included)
                price[np.abs(price) <= SMALLEST_PRICE] = 0
            if np.abs(price).max() > SMALLEST_PRICE:
                found[name] = price
        if not np.ptp(problem.budget):
            found.pop("budget", None)  # A fixed budget always binds, which tells nothing.
        return found


class Planner:
    """States a strategy's problem at any row of a history, from that row and earlier ones only."""

    def __init__(self, history: History, strategy: Strategy) -> None:
        if len(history) < strategy.window:
            raise InputError(
                f"Too few rows: the window is {strategy.window}, "
                f"but there are only {len(history)} returns."
            )
        dense = strategy.covariance != "factor" and strategy.risk_model is None
        if dense and len(history.assets) > MAX_DENSE_ASSETS:
            raise InputError(
                f"The limit for a dense covariance is {MAX_DENSE_ASSETS:,} assets, and there are "
                f"{len(history.assets):,}. Pass --covariance factor."
            )
        if strategy.cash is not None and strategy.cash not in history.assets:
            raise InputError(f"The cash asset {strategy.cash!r} is not in the history.")
        strategy = aligned(strategy, history.assets)
        warn(missing_percent_signs(strategy, history.assets))
        self.history, self.strategy = history, strategy
        self.cash: Mask = history.assets.isin([strategy.cash])
        sell = strategy.linear_cost if strategy.sell_cost is None else strategy.sell_cost
        self.sell_cost = np.where(self.cash, 0.0, sell)
        self.borrow_cost = np.where(self.cash, 0.0, strategy.borrow_cost)
        self.horizons_per_year = history.periods_per_year / strategy.horizon
        self._rolling = estimates.RollingCovariance()
        self._last_row = 0

    def eligible(self, row: int) -> Mask:
        """The assets but cash that are listed, have enough history, and may have volume."""
        history, strategy = self.history, self.strategy
        seasoned = history.count(row, strategy.window) >= strategy.required_history
        eligible = seasoned & history.listed(row) & ~self.cash
        return eligible if history.volumes is None else eligible & (history.volumes[row] != 0)

    def equal_weights(self, row: int) -> NDArray:
        """The same weight on every eligible asset."""
        eligible = self.eligible(row)
        return eligible / max(1, eligible.sum())

    def holdings(self, given: Any, row: int) -> NDArray:
        """A user's holdings as weights of the history's assets. None is equal weights."""
        if given is None:
            return self.equal_weights(row)
        return swept(weights_by_asset("holdings", given, self.history.assets), self.cash)

    def benchmark(self, row: int) -> NDArray | None:
        """The benchmark's weights. Its listed assets share the weight of those that are not."""
        given = self.strategy.benchmark
        if given is None:
            return None
        if isinstance(given, str):
            return self.equal_weights(row)
        listed = np.where(self.history.listed(row) | self.cash, given, 0.0)
        return listed * (np.sum(given) / listed.sum()) if listed.sum() > 1e-9 else listed

    def describe_sums(self, row: int, before: NDArray, after: NDArray) -> dict[str, Any]:
        """Each group's and exposure's value before, after and in the benchmark, and its limits."""
        strategy, benchmark = self.strategy, self.benchmark(row)
        sums = *strategy.groups, *strategy.exposures, *absolute_limits(strategy, benchmark)
        portfolios = {"before": before, "after": after, "benchmark": benchmark}

        def describe(limit: Limit) -> dict[str, float | None]:
            each = loadings(limit, len(before))
            values = {key: float(each @ x) for key, x in portfolios.items() if x is not None}
            return {**values, "lower": limit.lower, "upper": limit.upper}

        return {
            key: {limit.name: describe(limit) for limit in sums if isinstance(limit, kind)}
            for key, kind in (("groups", Group), ("exposures", Exposure))
        }

    def cost_rates(self, row: int, growth: float = 1.0) -> tuple[NDArray, NDArray]:
        """Each asset's linear and impact cost, for a portfolio that has grown by this factor."""
        history, strategy = self.history, self.strategy
        ones = np.where(self.cash, 0.0, 1.0)
        linear, impact = strategy.linear_cost * ones, strategy.impact_cost * ones
        if history.volumes is None or strategy.value is None:
            return linear, impact
        sigma = np.nan * ones if history.volatilities is None else history.volatilities[row].copy()
        known = (history.volumes[row] > 0) & ~self.cash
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
        approach: bool = False,
    ) -> Plan:
        """The problem at the close of `row`. A held asset that is not tradable keeps its weight.

        Limits that the caps on trading put out of reach are refused, or with `approach` are
        widened to the nearest that can be met.
        """
        strategy, cap = self.strategy, self.strategy.max_turnover
        if not tradable.any():
            raise InputError(
                f"No asset can be traded: none has both a recent return and "
                f"{strategy.required_history} returns in the window (--min-history)."
            )
        benchmark = self.benchmark(row)
        included = tradable | (holdings != 0) | (benchmark is not None and benchmark != 0)
        included &= ~self.cash

        def each(values: Any) -> NDArray | None:
            return None if values is None else np.broadcast_to(values, len(included))[included]

        linear, impact = self.cost_rates(row, growth)
        expected_returns = self._expected_returns(row, included)
        cash_return = float(self._expected_returns(row, self.cash)[0]) if self.cash.any() else 0.0
        low, high = strategy.budget_range
        groups, exposures = limited_sums(strategy, benchmark, included, self.cash)
        terms: dict[str, Any] = {
            "covariance": self._covariance(row, included),
            "expected_returns": expected_returns - cash_return,
            "holdings": holdings[included],
            "risk_aversion": strategy.risk_aversion,
            "ridge": strategy.ridge,
            "linear_cost": linear[included],
            "impact_cost": impact[included],
            "sell_cost": each(strategy.sell_cost),
            "borrow_cost": self.borrow_cost[included] if self.borrow_cost.any() else 0.0,
            "lower": np.where(tradable, strategy.lower, holdings)[included],
            "upper": np.where(tradable, strategy.upper, holdings)[included],
            "budget": low if low == high else (low, high),
            "benchmark": each(benchmark),
            "groups": groups,
            "exposures": exposures,
            "max_trade": each(strategy.max_trade),
            "max_turnover": None if cap is None else cap + extra_turnover,
            "max_leverage": strategy.max_leverage,
            "max_risk": strategy.max_risk and strategy.max_risk / self.horizons_per_year**0.5,
        }
        if strategy.uses_cvar:
            terms["scenarios"] = self._scenarios(row, included)
            terms |= {name: getattr(strategy, name) for name in CVAR_TERMS}
        try:
            problem, reason = Portfolio(**terms), ""
        except InputError as error:
            reason = self._with_names(str(error), included)
            if not approach or (cap is None and strategy.max_trade is None):
                error.args = (reason,)
                raise
            problem = nearest_problem(terms)
        rate = 0.0 if self.cash.any() else strategy.risk_free / self.horizons_per_year
        risk_free = rate if strategy.max_sharpe else None
        return Plan(problem, included, expected_returns, self.cash, cash_return, reason, risk_free)

    def _with_names(self, message: str, included: Mask) -> str:
        """The problem knows its assets only by position."""
        names = self.history.assets[included]
        return re.sub(r"\basset (\d+)\b(?!')", lambda found: str(names[int(found[1])]), message)

    def _window(self, row: int, assets: Mask, power: float) -> NDArray:
        """The returns, scaled to one row each. Means grow as time¹, and deviations as time^½."""
        rows = self.strategy.window
        window = self.history.returns[max(0, row + 1 - rows) : row + 1]
        if not assets.all():
            window = window.compress(assets, axis=1)
        duration = self.history.rows_per_return(row, rows)[assets]
        return window if (duration == 1).all() else window / duration**power

    def _scenarios(self, row: int, included: Mask) -> NDArray:
        """The window's returns over those of cash, like the expected ones."""
        cash = np.nansum(self._window(row, self.cash, power=1), axis=1, keepdims=True)
        return estimates.scenarios(self._window(row, included, power=0.5)) - cash

    def _covariance(self, row: int, included: Mask) -> NDArray | FactorModel:
        strategy, horizon = self.strategy, self.strategy.horizon
        if strategy.risk_model is not None:
            return _part_of(strategy.risk_model, included, 1 / self.horizons_per_year)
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


def _part_of(model: NDArray | FactorModel, assets: Mask, years: float) -> NDArray | FactorModel:
    if not isinstance(model, FactorModel):
        return years * model[np.ix_(assets, assets)]
    specific = years * model.specific_variance[assets]
    return FactorModel(np.sqrt(years) * model.loadings[assets], specific)
