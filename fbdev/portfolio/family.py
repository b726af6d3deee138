"""The paper's two cases and the market workload, as a family to train and evaluate on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fbdev.default import solve
from fbdev.errors import InputError
from fbdev.families import Cases, Instances, Split
from fbdev.portfolio.generated.markets import TimeSplit, generate_returns, listed, read_history
from fbdev.portfolio.problem import Portfolio
from fbdev.support.checks import require

LATER = 20  # the rows from Case 1's window to Case 2's
HORIZON = 21  # days


@dataclass(frozen=True)
class Rebalancing:
    """Case 1 starts from fresh holdings. Case 2 starts from Case 1's solution, 20 rows later.

    workload: "paper" takes Λ = AᵀA of the centred window, not divided by the days, its mean
        as r, and random holdings. "market" takes a month's covariance, a tenth of a month's
        mean return, and equal holdings.
    path: a file of returns or prices, read with `reader`, without the columns in `drop`.
        None generates markets.
    assets: how many, or a range from which each batch draws its size. None is all of a file's,
        or 53.
    days: the rows in a window; likewise a number or a range.
    first_rows: where a file's test windows start. None draws them from its last fifth.
    stress: a range. Each instance's covariance is multiplied by a number from it, which teaches
        a network the spectra of large or turbulent markets at the price of small ones.
    """

    workload: str = "paper"
    path: str | None = None
    assets: int | Sequence[int] | None = None
    days: int | Sequence[int] = 200
    first_rows: Sequence[int] | None = None
    stress: Sequence[float] | None = None
    risk_aversion: float = 1.0
    ridge: float = 6.0
    linear_cost: float = 1e-3
    impact_cost: float = 1e-3
    drop: Sequence[str] = ()
    reader: dict[str, str] | None = None

    def __post_init__(self) -> None:
        if self.workload not in ("paper", "market"):
            raise InputError(f"data.workload must be 'paper' or 'market', not {self.workload!r}.")
        for name in ("assets", "days"):
            for value in listed(getattr(self, name)):
                require(f"data.{name}", value, int, 2)
        if len(listed(self.stress)) not in (0, 2):
            raise InputError(f"data.stress must be a range, such as [1, 10], not {self.stress}.")
        for factor in listed(self.stress):
            require("data.stress", factor, float, 1e-3, 1e3)
        for row in listed(self.first_rows):
            require("data.first_rows", row, int, 0)
        for name in ("risk_aversion", "ridge", "linear_cost", "impact_cost"):
            require(f"data.{name}", getattr(self, name), float, 0)

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        """Both cases, half each."""
        cases = self._both_cases(self._windows((size + 1) // 2, rng, split), rng)
        *arrays, solutions = (np.concatenate(pair)[:size] for pair in zip(*cases, strict=True))
        return Instances(self.portfolio(*arrays), solutions)

    def cases(self, size: int, rng: np.random.Generator, split: Split) -> Cases:
        """`size` instances of each case, in batches small enough to trace."""
        rows = listed(self.first_rows) if self.path and split == "test" else []
        if rows and self.workload == "market":
            size = len(rows)  # Its holdings are not random, so a window is one instance.
        family = self
        if self.history and split == "validation" and not self.history.rows(split):
            # Baselines for a short file are tuned on generated markets, never on its test rows.
            family = replace(self, path=None, assets=self.assets or self.history.returns.shape[1])
        cases: dict[str, list[Instances]] = {"Case 1": [], "Case 2": []}
        for first in range(0, size, 10):
            count = min(10, size - first)
            starts = [rows[(first + i) % len(rows)] for i in range(count)] if rows else None
            pair = self._both_cases(family._windows(count, rng, split, starts), rng)
            for batches, (*arrays, solutions) in zip(cases.values(), pair, strict=True):
                batches.append(Instances(self.portfolio(*arrays), solutions))
        return cases

    def portfolio(self, covariance: np.ndarray, returns: np.ndarray, held: np.ndarray) -> Portfolio:
        costs = (self.linear_cost, self.impact_cost)
        return Portfolio(covariance, returns, held, self.risk_aversion, self.ridge, *costs)

    @cached_property
    def history(self) -> TimeSplit | None:
        if self.path is None:
            return None
        return read_history(self.path, self.reader, self.drop, max(listed(self.days)) + LATER)

    def _windows(
        self, count: int, rng: np.random.Generator, split: Split, starts: list[int] | None = None
    ) -> np.ndarray:
        assets, span = (
            _draw(self.assets, rng) if self.assets else None,
            _draw(self.days, rng) + LATER,
        )
        if self.history is None:
            return np.stack([generate_returns(span, assets or 53, rng) for _ in range(count)])
        starts = starts or self.history.starts(count, rng, split)
        return self.history.windows(starts, assets, rng)[:, :span]

    def _both_cases(self, windows: np.ndarray, rng: np.random.Generator) -> list[list[np.ndarray]]:
        """For each case: the covariances, the expected returns, the holdings and the solutions."""
        count, _, assets = windows.shape
        paper = self.workload == "paper"
        held = (
            _on_simplex(rng.random((count, assets)))
            if paper
            else np.full((count, assets), 1 / assets)
        )
        stress = np.ones((count, 1, 1))
        if self.stress:
            low, high = np.log(sorted(self.stress))
            stress = np.exp(rng.uniform(low, high, stress.shape))
        cases = []
        for window in (windows[:, :-LATER], windows[:, LATER:]):
            mean = window.mean(1)
            centred = window - mean[:, None]
            covariance = stress * (centred.mT @ centred)
            if not paper:
                covariance, mean = HORIZON / window.shape[1] * covariance, 0.1 * HORIZON * mean
            solution = solve(self.portfolio(covariance, mean, held), 1e-12)
            if solution.residual.max() > 1e-10:
                raise InputError(f"No reference solution was found. {solution.message}")
            cases.append([covariance, mean, held, solution.x])
            held = solution.x
        return cases


def _draw(sizes: int | Sequence[int], rng: np.random.Generator) -> int:
    """Log-uniform over a range, so that small and large sizes count alike."""
    logs = np.log(listed(sizes))
    return round(np.exp(rng.uniform(logs.min(), logs.max()) if len(logs) > 1 else logs[0]))


def _on_simplex(points: np.ndarray) -> np.ndarray:
    shifts = (np.sort(points)[:, ::-1].cumsum(1) - 1) / np.arange(1, points.shape[1] + 1)
    return (points - shifts.max(1, keepdims=True)).clip(0)
