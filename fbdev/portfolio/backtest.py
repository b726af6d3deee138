"""Rebalancing through time, beside equal weights and the benchmark.

At the close of a row the strategy sees the returns up to that row, trades at that close and pays
its costs. The new weights then earn the next row's returns, and drift with them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev import default
from fbdev.errors import InputError
from fbdev.portfolio.desk.account import Account, Track
from fbdev.portfolio.desk.decision import Decision, Solve, towards_limits
from fbdev.portfolio.desk.record import Backtest
from fbdev.portfolio.desk.schedule import Every, When, trading_rows
from fbdev.portfolio.desk.setup import prepare
from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.strategy import Planner, Strategy
from fbdev.portfolio.strategy.forecasts import forecast_doubts
from fbdev.support.doubts import warn


def backtest(
    history: History | pd.DataFrame,
    strategy: Strategy | None = None,
    solve: Solve | None = None,
    *,
    holdings: Any = None,
    start: When = None,
    every: Every = 1,
    risk_free: float | None = None,
    progress: Callable[[range], Iterable[int]] = iter,
    **settings: Any,
) -> Backtest:
    """Trade a strategy and equal weights on the same dates, as `fbdev backtest` does.

    Args:
        history: Returns, with a row for each date and a column for each asset; or a `History`.
        strategy: Settings to start from. Without one, the window and the horizon suit the dates,
            and a column of cash is recognised.
        solve: By default `fbdev.solve`.
        holdings: The weights at the start, by asset; 0 is all cash. By default equal weights.
        start: The date or row of the first trade; by default the first after a full window.
        every: The rows from one rebalancing to the next, a calendar of pandas such as "ME" for
            month ends, or a list of dates.
        risk_free: The yearly rate that the Sharpe ratio subtracts; by default the strategy's, or 0.
        progress: Wraps the loop over the rows, as `tqdm` does.
        **settings: Any field of `Strategy`; `forecasts`, `volumes`, `volatilities` and
            `periods_per_year`, as in `History.from_frames`; and `risk_period`.
    """
    notes: list[str] = []
    settings |= {} if risk_free is None else {"risk_free": risk_free}
    planner = prepare(history, strategy, settings, notes.append, backtest=True, start=start)
    history, strategy = planner.history, planner.strategy
    rows, due = trading_rows(history, strategy.window, start, every)
    warn(forecast_doubts(planner, [row for row in rows if due[row]]))
    holdings = planner.holdings(holdings, rows.start)
    managed, equal = (Account(history, rows.start, holdings, planner.cash) for _ in range(2))
    manager = _Manager(planner, solve or default.solve)

    waiting = np.zeros(len(history.assets), bool)  # due to trade, once their market opens
    for row in progress(rows):
        for account in (managed, equal):
            account.sell_delisted()
        eligible = planner.eligible(row)
        tradable = eligible & history.quoted(row)
        waiting = eligible if due[row] else waiting & eligible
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

    notes += [*managed.notes(), *manager.notes()]
    if managed.wealth == 0 or equal.wealth == 0:
        notes.append(
            f"A portfolio lost everything on {history.date(row + 1)}; the test ends there."
        )
    benchmark = _follow_benchmark(planner, range(rows.start, row + 1))
    paths = managed.track(), equal.track(), manager.solves()
    return Backtest(*paths, tuple(notes), benchmark, planner, holdings, strategy.risk_free)


def _follow_benchmark(planner: Planner, rows: range) -> Track | None:
    if (weights := planner.benchmark(rows.start)) is None:
        return None
    account = Account(planner.history, rows.start, weights, planner.cash)
    for row in rows:
        account.trade(np.asarray(planner.benchmark(row)), 0.0, 0.0)
        account.advance()
    return account.track()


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
    breaches: dict[str, float] = field(default_factory=dict)


@dataclass(eq=False)
class _Manager:
    """Solves each day's problem from the last day's answer, and keeps a record."""

    planner: Planner
    solve: Solve
    attempts: list[_Attempt] = field(default_factory=list)
    last: Decision | None = None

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
        decision = towards_limits(
            self.planner,
            self.solve,
            row,
            account.weights,
            tradable,
            growth=account.wealth,
            last=self.last,
            strict=not self.attempts,
        )
        plan, answer = decision.plan, decision.answer
        attempt = _Attempt(row, int(answer.iterations), decision.seconds)
        if not answer.converged:
            failure = f"Not converged in {answer.iterations} iterations."
            self.attempts.append(replace(attempt, failure=failure))
            return account.weights
        binding = tuple(plan.binding(getattr(answer, "multipliers", {})))
        attempt = replace(attempt, breaches=plan.breaches(answer.x))
        self.attempts.append(replace(attempt, out_of_reach=decision.out_of_reach, binding=binding))
        self.last = decision
        return plan.weights(answer.x)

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
