"""Soft limits, CVaR, the Sharpe ratio and the frontier, against CVXPY on generated mandates.

    python -m benchmarks.extras_agreement [count] [first seed] [kind…]

Each check returns what was found, which starts with "agree" unless something is wrong.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np

import fbdev
from tests.portfolio import random_mandates as mandates
from tests.portfolio.random_mandates import objective, oracle, violations

ONLY_COSTS = {"risk_aversion": 0.0, "ridge": 0.0, "cvar_aversion": 0.0}


def any_mandate(seed: int) -> dict:
    """Half are plain, and the others have soft limits or CVaR."""
    kinds = mandates.random_mandate, mandates.with_soft_limits, mandates.with_cvar
    return kinds[max(seed % 4 - 1, 0)](seed)


def _richer(terms: dict) -> dict:
    """With a drift, or else nothing would beat the risk-free rate in half of them."""
    return terms | {"expected_returns": terms["expected_returns"] + 0.01}


def check_solve(terms: dict) -> str:
    problem = fbdev.Portfolio(**terms, errors="flag")
    solution, (status, exact) = fbdev.solve(problem), oracle(terms)
    if solution.status != status.replace("optimal", "solved"):
        return f"{solution.status} where Clarabel says {status}"
    if status != "optimal":
        return f"agree: {status}"
    value, best = objective(terms, solution.x), objective(terms, exact)
    # Clarabel's point can be slightly infeasible, and so slightly below the optimum.
    doubt = 1e-10 * max(1, abs(best)) + 10 * max(violations(terms, exact).values())
    reported = [solution.breaches[s.name] - by for s, by in mandates.breaches(terms, solution.x)]
    faults = {
        "another objective": abs(value - best) > 1e-8 + 1e-7 * abs(best) + doubt,
        "a limit is missed": not _is_feasible(terms, solution.x),
        "the gap is too small": value - best > solution.gap + doubt,
        "objective() is wrong": not np.isclose(problem.objective(solution.x), value, 1e-10, 1e-12),
        "a breach is wrong": not np.allclose(reported, 0, atol=1e-8),
    }
    return next((name for name, found in faults.items() if found), "agree: solved")


def check_sharpe(terms: dict, risk_free: float = 1e-3) -> str:
    """No weights have a greater ratio than S just if the most of N(x) − S·σ(x) is 0."""
    solution = fbdev.max_sharpe(fbdev.Portfolio(**terms, errors="flag"), risk_free)
    net = terms | ONLY_COSTS | {"expected_returns": terms["expected_returns"] - risk_free}
    root = mandates.root(terms["covariance"])
    status, richest = oracle(net)
    if status == "infeasible" or solution.status == "infeasible":
        beaten = status == "optimal" and objective(net, richest) > -1e-7
        if solution.status == "infeasible" and (status == "infeasible" or beaten):
            return "agree: " + ("nothing beats the rate" if beaten else "infeasible")
        return f"{solution.status} where Clarabel says {status}"
    if solution.status == "max_iterations":
        return "max_iterations"

    def surplus(ratio: float) -> float:
        x = cp.Variable(root.shape[1])
        loss, limits = mandates.model(mandates.DEFAULTS | net, x)
        goal = cp.Minimize(100 * (loss + ratio * cp.norm(root @ x)))
        mandates.status_of(problem := cp.Problem(goal, limits), (1e-10, 1e-9, 1e-8, 1e-7))
        return -problem.value / 100

    gain, risk = -objective(net, solution.x), np.linalg.norm(root @ solution.x)
    if solution.status == "unbounded":
        # Where the search stopped is nearly riskless or huge, or there is a riskless profit.
        extreme = gain > 0 and (risk < 1e-6 or np.abs(solution.x).sum() > 1e3)
        return "agree: no maximum" if extreme or surplus(1e3) > 1e-7 else "there is a maximum"
    if not _is_feasible(terms, solution.x):
        return "a limit is missed"
    # Without the margin, rounding could leave a ray of descent where the ratio is flat.
    more = surplus(gain / risk * (1 + 1e-6))
    return "agree: solved" if more <= 1e-8 * max(gain, 1) else "a greater ratio exists"


def check_frontier(terms: dict, points: int = 8) -> str:
    """Each point is optimal at its risk aversion, and the ends are those of the frontier."""
    net = terms | ONLY_COSTS
    try:
        found = fbdev.frontier(fbdev.Portfolio(**terms), points)
    except fbdev.InputError as error:
        status = oracle(net | {"risk_aversion": 1.0}).status
        expected = "unbounded" if "unbounded" in str(error) else "infeasible"
        return (
            f"agree: {status}" if status == expected else f"{expected}, but Clarabel says {status}"
        )
    if not found.converged.all():
        return "not converged"
    if not all(_is_feasible(terms, x) for x in found.x):
        return "a limit is missed"
    table = found.table
    figures = [(mandates.risk(net, x), -objective(net, x)) for x in found.x]
    if not np.allclose(figures, table[["risk", "return"]], 1e-9, 1e-8):
        return "the table is wrong"
    for point in {len(table) // 3, 2 * len(table) // 3} - {0}:
        priced = net | {"risk_aversion": table["risk_aversion"][point]}
        if not _is_best(priced, found.x[point]):
            return "a point is not efficient"
    free = dict.fromkeys(("linear_cost", "sell_cost", "impact_cost", "borrow_cost"), 0.0)
    hard = {k: [s for s in net.get(k, ()) if s.penalty is None] for k in ("groups", "exposures")}
    safest = net | free | hard | {"expected_returns": 0 * found.x[0], "risk_aversion": 100.0}
    if table["risk"][0] > mandates.risk(net, oracle(safest).x) * (1 + 1e-4) + 1e-5:
        return "it starts above the least risk"
    if oracle(net).status == "optimal" and not _is_best(net, found.x[-1]):
        return "it ends below the greatest return"
    return "agree: solved" if len(table) == points else "agree: fewer points"


def _is_best(terms: dict, x: np.ndarray) -> bool:
    exact = oracle(terms).x
    best, excess = objective(terms, exact), max(violations(terms, exact).values())
    return objective(terms, x) - best <= 1e-8 + 1e-7 * abs(best) + 10 * excess


def _is_feasible(terms: dict, x: np.ndarray) -> bool:
    missed, size = violations(terms, x), max(1, np.abs(x).sum())
    return missed.pop("max_cvar", 0) <= 1e-8 * size and max(missed.values()) <= 1e-11 * size


CHECKS = {
    "soft": lambda seed: check_solve(mandates.with_soft_limits(seed)),
    "cvar": lambda seed: check_solve(mandates.with_cvar(seed)),
    "sharpe": lambda seed: check_sharpe(_richer(any_mandate(seed))),
    "frontier": lambda seed: check_frontier(any_mandate(seed)),
}


def main(count: str = "500", first: str = "10000", *kinds: str) -> None:
    warnings.simplefilter("ignore", UserWarning)
    outcomes: Counter[tuple[str, str]] = Counter()
    for done, seed in enumerate(range(int(first), int(first) + int(count)), 1):
        for kind in kinds or CHECKS:
            try:
                outcome = CHECKS[kind](seed)
            except RuntimeError as error:  # Clarabel is not sure.
                outcome = str(error)
            outcomes[kind, outcome] += 1
            if not outcome.startswith("agree"):
                print(f"{kind}, seed {seed}: {outcome}", flush=True)
        if done % 100 == 0 or done == int(count):
            lines = (f"{kind:9}{n:4}  {found}" for (kind, found), n in sorted(outcomes.items()))
            print(f"After {done} mandates:", *lines, sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
