"""Seeded generated portfolios that mix every term, and their optimum according to Clarabel."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import fbdev

DEFAULTS = {
    "risk_aversion": 1.0,
    "ridge": 0.0,
    "cvar_aversion": 0.0,
    "linear_cost": 0.0,
    "impact_cost": 0.0,
    "borrow_cost": 0.0,
    "benchmark": 0.0,
    "budget": 1.0,
    "lower": 0.0,
    "groups": (),
    "exposures": (),
}


def random_mandate(seed):
    """Keywords for `fbdev.Portfolio`.

    The limits are built around a feasible point. Then one problem in six has a limit tightened,
    which often leaves no such point, and one in ten is loosened, which often leaves no optimum.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 3, 5, 10, 25, 60]))
    shorts = rng.random() < 0.5
    budget = float(rng.choice([1.0, 1.0, 0.7, 0.0 if shorts else 1.0]))
    tilt = rng.standard_normal(n) / n
    feasible = budget * rng.dirichlet(np.ones(n)) + shorts * (tilt - tilt.mean())
    terms = _objective_terms(rng, n, shorts, budget)
    terms |= _linear_limits(rng, feasible, shorts, budget)
    terms |= _caps(rng, terms, feasible)
    fate = rng.random()
    if fate < 1 / 6:
        return _tightened(rng, terms, feasible)
    return _loosened(rng, terms) if fate > 0.9 else terms


def with_soft_limits(seed):
    """A mandate with penalties on most of its groups and exposures, and on one that is far off."""
    rng, terms = np.random.default_rng([1, seed]), random_mandate(seed)
    far = fbdev.Exposure("soft", rng.standard_normal(len(terms["holdings"])), rng.uniform(0, 2))

    def softened(limits, chance):
        return [
            replace(limit, penalty=10 ** rng.uniform(-3.5, 0)) if rng.random() < chance else limit
            for limit in limits
        ]

    exposures = softened(terms.get("exposures", ()), 0.7) + softened([far], 1)
    return terms | {"groups": softened(terms.get("groups", ()), 0.7), "exposures": exposures}


def with_cvar(seed):
    """A mandate with heavy-tailed scenarios, and CVaR as a cost, a cap or both."""
    rng = np.random.default_rng([2, seed])
    terms = with_soft_limits(seed) if rng.random() < 0.2 else random_mandate(seed)
    n, count = len(terms["holdings"]), rng.choice([7, 40, 150, 450])
    scenarios = 0.03 * (rng.standard_t(4, (count, n)) + rng.standard_t(4, (count, 1)))
    terms |= {"scenarios": scenarios, "cvar_level": rng.choice([0.5, 0.8, 0.95, 0.99])}
    cost = {"cvar_aversion": 10 ** rng.uniform(-2, 0.5)}
    cap = {"max_cvar": cvar(terms, np.full(n, 1 / n)) * rng.uniform(0.6, 1.8)}
    return terms | [cost, cap, cost | cap][rng.integers(3)]


def _some(rng, **chances_and_values):
    return {name: v for name, (chance, v) in chances_and_values.items() if rng.random() < chance}


