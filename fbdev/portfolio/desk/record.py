"""What happened in a backtest."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import NDArray

from fbdev.portfolio.desk import reports
from fbdev.portfolio.desk.account import Track
from fbdev.portfolio.desk.assumptions import assumptions
from fbdev.portfolio.files.screening import show_date
from fbdev.portfolio.files.sources import FilePath
from fbdev.portfolio.strategy import Planner

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """A strategy's past, beside equal weights. Printing it gives the report of `fbdev backtest`.

    Attributes:
        solves: By date of rebalancing: `iterations`, the solver's `seconds`, and the names of the
            `binding` limits, and the soft limits' `breaches`. `failure` is empty or says why the
            holdings were kept that day, and `out_of_reach` why the trades only went towards the
            limits.
        notes: What a reader of the figures should know: gaps, delistings and failures.
        benchmark: Held at its weights on every row, at no cost.
        holdings: The weights before the first trade.
        risk_free: The yearly rate that the Sharpe ratio subtracts.
    """

    strategy: Track
    equal_weights: Track
    solves: pd.DataFrame
    notes: tuple[str, ...]
    benchmark: Track | None
    planner: Planner
    holdings: NDArray
    risk_free: float

    def __repr__(self) -> str:
        return reports.page(assumptions(self.planner), self.report(), self.notes)

    @property
    def failures(self) -> pd.Series:
        """Why each failed rebalancing failed, by date."""
        return self.solves["failure"][self.solves["failure"] != ""]

    @property
    def out_of_reach(self) -> pd.Series:
        """By date, why a rebalancing could only trade towards the limits."""
        return self.solves["out_of_reach"][self.solves["out_of_reach"] != ""]

    @property
    def weights(self) -> pd.DataFrame:
        """The strategy's at each close but the last, after trading."""
        return self.strategy.weights

    @property
    def performance(self) -> pd.DataFrame:
        """A row for each figure, and a column for the strategy, equal weights and any benchmark."""
        columns = {}
        for name, track in self._tracks.items():
            columns[name] = asdict(track.performance(self.risk_free))
            if self.benchmark is not None:
                columns[name]["active_return"] = track.active_return(self.benchmark)
        return pd.DataFrame(columns)

    @property
    def daily(self) -> pd.DataFrame:
        """Each date's wealth, turnover, cost, cash and gross exposure, and how its solve went."""
        invested = self.weights.loc[:, ~self.planner.cash]
        columns = {
            "wealth": self.strategy.wealth,
            "equal_weights_wealth": self.equal_weights.wealth,
            "turnover": self.strategy.turnover,
            "cost": self.strategy.cost,
            "iterations": self.solves["iterations"].astype("Int64"),
            "failure": self.solves["failure"],
            "out_of_reach": self.solves["out_of_reach"],
            "cash": (1 - invested.sum(axis=1)).round(12) + 0.0,
            "gross_exposure": invested.abs().sum(axis=1),
        }
        if self.benchmark is not None:
            columns["benchmark_wealth"] = self.benchmark.wealth
            columns["active_return"] = self.strategy.active_returns(self.benchmark)
        return pd.DataFrame(columns, self.strategy.wealth.index).rename_axis("date")

    @property
    def sums(self) -> pd.DataFrame:
        """Each group and exposure at the start, at the end and in the benchmark, and its limits."""
        return reports.sums_frame(self.summary())

    def summary(self) -> dict[str, Any]:
        """Every figure, under the keys of `fbdev backtest --json`."""
        dates, daily, last = self.strategy.wealth.index, self.daily, self.weights.iloc[-1]
        figures: dict[str, Any] = self.performance.to_dict()
        if self.benchmark is not None:
            error, ratio = self.strategy.against(self.benchmark)
            figures |= {"tracking_error": error, "information_ratio": ratio}
            figures["active_return"] = figures["strategy"]["active_return"]
        binding = Counter(name for names in self.solves["binding"] for name in names)
        row = self.planner.history.dates.get_loc(dates[-2])
        return {
            "start": show_date(dates[0]),
            "end": show_date(dates[-1]),
            "converged": self.failures.empty,
            "rebalancings": len(self.solves),
            "iterations": int(self.solves["iterations"].sum()),
            "solver_seconds": float(self.solves["seconds"].sum()),
            "failures": self.failures.rename(show_date).to_dict(),
            "out_of_reach": self.out_of_reach.rename(show_date).to_dict(),
            **figures,
            "mean_cash": float(daily["cash"].mean()),
            "mean_gross_exposure": float(daily["gross_exposure"].mean()),
            "weights": last.to_dict(),
            **self.planner.describe_sums(row, self.holdings, last.to_numpy()),
            "binding": dict(binding.most_common()),
            "breaches": pd.DataFrame(list(self.solves["breaches"])).max().to_dict(),
        }

    def report(self) -> str:
        """The figures, in words."""
        return reports.of_backtest(self.summary())

    def plot(self, path: FilePath | None = None, title: str = "Backtest") -> "Figure":
        """Draw wealth, drawdown, any active return and the weights; and save it if given a path."""
        from fbdev.portfolio.desk import plots  # Matplotlib takes half a second to import.

        return plots.of_backtest(self._tracks, title, path)

    @property
    def _tracks(self) -> dict[str, Track]:
        tracks = {"strategy": self.strategy, "equal_weights": self.equal_weights}
        return tracks if self.benchmark is None else tracks | {"benchmark": self.benchmark}
