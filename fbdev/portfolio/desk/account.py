"""The bookkeeping of a backtest: holdings that trade and drift, and how they performed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.model.terms import trading_cost
from fbdev.portfolio.strategy.sums import swept


@dataclass(frozen=True)
class Performance:
    """Figures after costs. All are per year, except the drawdown.

    Attributes:
        annual_return: The compound growth rate.
        sharpe_ratio: Mean excess return over volatility; NaN if the returns never vary.
        max_drawdown: The largest fall from an earlier peak, as a share of that peak.
        turnover: Purchases plus sales, as a share of the portfolio.
    """

    annual_return: float
    volatility: float
    sharpe_ratio: float
    max_drawdown: float
    turnover: float
    cost: float


@dataclass(frozen=True, eq=False)
class Track:
    """An account's path. Its first date is that of the first trade.

    Attributes:
        wealth: At each close, before trading, starting from 1.
        weights: At each close but the last, after trading; so are `turnover` and `cost`.
    """

    wealth: pd.Series
    weights: pd.DataFrame
    turnover: pd.Series
    cost: pd.Series
    periods_per_year: float

    @property
    def drawdown(self) -> pd.Series:
        """How far wealth lies below its highest earlier level, as a share of that level."""
        return 1 - self.wealth / self.wealth.cummax()

    def performance(self, risk_free: float = 0.0) -> Performance:
        """Summarise the path. `risk_free` is the yearly rate that the Sharpe ratio subtracts."""
        wealth, periods = self.wealth.to_numpy(), self.periods_per_year
        returns = wealth[1:] / wealth[:-1] - 1
        years = len(returns) / periods
        volatility = float(returns.std(ddof=1) * np.sqrt(periods)) if len(returns) > 1 else np.nan
        excess = float(returns.mean() * periods - risk_free)
        return Performance(
            annual_return=float(wealth[-1] ** (1 / years) - 1),
            volatility=volatility,
            sharpe_ratio=excess / volatility if volatility > 1e-12 else np.nan,
            max_drawdown=float(self.drawdown.max()),
            turnover=float(self.turnover.sum() / years),
            cost=float(self.cost.sum() / years),
        )

    def active_returns(self, benchmark: "Track") -> pd.Series:
        """Each row's return less the benchmark's."""
        return (self.wealth.pct_change() - benchmark.wealth.pct_change()).iloc[1:]

    def active_return(self, benchmark: "Track") -> float:
        """Their mean, per year."""
        return float(self.active_returns(benchmark).mean() * self.periods_per_year)

    def against(self, benchmark: "Track") -> tuple[float, float]:
        """The tracking error and the information ratio, both per year.

        The first is the volatility of the difference in returns; the second, its mean over that.
        """
        error = float(self.active_returns(benchmark).std(ddof=1) * np.sqrt(self.periods_per_year))
        return error, self.active_return(benchmark) / error if error > 1e-12 else np.nan


class Account:
    """Weights and wealth at the close of one row.

    What is not invested goes to the asset that `cash` marks, and without one earns nothing.
    """

    def __init__(
        self, history: History, row: int, weights: NDArray, cash: Mask | None = None
    ) -> None:
        self._cash = np.zeros(len(weights), bool) if cash is None else cash
        self.weights = self._swept(np.array(weights, dtype=float))
        self.wealth = 1.0
        self._history, self._start, self._row = history, row, row
        rows = len(history) - row
        self._wealth_path = np.ones(rows)
        self._weight_path = np.zeros((rows, len(weights)))
        self._turnover, self._cost = np.zeros(rows), np.zeros(rows)
        self._gaps_while_held = np.zeros(len(weights), dtype=int)
        self._sales: list[str] = []
        self._proceeds = np.zeros(len(weights))  # of assets that were sold at a stale price

    def trade(
        self,
        target: NDArray,
        linear_cost: NDArray | float,
        impact_cost: NDArray | float,
        sell_cost: NDArray | None = None,
    ) -> None:
        """Move to the target weights, and pay for it out of wealth."""
        sell = linear_cost if sell_cost is None else sell_cost
        self._pay(trading_cost(target, self.weights, linear_cost, sell, impact_cost, 0.0))
        self._turnover[self._row - self._start] += np.abs(target - self.weights)[~self._cash].sum()
        self.weights = self._swept(target)

    def borrow(self, fee: NDArray) -> None:
        """Pay for holding the short positions until the next row."""
        self._pay(trading_cost(self.weights, self.weights, 0.0, 0.0, 0.0, fee))

    def _pay(self, costs: NDArray) -> None:
        step = self._row - self._start
        self._cost[step] += costs[~self._cash].sum()
        self.wealth = self._wealth_path[step] * max(0.0, 1 - self._cost[step])

    def _swept(self, weights: NDArray) -> NDArray:
        return swept(weights, self._cash)

    def sell_delisted(self) -> None:
        """Turn into cash, at its last price, whatever has stopped reporting returns."""
        delisted = (self.weights != 0) & ~self._history.listed(self._row) & ~self._cash
        for asset in np.flatnonzero(delisted):
            self._sales.append(
                f"{self._history.assets[asset]} has no recent return on "
                f"{self._history.date(self._row)}: its weight of {self.weights[asset]:.2%} "
                "became cash at its last price."
            )
        self._proceeds += delisted * self.weights * self.wealth
        self.weights = self._swept(np.where(delisted, 0.0, self.weights))

    def advance(self) -> None:
        """Earn the next row's returns. An asset without one stays at its last price."""
        self._weight_path[self._row - self._start] = self.weights
        self._row += 1
        quoted = self._history.quoted(self._row)
        self._gaps_while_held += ~quoted & (self.weights != 0) & ~self._cash
        gains = np.where(quoted, self.weights * self._history.returns[self._row], 0.0)
        growth = max(0.0, 1 + gains.sum() + self._settle(quoted))
        self.weights = (
            self._swept((self.weights + gains) / growth) if growth else np.zeros_like(gains)
        )
        self.wealth *= growth
        self._wealth_path[self._row - self._start] = self.wealth

    def _settle(self, quoted: Mask) -> float:
        """The gain, as a share of wealth, on sold assets that turn out only to have been halted."""
        resumed = quoted & (self._proceeds != 0)
        if not (self._history.spans_gaps and self.wealth and resumed.any()):
            return 0.0
        moves = self._history.returns[self._row, resumed]
        for asset, move in zip(self._history.assets[resumed], moves, strict=True):
            self._sales.append(
                f"{asset} has a price again on {self._history.date(self._row)}: its sale was "
                f"corrected by {move:+.2%}."
            )
        gain = self._proceeds[resumed] @ moves / self.wealth
        self._proceeds[resumed] = 0
        return gain

    def track(self) -> Track:
        """The path so far."""
        dates = self._history.dates[self._start : self._row + 1]
        steps = len(dates) - 1
        return Track(
            wealth=pd.Series(self._wealth_path[: steps + 1], dates),
            weights=pd.DataFrame(self._weight_path[:steps], dates[:-1], self._history.assets),
            turnover=pd.Series(self._turnover[:steps], dates[:-1]),
            cost=pd.Series(self._cost[:steps], dates[:-1]),
            periods_per_year=self._history.periods_per_year,
        )

    def notes(self) -> list[str]:
        """Every place where a missing return was bridged by an assumption."""
        gaps = self._gaps_while_held
        if not gaps.any():
            return list(self._sales)
        bridged = (
            f"A held asset had no return, and stayed at its last price, {gaps.sum()} time(s); "
            f"most often {self._history.assets[gaps.argmax()]} ({gaps.max()})."
        )
        return [bridged, *self._sales]
