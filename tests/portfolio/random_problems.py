"""Seeded random portfolios with awkward features, and their optimum according to CVXPY."""

import cvxpy as cp
import numpy as np

import fbdev


def random_problem(seed):
    """Keyword arguments for `fbdev.Portfolio`. Its limits are built around a feasible point."""
    rng = np.random.default_rng(seed)

    def sometimes(chance):
        return rng.random() < chance

    n = int(rng.choice([1, 2, 3, 5, 10, 25, 60]))
    volatility = 0.05 * np.exp(rng.uniform(0, 1) * rng.standard_normal(n))
    if sometimes(0.25):
        loadings = volatility[:, None] * rng.standard_normal((n, 3)) / 2
        covariance = fbdev.FactorModel(loadings, volatility**2 * (rng.random(n) > 0.2))
    else:
        days = int(rng.choice([max(n // 2, 2), 3 * n + 5]))
        returns = (rng.standard_normal((days, n)) + rng.standard_normal((days, 1))) * volatility
        if n > 2 and sometimes(0.3):
            returns[:, 1] = returns[:, 0]
        if sometimes(0.3):
            returns[:, -1] = 0
        covariance = returns.T @ returns / days

    feasible = rng.dirichlet(np.ones(n))
    holdings = rng.dirichlet(np.full(n, 0.5)) * (not sometimes(0.1))
    problem = {
        "covariance": covariance,
        "expected_returns": 10 ** rng.uniform(-3, -1) * rng.standard_normal(n),
        "holdings": holdings,
        "risk_aversion": 10 ** rng.uniform(-1, 2),
        "ridge": 10 ** rng.uniform(-3, 0) * sometimes(0.2),
        "linear_cost": 10 ** rng.uniform(-4, -1.5) * rng.random(n) * sometimes(0.7),
        "impact_cost": 10 ** rng.uniform(-4, -1) * rng.random(n) * sometimes(0.6),
        "lower": -rng.uniform(0, 0.3) * sometimes(0.35),
        "upper": feasible + rng.uniform(0, 0.3, n) if sometimes(0.4) else None,
    }
    if n > 2 and sometimes(0.4):
        sectors = rng.integers(0, 3, n)
        members = [np.flatnonzero(sectors == s) for s in np.unique(sectors)]
        members += [rng.choice(n, n // 2, replace=False)] * sometimes(0.4)
        problem["groups"] = [
            fbdev.Group(f"g{i}", m, *(feasible[m].sum() + rng.uniform(0, 0.1, 2) * [-1, 1]))
            for i, m in enumerate(members)
        ]
    if sometimes(0.35):
        limited = "groups" in problem or problem["upper"] is not None or not holdings.any()
        needed = np.abs(feasible - holdings).sum() * limited
        problem["max_turnover"] = needed + rng.uniform(0.001, 0.3)
    return problem


def dense(covariance):
    if isinstance(covariance, fbdev.FactorModel):
        return covariance.loadings @ covariance.loadings.T + np.diag(covariance.specific_variance)
    return covariance


def objective(problem, x):
    trade = np.abs(x - problem["holdings"])
    risk = (
        problem["risk_aversion"] * x @ dense(problem["covariance"]) @ x + problem["ridge"] * x @ x
    )
    costs = problem["linear_cost"] @ trade + problem["impact_cost"] @ trade**1.5
    return risk / 2 - problem["expected_returns"] @ x + costs


def violation(problem, x):
    upper = np.inf if problem["upper"] is None else problem["upper"]
    excesses = [abs(x.sum() - 1), *(problem["lower"] - x), *(x - upper)]
    excesses.append(np.abs(x - problem["holdings"]).sum() - problem.get("max_turnover", np.inf))
    for group in problem.get("groups", ()):
        excesses += [group.lower - x[group.members].sum(), x[group.members].sum() - group.upper]
    return max(excesses)


def reference(problem):
    """Clarabel's weights, at tolerances well below those that the tests check."""
    x = cp.Variable(len(problem["holdings"]))
    trade = cp.abs(x - problem["holdings"])
    risk = problem["risk_aversion"] * dense(problem["covariance"]) + problem["ridge"] * np.eye(
        x.size
    )
    goal = cp.quad_form(x, cp.psd_wrap(risk)) / 2 - problem["expected_returns"] @ x
    goal += problem["linear_cost"] @ trade
    if problem["impact_cost"].any():
        goal += problem["impact_cost"] @ trade**1.5
    limits = [cp.sum(x) == 1, x >= problem["lower"]]
    if problem["upper"] is not None:
        limits.append(x <= problem["upper"])
    if "max_turnover" in problem:
        limits.append(cp.sum(trade) <= problem["max_turnover"])
    for group in problem.get("groups", ()):
        weight = cp.sum(x[group.members])
        limits += [weight >= group.lower, weight <= group.upper]
    tolerances = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    cp.Problem(cp.Minimize(goal), limits).solve("CLARABEL", **tolerances)
    return x.value
