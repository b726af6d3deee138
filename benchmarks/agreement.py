"""Generated programs with random mixes of terms, solved by fbdev and by Clarabel.

    python -m benchmarks.agreement [count]

Some are infeasible or unbounded, and P and A may be singular. Clarabel gets each term through
CVXPY's own atoms, so the two share no code.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

import fbdev
from fbdev.terms import Abs, Between, Huber, Outside, Square, Term


def random_program(rng: np.random.Generator, largest: int = 40) -> fbdev.Program:
    n, thin = int(rng.integers(1, largest)), rng.random() < 0.5
    inside = rng.standard_normal(n)

    def matrix(rows: int) -> Any:
        A = rng.standard_normal((rows, n))
        if rows > 1 and rng.random() < 0.15:
            A[-1] = A[0] * rng.choice([0, 1, -2])
        return sparse.csr_array(A * (rng.random(A.shape) < 2.5 / n)) if thin else A

    def term(name: str) -> Term:
        A = None if rng.random() < 0.35 else matrix(rng.integers(1, 2 * n + 2))
        s = inside if A is None else A @ inside

        def some(values: np.ndarray, special: float, share: float = 0.2) -> np.ndarray:
            return np.where(rng.random(len(s)) < share * rng.integers(2), special, values)

        centre = s + rng.standard_normal(len(s))
        weight, other, below, above = (some(v, 0) for v in rng.lognormal(0, 1, (4, len(s))))
        middle = centre if rng.random() < 0.2 else s
        lower, upper = some(middle - below, -np.inf, 0.6), some(middle + above, np.inf, 0.6)
        choices = [
            Between(lower, upper),
            Between(lower, upper),
            Between(middle, middle) if len(s) < n else Between(None, upper),
            Abs(centre, weight),
            Outside(lower + centre - s, upper + centre - s, weight, other),
            Huber(centre, 0.05 + other, weight),
            Square(centre, weight),
        ]
        return replace(choices[rng.integers(len(choices))], A=A, name=name)

    root = matrix(rng.integers(1, 2 * n))
    P = root.T @ root if rng.random() < 0.5 else None
    terms = [term(f"term {k}") for k in range(rng.integers(0, 5))]
    return fbdev.Program(P, rng.standard_normal(n) * rng.choice([0, 0.3, 1, 5]), terms)


def rescaled(problem: fbdev.Program, rng: np.random.Generator) -> tuple[fbdev.Program, np.ndarray]:
    """The same program in other units, and the factors that turn its x into the original's."""
    n = len(problem.q)
    units, worth = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-6, 6)
    powers = {"lower": 1, "upper": 1, "centre": 1, "delta": 1, "below": -1, "above": -1}

    def scaled(matrix: Any, left: np.ndarray) -> Any:
        return sparse.diags_array(left) @ matrix @ sparse.diags_array(units)

    terms = []
    for term in problem.terms:
        rows = 1 / units if term.A is None else 10 ** rng.uniform(-3, 3, term.A.shape[0])
        changes = {} if term.A is None else {"A": scaled(term.A, rows)}
        for name in term.values:
            power = powers.get(name, -1 if type(term) is Abs else -2)
            if (value := getattr(term, name)) is not None:
                changes[name] = value * rows**power * (worth if power < 0 else 1)
        terms.append(replace(term, **changes))
    P = None if problem.P is None else scaled(problem.P, worth * units)
    return fbdev.Program(P, worth * units * problem.q, terms), units


def by_clarabel(problem: fbdev.Program) -> tuple[str, Any, Any]:
    """The status, or "unknown"; the optimal value; and x."""
    x = cp.Variable(len(problem.q))
    total, limits = problem.q @ x, []
    if problem.P is not None:
        total += cp.quad_form(x, cp.psd_wrap(problem.P)) / 2
    for term in problem.terms:
        s = x if term.A is None else term.A @ x
        values = [getattr(term, name) for name in term.values]
        if isinstance(term, Between | Outside):
            for side, sign in enumerate((-1, 1)):
                limit = np.broadcast_to(
                    sign * np.inf if values[side] is None else values[side], s.shape
                )
                if (at := np.isfinite(limit)).any():
                    excess = sign * (s[at] - limit[at])
                    if isinstance(term, Between):
                        limits.append(excess <= 0)
                    else:
                        total += values[2 + side][at] @ cp.pos(excess)
        elif isinstance(term, Huber):
            centre, delta, weight = values
            total += (weight * delta**2 / 2) @ cp.huber(cp.multiply(s - centre, 1 / delta))
        else:
            error = s - values[0]
            total += values[1] @ (cp.abs(error) if isinstance(term, Abs) else cp.square(error) / 2)
    model = cp.Problem(cp.Minimize(total), limits)
    status = _status(model)
    if status == "unbounded" and _status(cp.Problem(cp.Minimize(0 * x[0]), limits)) != "solved":
        status = "infeasible"
    if status == "solved" and np.abs(x.value).max() > 1e8:  # It has run off along a ray.
        status = "unknown"
    return status, model.value, x.value


def _status(model: cp.Problem) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return "unknown"
    return {"optimal": "solved", "infeasible": "infeasible", "unbounded": "unbounded"}.get(
        model.status, "unknown"
    )


def violation(problem: fbdev.Program, x: np.ndarray) -> float:
    worst = 0.0
    for term in problem.terms:
        if isinstance(term, Between):
            s = x if term.A is None else term.A @ x
            worst = max(worst, np.abs(s - s.clip(term.lower, term.upper)).max())
    return worst / max(np.abs(x).max(), 1)


def verdict(problem: fbdev.Program, solution: fbdev.Solution) -> str:
    """ "agree", or what is wrong."""
    status, value, _ = by_clarabel(problem)
    if status != solution.status:
        return f"{solution.status} where Clarabel says {status}"
    if status == "solved":
        error = abs(problem.objective(solution.x) - value) / max(abs(value), 1)
        if max(error, violation(problem, solution.x)) > 1e-6:
            return "solved, but with another answer"
    return "agree"


def main(count: int = 2000, seed: int = 2000) -> None:
    outcomes: Counter[str] = Counter()
    passes = []
    for k in range(count):
        rng = np.random.default_rng([seed, k])
        problem = random_program(rng)
        solution = fbdev.solve(problem)
        outcome = verdict(problem, solution)
        outcomes[f"agree: {solution.status}" if outcome == "agree" else outcome] += 1
        other, units = rescaled(problem, rng)
        again = fbdev.solve(other)
        same = again.status == solution.status
        if same and solution.converged:
            value = problem.objective(solution.x)
            same = abs(problem.objective(units * again.x) - value) <= 1e-6 * max(abs(value), 1)
            passes.append((solution.iterations, again.iterations))
        outcomes["the same in other units" if same else "different in other units"] += 1
    for outcome, times in sorted(outcomes.items()):
        print(f"{times:6}  {outcome}")
    before, after = np.transpose(passes)
    print(
        f"Mean passes {before.mean():.2f}, and {after.mean():.2f} in other units; "
        f"{np.mean(abs(before - after) <= 1):.1%} are within one pass."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
