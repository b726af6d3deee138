"""One day's solve, which goes as far towards the limits as the caps on trading allow."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fbdev.portfolio.history import Mask
from fbdev.portfolio.model.feasibility import CvarCapError, RiskCapError
from fbdev.portfolio.strategy import Plan, Planner, Strategy
from fbdev.portfolio.strategy.reach import least_cvar, least_risk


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
class Decision:
    """A plan and its answer. `out_of_reach` is empty, or says why the limits are not met."""

    plan: Plan
    answer: Answer
    out_of_reach: str
    seconds: float


def towards_limits(
    planner: Planner,
    solve: Solve,
    row: int,
    holdings: NDArray,
    tradable: Mask,
    *,
    growth: float = 1.0,
    last: Decision | None = None,
    strict: bool = False,
) -> Decision:
    """Solve the problem of `row`, starting from the `last` decision.

    Only a solve shows that a risk cap is out of reach. The risk then falls all it can; but if
    `strict`, a cap that no amount of trading would meet raises `RiskCapError`. A cap on CVaR is
    treated alike.
    """
    free = free_turnover(planner.strategy, holdings)
    plan = planner.plan(row, holdings, tradable, growth=growth, extra_turnover=free, approach=True)
    start = last.answer if last and np.array_equal(plan.included, last.plan.included) else None
    started, reason = perf_counter(), ""
    try:
        answer = plan.solved(solve, warm_start=start)
    except RiskCapError:
        answer, reason = least_risk(plan.problem, solve, planner.horizons_per_year, strict=strict)
    except CvarCapError as error:
        answer, reason = least_cvar(plan.problem, solve, strict=strict), str(error)
    return Decision(plan, answer, plan.out_of_reach or reason, perf_counter() - started)


def free_turnover(strategy: Strategy, holdings: NDArray) -> float:
    """Cash that must be invested. If it counted against the cap, a delisting would use that up."""
    must_invest = strategy.cash is None and strategy.budget_range == (1, 1)
    return float(abs(1 - holdings.sum())) if must_invest else 0.0
