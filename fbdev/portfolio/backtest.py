"""Rebalancing through time, beside equal weights and the benchmark.

At the close of a row the strategy sees the returns up to that row, trades at that close and pays
its costs. The new weights then earn the next row's returns, and drift with them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio import default
from fbdev.portfolio.desk.account import Account, Track
from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.strategy import Plan, Planner, Strategy
from fbdev.portfolio.strategy.reach import least_risk, refuses_risk_cap


class Answer(Protocol):
    """What a backtest needs of a solution."""

    @property
    def x(self) -> Any: ...
    @property
    def converged(self) -> Any: ...
    @property
    def iterations(self) -> Any: ...


Solve = Callable[..., Answer]
"""Called as `solve(problem, warm_start=an earlier answer or None)`, on plain NumPy problems."""


@dataclass(frozen=True, eq=False)
class Backtest:
    """What happened.

    Attributes:
        solves: By date of rebalancing: `iterations`, the solver's `seconds`, and the names of the
            `binding` limits. `failure` is empty or says why the holdings were kept that day, and
            `out_of_reach` why the trades only went towards the limits.
        notes: What a reader of the figures should know: gaps, delistings and failures.
        benchmark: Held at its weights on every row, at no cost.
    """

    strategy: Track
    equal_weights: Track
    solves: pd.DataFrame
    notes: tuple[str, ...]
    benchmark: Track | None = None

    @property
    def failures(self) -> pd.Series:
        """Why each failed rebalancing failed, by date."""
        return self.solves["failure"][self.solves["failure"] != ""]

    @property
    def out_of_reach(self) -> pd.Series:
        """By date, why a rebalancing could only trade towards the limits."""
        return self.solves["out_of_reach"][self.solves["out_of_reach"] != ""]


def backtest(
    history: History,
    strategy: Strategy,
    solve: Solve | None = None,
    *,
    holdings: NDArray | None = None,
    start: int | None = None,
    every: int = 1,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Backtest:
    """Trade `strategy` and equal weights on the same dates, with the same costs.

    Args:
        solve: By default `fbdev.solve`.
        holdings: The weights at the start; by default equal weights.
        start: The row of the first trade; by default the last row of the first full window.
        every: The rows from one rebalancing to the next.
        progress: Wraps the loop over the rows, as `tqdm` does.
    """
    planner = Planner(history, strategy)
    rows = _trading_rows(history, strategy, start)
    if holdings is None:
        holdings = planner.equal_weights(rows.start)
    managed, equal = (Account(history, rows.start, holdings, planner.cash) for _ in range(2))
    manager = _Manager(planner, solve or default.solve)

    waiting = np.zeros(len(history.assets), bool)  # due to trade, once their market opens
    for row in progress(rows):
        for account in (managed, equal):
            account.sell_delisted()
        eligible = planner.eligible(row)
        tradable = eligible & history.quoted(row)
        waiting = eligible if (row - rows.start) % every == 0 else waiting & eligible
        if (waiting & tradable).any() or row == rows.start:
            waiting = waiting & ~tradable
            target = manager.decide(row, managed, tradable)
            spread = _spread(np.where(planner.cash, 0.0, equal.weights), tradable)
            for account, weights in ((managed, target), (equal, spread)):
                account.trade(weights, *planner.cost_rates(row, account.wealth), planner.sell_cost)
        for account in (managed, equal):
            account.borrow(planner.borrow_cost / strategy.horizon)
            account.advance()
        if managed.wealth == 0 or equal.wealth == 0:
            break

    notes = (*managed.notes(), *manager.notes())
    if managed.wealth == 0 or equal.wealth == 0:
        notes += (f"A portfolio lost everything on {history.date(row + 1)}; the test ends there.",)
    benchmark = _follow_benchmark(planner, range(rows.start, row + 1))
    return Backtest(managed.track(), equal.track(), manager.solves(), notes, benchmark)


def _follow_benchmark(planner: Planner, rows: range) -> Track | None:
    if (weights := planner.benchmark(rows.start)) is None:
        return None
    account = Account(planner.history, rows.start, weights, planner.cash)
    for row in rows:
        account.trade(np.asarray(planner.benchmark(row)), 0.0, 0.0)
        account.advance()
    return account.track()


def _trading_rows(history: History, strategy: Strategy, start: int | None) -> range:
    first = strategy.window - 1
    if start is not None and start < first:
        raise InputError(
            f"The first window of {strategy.window} rows is not full until {history.date(first)}: "
            "start later, or shorten the window."
        )
    rows = range(first if start is None else start, len(history) - 1)
    if len(rows) < 2:
        raise InputError(
            f"Too few rows: a backtest needs 2 returns after its first window of "
            f"{strategy.window} rows and after its start, and has {len(rows)}."
        )
    return rows


def _spread(weights: NDArray, tradable: Mask) -> NDArray:
    """Share equally among the tradable assets whatever the others leave."""
    return np.where(tradable, (1 - weights[~tradable].sum()) / tradable.sum(), weights)


@dataclass(frozen=True)
class _Attempt:
    row: int
    iterations: int = 0
    seconds: float = 0.0
    failure: str = ""
    out_of_reach: str = ""
    binding: tuple[str, ...] = ()


@dataclass(eq=False)
class _Manager:
    """Solves each day's problem from the last day's answer, and keeps a record."""

    planner: Planner
    solve: Solve
    attempts: list[_Attempt] = field(default_factory=list)
    last_answer: Answer | None = None
    last_included: Mask | None = None

    def decide(self, row: int, account: Account, tradable: Mask) -> NDArray:
        """The weights to trade to: the present ones, if no trustworthy answer is found."""
        try:
            return self._optimise(row, account, tradable)
        except InputError as error:
            # On the first day the settings are at fault. Later, a delisting or a closed market can
            # rule the limits out for a while, which should not cost the user the whole run.
            if not self.attempts:
                raise InputError(f"On {self.planner.history.date(row)}: {error}") from error
            self.attempts.append(_Attempt(row, failure=str(error)))
            return account.weights

    def _optimise(self, row: int, account: Account, tradable: Mask) -> NDArray:
        strategy = self.planner.strategy
        # If cash that must be invested counted against the cap, a delisting would use it all up.
        must_invest = strategy.cash is None and strategy.budget_range == (1, 1)
        cash = abs(1 - account.weights.sum()) if must_invest else 0.0
        plan = self.planner.plan(
            row,
            account.weights,
            tradable,
            growth=account.wealth,
            extra_turnover=cash,
            approach=True,
        )
        started = perf_counter()
        answer, out_of_reach = self._answer(plan)
        attempt = _Attempt(row, int(answer.iterations), perf_counter() - started)
        if not answer.converged:
            failure = f"Not converged in {answer.iterations} iterations."
            self.attempts.append(replace(attempt, failure=failure))
            return account.weights
        binding = tuple(plan.binding(getattr(answer, "multipliers", {})))
        self.attempts.append(replace(attempt, out_of_reach=out_of_reach, binding=binding))
        self.last_answer, self.last_included = answer, plan.included
        return plan.weights(answer.x)

    def _answer(self, plan: Plan) -> tuple[Answer, str]:
        """Only a solve shows that a risk cap is out of reach. The risk then falls all it can."""
        problem = plan.problem
        same_assets = self.last_included is not None and (plan.included == self.last_included).all()
        try:
            start = self.last_answer if same_assets else None
            return self.solve(problem, warm_start=start), plan.out_of_reach
        except InputError as error:
            if not refuses_risk_cap(error):
                raise
        per_year, first_day = self.planner.horizons_per_year, not self.attempts
        answer, reason = least_risk(problem, self.solve, per_year, strict=first_day)
        return answer, plan.out_of_reach or reason

    def solves(self) -> pd.DataFrame:
        table = pd.DataFrame([vars(attempt) for attempt in self.attempts])
        return table.set_axis(self.planner.history.dates[table.pop("row").to_numpy()])

    def notes(self) -> list[str]:
        notes, total = [], len(self.attempts)
        for cause, outcome in (
            ("failure", "failed and kept their holdings"),
            ("out_of_reach", "could not reach the limits, and traded towards them"),
        ):
            if hit := [attempt for attempt in self.attempts if getattr(attempt, cause)]:
                notes.append(
                    f"{len(hit)} of {total} rebalancings {outcome}. The first, on "
                    f"{self.planner.history.date(hit[0].row)}: {getattr(hit[0], cause)}"
                )
        return notes