def _covariance(rng, n):
    volatility = 0.05 * np.exp(rng.uniform(0, 1) * rng.standard_normal(n))
    if rng.random() < 0.35:
        loadings = volatility[:, None] * rng.standard_normal((n, rng.integers(1, 5))) / 2
        return fbdev.FactorModel(loadings, volatility**2 * (rng.random(n) > rng.choice([0, 0.2])))
    days = int(rng.choice([max(n // 2, 2), 3 * n + 5]))
    returns = (rng.standard_normal((days, n)) + rng.standard_normal((days, 1))) * volatility
    if n > 2 and rng.random() < 0.2:
        returns[:, 1] = returns[:, 0]
    if rng.random() < 0.2:
        returns[:, -1] = 0
    return returns.T @ returns / days


def _objective_terms(rng, n, shorts, budget):
    def cost(low, high):
        return 10 ** rng.uniform(low, high) * (rng.random(n) if rng.random() < 0.6 else 1.0)

    holdings = budget * rng.dirichlet(np.full(n, 0.5)) + shorts * rng.standard_normal(n) / (2 * n)
    return {
        "covariance": _covariance(rng, n),
        "expected_returns": 10 ** rng.uniform(-3, -1) * rng.standard_normal(n),
        "holdings": holdings * (rng.random(n) > rng.choice([0, 0, 0.3, 1])),
        "risk_aversion": 10 ** rng.uniform(-1, 2) * (rng.random() > 0.2),
    } | _some(
        rng,
        ridge=(0.15, 10 ** rng.uniform(-3, 0)),
        linear_cost=(0.7, cost(-4, -1.5)),
        sell_cost=(0.3, cost(-4, -1.5)),
        impact_cost=(0.5, cost(-4, -1)),
        borrow_cost=(0.6 if shorts else 0.1, cost(-4, -2)),
        benchmark=(0.3, rng.dirichlet(np.full(n, 3.0))),
    )


def _linear_limits(rng, feasible, shorts, budget):
    n = len(feasible)

    def around(value):
        low, high = float(value - rng.uniform(0, 0.1)), float(value + rng.uniform(0, 0.1))
        choices = [(low, high), (low, high), (low, None), (None, high), (float(value),) * 2]
        return choices[rng.integers(5)]

    sectors = rng.integers(0, 3, n)
    members = [np.flatnonzero(sectors == sector) for sector in np.unique(sectors)]
    members += [rng.choice(n, n // 2, replace=False)] * (rng.random() < 0.4)
    loadings = list(rng.standard_normal((rng.integers(1, 4), n)) + rng.integers(2))
    repeats = [loadings[0], -2 * loadings[0], np.ones(n), loadings[-1] + 1]
    loadings += [row for row in repeats if rng.random() < 0.2]
    floor = feasible.min() - rng.uniform(0, 0.3) if shorts else 0.0
    return {"budget": budget, "lower": None if shorts and rng.random() < 0.25 else floor} | _some(
        rng,
        budget=(0.3, (budget - rng.uniform(0, 0.7), budget + rng.choice([0, 0.2]))),
        upper=(0.4, feasible + rng.uniform(0, 0.3, n)),
        groups=(
            0.35,
            [fbdev.Group(f"g{i}", m, *around(feasible[m].sum())) for i, m in enumerate(members)],
        ),
        exposures=(
            0.45,
            [fbdev.Exposure(f"e{i}", a, *around(a @ feasible)) for i, a in enumerate(loadings)],
        ),
    )


def _caps(rng, terms, feasible):
    trade = np.abs(feasible - terms["holdings"])
    reach = trade + rng.uniform(0.001, 0.2, len(trade))
    return _some(
        rng,
        max_trade=(0.25, reach if rng.random() < 0.5 else reach.max()),
        max_turnover=(0.35, trade.sum() + rng.uniform(0.001, 0.3)),
        max_leverage=(0.35, np.abs(feasible).sum() + rng.uniform(0.001, 0.3)),
        max_risk=(0.3, risk(terms, feasible) * rng.uniform(1.01, 1.5) + 1e-4),
    )


def _tightened(rng, terms, feasible):
    n, share = len(feasible), rng.uniform(0.05, 0.7)
    trade, loadings = np.abs(feasible - terms["holdings"]), rng.standard_normal(n)
    far = fbdev.Exposure("far", loadings, float(loadings @ feasible + 3 * share))
    halves = np.array_split(np.arange(n), 2)
    changes = [
        {"max_turnover": share * trade.sum()},
        {"max_trade": share * trade.mean()},
        {"max_leverage": share * np.abs(feasible).sum()},
        {"max_risk": share * risk(terms, feasible) + 1e-4},
        {"exposures": [*terms.get("exposures", ()), far]},
        {"groups": [fbdev.Group(f"h{i}", m, upper=0.7 * share) for i, m in enumerate(halves)]},
    ]
    return terms | changes[rng.integers(len(changes))]


def _loosened(rng, terms):
    dropped = ("ridge", "impact_cost", "upper", "max_trade", "max_turnover", "max_leverage")
    kept = {name: value for name, value in terms.items() if name not in dropped}
    return kept | {"lower": None} | _some(rng, risk_aversion=(0.5, 0.0))


# The problem again, in NumPy and in CVXPY. Neither uses fbdev's arithmetic.


def root(covariance):
    """R with RᵀR = Λ, and no row for an eigenvalue that is only rounding."""
    if isinstance(covariance, fbdev.FactorModel):
        return np.r_[covariance.loadings.T, np.diag(np.sqrt(covariance.specific_variance))]
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-14 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def risk(terms, x):
    return np.linalg.norm(root(terms["covariance"]) @ (x - terms.get("benchmark", 0.0)))


def objective(terms, x):
    t, trade = DEFAULTS | terms, x - terms["holdings"]
    rate = np.where(trade > 0, t["linear_cost"], t.get("sell_cost", t["linear_cost"]))
    costs = rate * np.abs(trade) + t["impact_cost"] * np.abs(trade) ** 1.5
    costs += t["borrow_cost"] * np.maximum(-x, 0)
    quadratic = t["risk_aversion"] * risk(t, x) ** 2 + t["ridge"] * x @ x
    total = quadratic / 2 - t["expected_returns"] @ x + costs.sum()
    total += sum(limit.penalty * breach for limit, breach in breaches(t, x))
    return total + (t["cvar_aversion"] and t["cvar_aversion"] * cvar(t, x))


def cvar(terms, x):
    """By the minimum over thresholds, which is at one of the losses."""
    losses = -terms["scenarios"] @ x
    beyond = np.maximum(losses - losses[:, None], 0).mean(1)
    return (losses + beyond / (1 - terms.get("cvar_level", 0.95))).min()


def breaches(terms, x):
    """Each soft limit, and how far x misses it."""
    for limit, value in _sums(DEFAULTS | terms, x, soft=True):
        yield limit, abs(value - np.clip(value, limit.lower, limit.upper))


def _sums(t, x, soft):
    sums = [(g, x[g.members].sum()) for g in t["groups"]]
    sums += [(e, e.loadings @ x) for e in t["exposures"]]
    return [(limit, value) for limit, value in sums if (limit.penalty is not None) == soft]


def _linear_ranges(t, x):
    """(name, value, low, high), for x an array or a CVXPY variable."""
    yield "bounds", x, t["lower"], t.get("upper")
    yield "budget", x.sum(), *np.broadcast_to(t["budget"], 2)
    yield from ((s.name, value, s.lower, s.upper) for s, value in _sums(t, x, soft=False))
    if "max_trade" in t:
        yield "max_trade", x - t["holdings"], -t["max_trade"], t["max_trade"]


def violations(terms, x):
    """By how much x misses each limit, by name. A limit that is met gives 0."""
    t = DEFAULTS | terms
    ranges = [
        *_linear_ranges(t, x),
        ("max_turnover", np.abs(x - t["holdings"]).sum(), None, t.get("max_turnover")),
        ("max_leverage", np.abs(x).sum(), None, t.get("max_leverage")),
        ("max_risk", risk(t, x), None, t.get("max_risk")),
    ]
    if "max_cvar" in t:
        ranges.append(("max_cvar", cvar(t, x), None, t["max_cvar"]))
    return {name: np.abs(v - np.clip(v, low, high)).max() for name, v, low, high in ranges}


class Verdict(NamedTuple):
    status: str  # "optimal", "infeasible" or "unbounded"
    x: np.ndarray | None


def oracle(terms):
    """Clarabel's verdict, at the tightest tolerance at which it is sure of one."""
    x = cp.Variable(len(terms["holdings"]))
    goal, limits = model(DEFAULTS | terms, x)
    # Feasibility is settled alone, as a problem can have both no point and a ray of descent.
    if status_of(cp.Problem(cp.Minimize(0), limits), (1e-9, 1e-8)) == "infeasible":
        return Verdict("infeasible", None)
    problem = cp.Problem(cp.Minimize(100 * goal), limits)
    return Verdict(status_of(problem, (1e-12, 1e-11, 1e-10, 1e-9, 1e-8)), x.value)


def status_of(problem, tolerances):
    for tol in tolerances:
        for remedy in ({}, {"max_step_fraction": 0.8}, {"static_regularization_constant": 1e-7}):
            options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
            try:
                with warnings.catch_warnings(action="ignore"):
                    problem.solve("CLARABEL", warm_start=False, **options, **remedy)
            except cp.SolverError:
                continue
            if problem.status in ("optimal", "infeasible", "unbounded"):
                return problem.status
    raise RuntimeError(f"Clarabel reached no verdict: {problem.status}.")


def model(t, x):
    trade = x - t["holdings"]
    image = root(t["covariance"]) @ (x - t["benchmark"])
    goal = -t["expected_returns"] @ x
    for weight, values in [
        (t["risk_aversion"] / 2, cp.square(image)),
        (t["ridge"] / 2, cp.square(x)),
        (t["linear_cost"], cp.pos(trade)),
        (t.get("sell_cost", t["linear_cost"]), cp.neg(trade)),
        (t["impact_cost"], cp.abs(trade) ** 1.5),
        (t["borrow_cost"], cp.neg(x)),
    ]:
        if np.any(weight):
            goal += cp.sum(cp.multiply(weight, values))
    for limit, value in _sums(t, x, soft=True):
        goal += 0 if limit.lower is None else limit.penalty * cp.pos(limit.lower - value)
        goal += 0 if limit.upper is None else limit.penalty * cp.pos(value - limit.upper)

    limits = []
    if t["cvar_aversion"] or "max_cvar" in t:
        tail = len(t["scenarios"]) * (1 - t.get("cvar_level", 0.95))
        threshold = cp.Variable()
        worst = threshold + cp.sum(cp.pos(-t["scenarios"] @ x - threshold)) / tail
        goal += t["cvar_aversion"] * worst
        limits += [worst <= t["max_cvar"]] if "max_cvar" in t else []
    for _, value, low, high in _linear_ranges(t, x):
        if low is not None and np.array_equal(low, high):
            limits.append(value == low)
        else:
            limits += [] if low is None else [value >= low]
            limits += [] if high is None else [value <= high]
    caps = {
        "max_turnover": cp.norm1(trade),
        "max_leverage": cp.norm1(x),
        "max_risk": cp.norm(image),
    }
    return goal, limits + [value <= t[name] for name, value in caps.items() if name in t]
