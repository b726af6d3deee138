"""CVaR beside Clarabel and PIQP, and a frontier beside cold solves: 431 stocks and 1,000 days.

Every time includes the set-up from arrays. The peers get the usual form with slack variables, and
their default tolerances. They have no impact cost, so the comparisons leave it out.
"""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import clarabel
import numpy as np
import piqp
from scipy import sparse

import fbdev
from benchmarks.timing import header, milliseconds, row
from benchmarks.workloads import history

DAYS, HORIZON, LEVEL, POINTS = 1000, 21, 0.95, 50
Terms = dict[str, Any]


def main() -> None:
    returns = history("sp431").drop(columns="USDOLLAR", errors="ignore").to_numpy()[-DAYS:]
    n = returns.shape[1]
    book = {
        "covariance": HORIZON * np.cov(returns.T),
        "expected_returns": 0.1 * HORIZON * returns.mean(0),
        "holdings": np.full(n, 1 / n),
        "risk_aversion": 5.0,
        "linear_cost": 5e-4,
        "upper": 0.05,
    }
    _cvar(book | {"scenarios": returns, "cvar_level": LEVEL})
    _frontier(book)


def _cvar(book: Terms) -> None:
    equal = fbdev.Portfolio(**book).cvar(book["holdings"])
    linear = {"risk_aversion": 0.0, "linear_cost": 0.0}
    cases = {
        "cost, alone": linear | {"cvar_aversion": 1.0},
        "cost, with variance and trading costs": {"cvar_aversion": 0.5},
        "cap, alone": linear | {"max_cvar": 0.75 * equal},
        "cap, with variance and trading costs": {"max_cvar": 0.65 * equal},
    }
    names = "Clarabel", "PIQP, sparse", "PIQP, dense"
    header("CVaR, in ms", "CVaR as a", "fbdev", "Passes", *names, "Lead", "Objective less theirs")
    for name, terms in cases.items():
        problem = fbdev.Portfolio(**(terms := book | terms))
        solution, ours = _best_of(3, partial(_cold, terms))
        assert solution.converged, solution.message
        form = _slack_form(terms)
        solvers = _clarabel, partial(_piqp, dense=False), partial(_piqp, dense=True)
        answers, times = zip(*(_best_of(1, partial(s, *form)) for s in solvers), strict=True)
        theirs = problem.objective(answers[np.argmin(times)][: len(solution.x)])
        error = f"{problem.objective(solution.x) - theirs:.0e}"
        figures = *map(milliseconds, times), f"{min(times) / ours:.1f}×", error
        row([name, milliseconds(ours), solution.iterations, *figures])


def _frontier(book: Terms) -> None:
    cases = {
        "no costs": {"linear_cost": 0.0},
        "linear costs": {},
        "impact too": {"impact_cost": 5e-3},
        "and a turnover cap": {"impact_cost": 5e-3, "max_turnover": 0.5},
    }
    columns = "Frontier", "Cold solve", "Cold solves", "The same, with the set-up in both"
    header(f"A frontier of {POINTS} points, in ms", "Mandate", *columns)
    for name, terms in cases.items():
        problem, setup = _best_of(5, partial(fbdev.Portfolio, **book | terms))
        found, whole = _best_of(5, partial(fbdev.frontier, problem, POINTS))
        assert len(found.x) == POINTS
        assert found.converged.all()
        points = [problem.replace(risk_aversion=each) for each in found.columns["risk_aversion"]]
        cold = median(_best_of(3, partial(fbdev.solve, point))[1] for point in points)
        ratios = whole / cold, (whole + setup) / (cold + setup)
        row([name, milliseconds(whole), milliseconds(cold), *(f"{r:.0f}" for r in ratios)])


def _cold(terms: Terms) -> fbdev.Solution:
    return fbdev.solve(fbdev.Portfolio(**terms))


def _best_of(runs: int, call: Callable[[], Any]) -> tuple[Any, float]:
    """The processor's time, which other work on the machine changes least."""
    times = []
    for _ in range(runs):
        start, result = time.process_time(), call()
        times.append(time.process_time() - start)
    return result, min(times)


def _slack_form(terms: Terms) -> tuple[Any, ...]:
    """P, q, the budget's row, G and h of Gz ≤ h, and bounds, for z = (x, ζ, excess, sales)."""
    S, held, cost = terms["scenarios"], terms["holdings"], terms["linear_cost"]
    (m, n), k = S.shape, len(held) if cost else 0
    cvar = np.r_[np.zeros(n), 1, np.full(m, 1 / (m * (1 - LEVEL))), np.zeros(k)]
    P = sparse.block_diag(
        [terms["risk_aversion"] * terms["covariance"], sparse.csc_array((1 + m + k,) * 2)], "csc"
    )
    P.eliminate_zeros()
    q = np.r_[cost - terms["expected_returns"], np.zeros(1 + m), np.full(k, 2 * cost)]
    q += terms.get("cvar_aversion", 0) * cvar
    G = [sparse.hstack([-S, -np.ones((m, 1)), -sparse.eye_array(m), sparse.csc_array((m, k))])]
    G.append(-sparse.eye_array(k, len(q)) - sparse.eye_array(k, len(q), k=n + 1 + m))
    h = np.r_[np.zeros(m), -held[:k]]
    if "max_cvar" in terms:
        G, h = [*G, sparse.csc_array(cvar[None])], np.r_[h, terms["max_cvar"]]
    budget = sparse.csc_array(1.0 * (np.arange(len(q)) < n)[None])
    lower = np.r_[np.zeros(n), -np.inf, np.zeros(m + k)]
    upper = np.r_[np.full(n, terms["upper"]), np.full(1 + m + k, np.inf)]
    return P, q, budget, sparse.vstack(G, "csc"), h, lower, upper


def _clarabel(P: Any, q: Any, budget: Any, G: Any, h: Any, lower: Any, upper: Any) -> np.ndarray:
    eye, floored, capped = sparse.eye_array(len(q)).tocsr(), lower > -np.inf, upper < np.inf
    A = sparse.csc_matrix(sparse.vstack([budget, G, -eye[floored], eye[capped]]))
    b, settings = np.r_[1, h, -lower[floored], upper[capped]], clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(b) - 1)]
    triangle = sparse.csc_matrix(sparse.triu(P))
    return np.array(clarabel.DefaultSolver(triangle, q, A, b, cones, settings).solve().x)


def _piqp(
    P: Any, q: Any, budget: Any, G: Any, h: Any, lower: Any, upper: Any, dense: bool
) -> np.ndarray:
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    P, budget, G = (M.toarray("F") if dense else sparse.csc_matrix(M) for M in (P, budget, G))
    solver.setup(P, q, budget, np.ones(1), G, np.full(len(h), -np.inf), h, lower, upper)
    solver.solve()
    return solver.result.x
