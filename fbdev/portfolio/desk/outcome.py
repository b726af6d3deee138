"""A solved rebalancing, in the terms that a user reads."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.method.solution import Solution
from fbdev.portfolio.desk import reports
from fbdev.portfolio.desk.assumptions import assumptions
from fbdev.portfolio.desk.orders import broken_by_rounding, whole_shares
from fbdev.portfolio.files.sources import FilePath
from fbdev.portfolio.strategy import Plan, Planner
from fbdev.portfolio.strategy.sums import uninvested
from fbdev.portfolio.tradeoff.frontier import Frontier, frontier

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DUST = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Rebalance:
    """The trades of one date. Printing it gives the report of `fbdev solve`.

    Attributes:
        solution: The solver's. Trade only if it has `converged`.
        out_of_reach: Empty, or why the trades only go towards the limits.
        notes: How the input was understood, and which assets could not be traded.
    """

    planner: Planner
    plan: Plan
    holdings: NDArray
    solution: Solution
    prices: pd.Series | None = None
    out_of_reach: str = ""
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return reports.page(assumptions(self.planner), self.report(), self.notes)

    @property
    def converged(self) -> bool:
        return bool(self.solution.converged)

    @property
    def weights(self) -> pd.Series:
        """After the trades."""
        return self.trades["weight"]

    @cached_property
    def trades(self) -> pd.DataFrame:
        """In weights; also in money if the value is known, and in shares if prices are too."""
        weights, held = self.plan.weights(self.solution.x), self.holdings
        # Leave out the trades that only mend the rounding of a sum.
        weights = np.where((np.abs(weights - held) < DUST) & (weights != 0), held, weights)
        columns = {"holding": held, "weight": weights, "trade": weights - held}
        table = pd.DataFrame(columns, index=self.planner.history.assets.rename("asset"))
        if (value := self.planner.strategy.value) is None:
            return table
        table["trade_value"] = value * table["trade"]
        if self.prices is not None:
            table["price"] = self.prices.mask(self.planner.cash)
            shares = whole_shares(table["trade_value"], value * table["holding"], table["price"])
            table["trade_shares"] = shares.where(shares.abs() < 1e18).astype("Int64")
        return table

    @property
    def sums(self) -> pd.DataFrame:
        """Each group and exposure before, after and in the benchmark, and its limits."""
        return reports.sums_frame(self.summary())

    def summary(self) -> dict[str, Any]:
        """Every figure, under the keys of `fbdev solve --json`."""
        solution, after = self.solution, self.weights.to_numpy()
        return {
            "date": self.planner.history.date(-1),
            "converged": self.converged,
            "iterations": int(solution.iterations),
            "gap": float(solution.gap),
            "out_of_reach": self.out_of_reach,
            **self._figures(),
            "weights": self.weights.to_dict(),
            "trades": self.trades["trade"].to_dict(),
            **self._orders(),
            **self.planner.describe_sums(self._row, self.holdings, after),
            "binding": self._binding(),
            "breaches": self.plan.breaches(after[self.plan.included]),
        }

    def report(self, everything: bool = False) -> str:
        """The largest trades, or every asset's, and the figures."""
        return reports.of_rebalance(self.summary(), self.trades, everything)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the largest trades, and save the picture if a path is given."""
        from fbdev.portfolio.desk import plots  # Matplotlib takes half a second to import.

        title = f"Trades on {self.planner.history.date(-1)}"
        return plots.of_trades(self.trades, self.planner.benchmark(self._row), title, path)

    def frontier(self, points: int = 50) -> Frontier:
        """The efficient frontier of this date's costs and limits, with yearly risks and returns."""
        plan, per_year = self.plan, self.planner.horizons_per_year
        found = frontier(plan.problem, points)

        def yearly(figures: Any) -> dict[str, Any]:
            gain = per_year * (figures["return"] + plan.cash_return)
            return {**figures, "risk": per_year**0.5 * figures["risk"], "return": gain}

        return replace(
            found,
            x=np.array([plan.weights(x) for x in found.x]),
            holdings=yearly(found.holdings),
            columns=yearly(found.columns),
            assets=self.planner.history.assets,
            period="a year",
        )

    @property
    def _row(self) -> int:
        return len(self.planner.history) - 1

    def _figures(self) -> dict[str, float]:
        """Shares of the portfolio; risk and return are yearly. `_before` is of the holdings."""
        plan, problem = self.plan, self.plan.problem
        x, per_year = self.weights.to_numpy()[plan.included], self.planner.horizons_per_year
        figures = {
            "turnover": float(problem.turnover(x)),
            "cost": float(problem.cost(x)),
            "objective": float(problem.objective(x)) - plan.cash_return,
        }

        def expected(weights: NDArray) -> float:
            gain = float(plan.expected_returns @ weights) + uninvested(weights) * plan.cash_return
            return per_year * gain

        for suffix, weights in (("", x), ("_before", self.holdings[plan.included])):
            variance = max(float(problem.variance(weights)), 0.0)
            figures[f"volatility{suffix}"] = math.sqrt(per_year * variance)
            figures[f"expected_return{suffix}"] = expected(weights)
            figures[f"cash{suffix}"] = uninvested(weights)
            figures[f"gross_exposure{suffix}"] = float(np.abs(weights).sum())
            if problem.scenarios is not None:
                figures[f"cvar{suffix}"] = float(problem.cvar(weights))
            if problem.benchmark is not None:
                figures[f"tracking_error{suffix}"] = per_year**0.5 * float(problem.risk(weights))
                figures[f"active_return{suffix}"] = expected(weights) - expected(problem.benchmark)
        if plan.risk_free is not None and figures["volatility"] > 0:
            gain = (problem.expected_returns - plan.risk_free) @ x - figures["cost"]
            figures["sharpe_ratio"] = per_year * (gain - problem.penalty(x)) / figures["volatility"]
        return figures

    def _orders(self) -> dict[str, Any]:
        """The trades in money and shares, and what rounding to whole shares leaves and breaks."""
        trades, value, orders = self.trades, self.planner.strategy.value, dict[str, Any]()
        if "trade_value" in trades:
            orders |= {"value": value, "trade_values": trades["trade_value"].to_dict()}
        if "trade_shares" in trades:
            priced = trades.dropna()
            left = priced["trade_value"] - (priced["trade_shares"] * priced["price"]).astype(float)
            filled = self.weights - left.reindex(trades.index, fill_value=0.0) / value
            orders["trade_shares"] = priced["trade_shares"].to_dict()
            orders["rounding_cash"] = float(left.sum())
            orders["rounding_breaches"] = broken_by_rounding(
                self.planner, self.plan, self.holdings, self.weights.to_numpy(), filled.to_numpy()
            )
        return orders

    def _binding(self) -> dict[str, Any]:
        """The multiplier of each limit that binds; by asset, for the limits that each asset has."""
        if not self.converged:
            return {}
        assets = self.planner.history.assets
        return {
            name: pd.Series(price, assets)[price != 0].to_dict() if np.ndim(price) else price
            for name, price in self.plan.binding(self.solution.multipliers).items()
        }
