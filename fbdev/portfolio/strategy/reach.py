"""Problems that trade towards limits which the caps on trading put out of reach."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.model.feasibility import RiskCapError, linear_program
from fbdev.portfolio.model.kernels.costs import all_bounds
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.terms import HOLDINGS, MAX_LEVERAGE
from fbdev.portfolio.problem import Portfolio

BUDGET_FIRST = 100  # how much more a missed budget counts than another missed limit
ROOM = 1e-9  # beyond the linear program's tolerance, so that its answer meets the widened limits
_COSTS = "linear_cost", "sell_cost", "impact_cost", "borrow_cost"
_NO_AIMS = dict.fromkeys(
    ("expected_returns", "risk_aversion", "ridge", "cvar_aversion", *_COSTS), 0.0
)


def nearest_problem(terms: dict[str, Any]) -> Portfolio:
    """The problem, with each limit widened to hold the reachable weights that miss them least.

    The objective then chooses among such weights: what to buy, say, for a sale that is forced.
    Limits that no amount of trading would meet raise `InputError`.
    """
    uncapped: dict[str, Any] = {"max_turnover": None, "max_trade": None}
    free = Portfolio(**terms | uncapped)
    data, turnover, trade = free.data, terms["max_turnover"], terms["max_trade"]
    x = _least_violation(
        data,
        np.inf if turnover is None else max(0.0, turnover - ROOM),
        np.inf if trade is None else trade,
    )
    sums, (low, high) = data.rows[0] @ x, data.limits[0].T
    # Rounding alone must not turn an equality into a range.
    low, high = np.where(sums < low - 1e-13, sums, low), np.where(sums > high + 1e-13, sums, high)
    limits = tuple(
        limit if limit.penalty is not None else replace(limit, lower=low[row], upper=high[row])
        for row, limit in enumerate(free.limits, 1)
    )
    return free.replace(
        lower=np.minimum(free.lower, x),
        upper=np.maximum(free.upper, x),
        budget=float(low[0]) if low[0] == high[0] else (low[0], high[0]),
        groups=limits[: len(free.groups)],
        exposures=limits[len(free.groups) :],
        max_leverage=None if free.max_leverage is None else max(free.max_leverage, abs(x).sum()),
        max_turnover=turnover,
        max_trade=trade,
    )


def least_risk(
    problem: Portfolio, solve: Callable[..., Any], horizons_per_year: float, *, strict: bool
) -> tuple[Any, str]:
    """For a risk cap that a solve refused: the safest answer within reach, and a message.

    If `strict`, a cap that no amount of trading would meet raises `RiskCapError`. Messages give
    yearly risk.
    """
    safest = _only(problem, risk_aversion=1.0, max_risk=None)

    def verdict(answer: Any, within: str) -> str:
        cap, least = (
            horizons_per_year**0.5 * r for r in (problem.max_risk, problem.risk(answer.x))
        )
        return (
            f"max_risk = {100 * cap:.4g}% a year cannot be met: within {within}, the least "
            f"possible risk is {100 * least:.4g}%."
        )

    if strict:
        free = solve(safest.replace(max_turnover=None, max_trade=None), warm_start=None)
        if problem.risk(free.x) > problem.max_risk:
            raise RiskCapError(verdict(free, "the other limits"))
    answer = solve(safest, warm_start=None)
    capped = problem.max_turnover is not None or problem.max_trade is not None
    return answer, verdict(answer, "the caps on trading" if capped else "the other limits")


def least_cvar(problem: Portfolio, solve: Callable[..., Any], *, strict: bool) -> Any:
    """Likewise for a cap on CVaR: the answer with the least."""
    if strict:
        solve(_only(problem, cvar_aversion=1.0, max_turnover=None, max_trade=None), warm_start=None)
    return solve(_only(problem, cvar_aversion=1.0, max_cvar=None), warm_start=None)


def least_turnover(problem: Portfolio, solve: Callable[..., Any]) -> float | None:
    """The turnover that the other limits need, a risk cap included; None if it is not found."""
    trading = {"linear_cost": 1e-3, "sell_cost": None, "max_turnover": None}
    answer = solve(_only(problem, **trading), warm_start=None)
    return float(problem.turnover(answer.x)) if answer.converged else None


def _only(problem: Portfolio, **changes: Any) -> Portfolio:
    """The problem's hard limits, with no objective but what these changes give it."""
    hard = {
        kind: [limit for limit in getattr(problem, kind) if limit.penalty is None]
        for kind in ("groups", "exposures")
    }
    return problem.replace(**_NO_AIMS | hard | changes)


def _least_violation(data: Data, max_turnover: float, max_trade: Any) -> NDArray:
    """The weights within the caps that miss the limits by least in all, and none by more than now.

    The variables are purchases, sales, a bound on each short position, and how far each limit is
    missed from below and from above. A bound on one weight is a row like the others.
    """
    from scipy import sparse

    held, (low, high) = data.assets[0, HOLDINGS], all_bounds(data.assets)
    n, eye = len(held), sparse.eye_array(len(held))
    widths = np.abs(data.rows[0]).max(1, keepdims=True).clip(1e-300)
    A = sparse.vstack([sparse.csr_array(data.rows[0] / widths), eye])
    room = np.vstack([data.limits[0] / widths, np.c_[low[0], high[0]]]) - (A @ held)[:, None]
    spare, ones = data.terms[0, MAX_LEVERAGE] - held.sum(), np.ones((1, n))
    missed, count = sparse.eye_array(len(room)), len(room)
    matrix = sparse.block_array(
        [
            [A, -A, None, missed, -missed, None],
            [ones, ones, None, None, None, None],
            [eye, -eye, eye, None, None, None],
            [ones, -ones, 2 * ones, None, None, -np.ones((1, 1))],  # Σ|x| = Σx + 2·Σshort
        ]
    )
    ranges = np.vstack(
        [room, [-np.inf, max_turnover], np.c_[-held, np.full(n, np.inf)], [-np.inf, spare]]
    )
    excess = np.abs(held).sum() - data.terms[0, MAX_LEVERAGE]
    trades = np.broadcast_to(max_trade, n)
    most = np.r_[trades, trades, np.full(n, np.inf), room[:, 0], -room[:, 1], excess].clip(0)
    weights = np.r_[BUDGET_FIRST, np.ones(count - 1)]
    cost = np.r_[np.zeros(3 * n), weights, weights, 1]
    result, _ = linear_program(cost, matrix, ranges, [(0, each) for each in most])
    if not result.success:
        raise InputError(f"No way towards the limits was found: {result.message}")
    return held + (result.x[:n] - result.x[n : 2 * n]).clip(-trades, trades)
