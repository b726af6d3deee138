"""The weights with the greatest Sharpe ratio.

With the net return N over the risk-free rate and the volatility σ, they are also the answer at the
risk aversion γ = N/σ². N − γσ² is where the frontier's tangent meets the axis, and falls as γ
rises, so a search on γ finds its root.
"""

import math
from numbers import Real

import numpy as np

from fbdev.errors import InputError
from fbdev.method.request import Request
from fbdev.method.solution import Solution, Status
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import Outcome, joined
from fbdev.portfolio.model.feasibility import may_be_unbounded
from fbdev.portfolio.model.findings import Fault
from fbdev.portfolio.model.kernels.certificate import ITERATIONS
from fbdev.portfolio.model.kernels.data import VARIANCE
from fbdev.portfolio.model.result import report
from fbdev.portfolio.model.roots import falling_root
from fbdev.portfolio.problem import Portfolio
from fbdev.portfolio.tradeoff.aversions import (
    bare,
    net_return,
    request_of,
    require_portfolio,
    solve_at,
    typical,
)

SPAN = 1e-5, 1e10  # of the search, in typical risk aversions
RISKLESS = 1e-6  # of the riskiest asset's volatility
BOUNDLESS = 1e4  # times the book. Beyond it, rounding alone can break the budget.
TILT = 30  # tolerances. Where cash only scales the portfolio, this chooses the least cash.

_NO_RISK = Fault(
    Status.UNBOUNDED,
    "The Sharpe ratio has no maximum: it keeps rising as the risk falls to 0, towards cash or a "
    "riskless asset. Set the budget, or cap that asset.",
)
_NO_SIZE = Fault(
    Status.UNBOUNDED,
    "The Sharpe ratio has no maximum: it keeps rising as the positions grow. Add bounds or a cap.",
)


def max_sharpe(
    problem: Portfolio, risk_free: float = 0.0, tol: float = 1e-8, max_iterations: int = 10_000
) -> Solution:
    """Maximise ((r − risk_free)ᵀx − costs) / √(xᵀΛx), within all of the problem's limits.

    `risk_free` covers the same time as the expected returns. The costs are those of trading,
    borrowing and breaching soft limits. `risk_aversion`, `ridge` and `cvar_aversion` play no part.
    If no portfolio beats the risk-free rate, that raises `InputError`, or with errors="flag" is
    infeasible. The gap and the multipliers are in units of return.
    """
    require_portfolio(problem, "max_sharpe")
    if not (isinstance(risk_free, Real) and math.isfinite(risk_free)):
        raise InputError(f"risk_free must be one finite number, not {risk_free!r:.60}.")
    request, data = request_of(tol, max_iterations), problem.data
    outcomes = [
        Outcome.unsolved(data.take(b))
        if b in problem.faults
        else _Search(bare(problem, b), float(risk_free), request).best()
        for b in range(len(data.assets))
    ]
    return report(problem, joined(outcomes), request.tol)


class _EndedError(Exception):
    """The search cannot go on, for the reason that its last outcome gives."""


class _Search:
    def __init__(self, one: Portfolio, risk_free: float, request: Request) -> None:
        self.one, self.request, self.spent = one, request, 0
        data = one.data
        assets, risk = data.assets[0], data.risk[0]
        assets[terms.RETURNS] -= risk_free
        self.riskiest = (data.profile[0, VARIANCE] + assets[terms.SPECIFIC]).max()
        # The problem's risk is that of x − b. Taking γΛb off the returns makes it that of x.
        self.shift = risk @ assets[terms.BENCHMARK]
        if data.factored:
            self.shift = self.shift @ risk + assets[terms.SPECIFIC] * assets[terms.BENCHMARK]
        self.is_open = may_be_unbounded(data)
        self.outcomes: dict[float, Outcome] = {}
        self.last = Outcome.unsolved(data)

    def best(self) -> Outcome:
        middle = math.log(typical(self.one))
        span = middle + math.log(SPAN[0]), middle + math.log(SPAN[1])
        try:
            level = falling_root(self._intercept, middle, span, self.request.tol)
        except _EndedError:
            return self._ending(self.last.findings.get(0))
        self.last = self.outcomes[level]
        gain = net_return(self.one, self.last.weights[0])
        if level == span[0] and gain > 0 and self.is_open:
            return self._ending(_NO_SIZE)
        if level == span[0] or gain <= 0:
            return self._ending(_beaten(min(gain, 0.0)))
        return self._ending(_NO_RISK if level == span[1] else None)

    def _intercept(self, level: float) -> float:
        """N − γσ² over the mean of the two, at γ = exp(level)."""
        one, aversion, left = self.one.taken([0]), math.exp(level), self._passes_left()
        one.data.assets[0, terms.RETURNS] -= aversion * self.shift
        start = Start.after(self.last) if self.outcomes else None
        self.last = self.outcomes[level] = solve_at(one, [aversion], left, start)
        self.spent += self.last.iterations[0]
        if self.last.findings or not self.last.residual[0] <= self.request.tol:
            raise _EndedError
        (x,) = self.last.weights
        gain, variance = net_return(self.one, x), self.one.variance(x)
        huge = np.abs(x).sum() > BOUNDLESS * self.one.data.terms[0, terms.BOOK_SIZE]
        if self.is_open and huge and 0 < gain < aversion * variance:
            self.last = self.last._replace(findings={0: _NO_SIZE})
            raise _EndedError
        if not self.last.is_solved(self.request.tol)[0]:
            raise _EndedError
        if gain <= 0:
            return -2.0
        if variance <= RISKLESS**2 * self.riskiest:
            self.last = self.last._replace(findings={0: _NO_RISK})
            raise _EndedError
        intercept = 2 * (gain - aversion * variance) / (gain + aversion * variance)
        return intercept - TILT * self.request.tol * (not self.is_open)

    def _passes_left(self) -> Request:
        if self.spent >= self.request.max_iterations:
            self.last.residual[:] = 2 * self.request.tol
            raise _EndedError
        return self.request.limited(self.request.max_iterations - self.spent)

    def _ending(self, fault: Fault | None) -> Outcome:
        self.last.figures[:, ITERATIONS] = self.spent
        if fault is None:
            return self.last
        self.last.residual[:] = math.inf
        return self.last._replace(findings={0: fault})


def _beaten(gain: float) -> Fault:
    return Fault(
        Status.INFEASIBLE,
        "No portfolio beats the risk-free rate: within the limits, the best return after costs "
        + (f"is {-100 * gain:.4g}% below it." if gain else "only equals it."),
    )
