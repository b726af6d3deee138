"""A solved rebalancing, in the terms that a user reads."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.cli.inputs import Inputs
from fbdev.method.solution import Solution
from fbdev.portfolio.desk.cash import uninvested
from fbdev.portfolio.desk.orders import whole_shares
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.strategy import Plan
from fbdev.portfolio.strategy.sums import absolute_limits, loadings

DUST = 1e-12


@dataclass(frozen=True, eq=False)
class Outcome:
    inputs: Inputs
    plan: Plan
    holdings: NDArray
    solution: Solution

    @cached_property
    def weights(self) -> NDArray:
        """Of all the assets, without the trades that only mend the rounding of a sum."""
        weights, held = self.plan.weights(self.solution.x), self.holdings
        return np.where((np.abs(weights - held) < DUST) & (weights != 0), held, weights)

    @cached_property
    def trades(self) -> pd.DataFrame:
        """In weights; also in money if the value is known, and in shares if prices are too."""
        weights, value = self.weights, self.inputs.strategy.value
        columns = {"holding": self.holdings, "weight": weights, "trade": weights - self.holdings}
        table = pd.DataFrame(columns, index=self.inputs.history.assets.rename("asset"))
        if value is None:
            return table
        table["trade_value"] = value * table["trade"]
        if self.inputs.prices is not None:
            table["price"] = self.inputs.prices.mask(self.inputs.planner.cash)
            shares = whole_shares(table["trade_value"], value * table["holding"], table["price"])
            table["trade_shares"] = shares.where(shares.abs() < 1e18).astype("Int64")
        return table

    def figures(self) -> dict[str, float]:
        """Shares of the portfolio; risk and return are yearly. `_before` is of the holdings."""
        plan, problem, x = self.plan, self.plan.problem, self.weights[self.plan.included]
        per_year = self.inputs.planner.horizons_per_year
        figures = {
            "turnover": float(problem.turnover(x)),
            "cost": float(problem.cost(x)),
            "objective": float(problem.objective(x)) - plan.cash_return,
        }
        for suffix, weights in (("", x), ("_before", self.holdings[plan.included])):
            variance, cash = max(float(problem.variance(weights)), 0.0), uninvested(weights)
            expected = float(plan.expected_returns @ weights) + cash * plan.cash_return
            figures[f"volatility{suffix}"] = math.sqrt(per_year * variance)
            figures[f"expected_return{suffix}"] = per_year * expected
            figures[f"cash{suffix}"] = cash
            figures[f"gross_exposure{suffix}"] = float(np.abs(weights).sum())
            if problem.benchmark is not None:
                figures[f"tracking_error{suffix}"] = per_year**0.5 * float(problem.risk(weights))
        return figures

    def orders(self) -> dict[str, Any]:
        """The trades in money and shares, and the money that rounding to whole shares leaves."""
        trades, orders = self.trades, dict[str, Any]()
        if "trade_value" in trades:
            orders |= {"value": self.inputs.strategy.value}
            orders |= {"trade_values": trades["trade_value"].to_dict()}
        if "trade_shares" in trades:
            priced = trades.dropna()
            spent = priced["trade_shares"] * priced["price"]
            orders["trade_shares"] = priced["trade_shares"].to_dict()
            orders["rounding_cash"] = float((priced["trade_value"] - spent).sum())
        return orders

    def binding(self) -> dict[str, Any]:
        """The multiplier of each limit that binds; by asset, for the limits that each asset has."""
        if not self.solution.converged:
            return {}
        assets = self.inputs.history.assets
        return {
            name: pd.Series(price, assets)[price != 0].to_dict() if np.ndim(price) else price
            for name, price in self.plan.binding(self.solution.multipliers).items()
        }


def describe_sums(inputs: Inputs, row: int, before: NDArray, after: NDArray) -> dict[str, Any]:
    """For each group and exposure: its value before, after and in the benchmark, and its limits."""
    benchmark = inputs.planner.benchmark(row)
    limited = absolute_limits(inputs.strategy, benchmark)
    portfolios = {"before": before, "after": after, "benchmark": benchmark}

    def describe(limit: Group | Exposure) -> dict[str, float | None]:
        each = loadings(limit, len(before))
        values = {key: float(each @ x) for key, x in portfolios.items() if x is not None}
        return {**values, "lower": limit.lower, "upper": limit.upper}

    return {
        key: {s.name: describe(s) for s in (*inputs.groups, *limited) if isinstance(s, kind)}
        for key, kind in (("groups", Group), ("exposures", Exposure))
    }
