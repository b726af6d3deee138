"""`fbdev.solve` on every combination of terms, against Clarabel and the reference values."""

import json
import os
from dataclasses import replace
from statistics import geometric_mean

import numpy as np
import pandas as pd
import pytest

import fbdev
from fbdev.portfolio.generated.mandates import MANDATES, mandate
from tests.portfolio.random_mandates import objective, oracle, random_mandate, violations

PROBLEMS = int(os.environ.get("FBDEV_PROBLEMS", "60"))
STRAYS = 719  # a seed on which Newton steps end far out on a plateau
FILES = {"etf53": "etf53_returns.csv", "sp431": "sp431_returns.csv.gz"}


def assert_solved(terms, best, within, doubt):
    """`best` is the optimal value, known to within `doubt`."""
    problem = fbdev.Portfolio(**terms)
    solution = fbdev.solve(problem)
    assert solution.converged, solution.message
    missed = {name: v for name, v in violations(terms, solution.x).items() if not v <= 1e-12}
    assert not missed
    value = objective(terms, solution.x)
    assert abs(value - best) <= within + doubt
    assert problem.objective(solution.x) == pytest.approx(value, rel=1e-12, abs=1e-13)
    assert value - best <= solution.gap + doubt

    # A finished solve is too close to the optimum to show a gap that is too small.
    for passes in (1, 3):
        early = fbdev.solve(problem, max_iterations=passes)
        assert objective(terms, early.x) - best <= early.gap + doubt
    return solution


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", sorted({*range(PROBLEMS), STRAYS}))
def test_generated_mandates_agree_with_clarabel(seed):
    terms = random_mandate(seed)
    status, exact = oracle(terms)
    if status == "infeasible":
        with pytest.raises(fbdev.InputError):
            fbdev.solve(fbdev.Portfolio(**terms))
    elif status == "unbounded":
        solution = fbdev.solve(fbdev.Portfolio(**terms))
        assert not solution.converged
        assert "unbounded" in solution.message
        assert solution.iterations < 10_000
    else:
        # Clarabel's point can be slightly infeasible, and so slightly below the optimum.
        best, excess = objective(terms, exact), max(violations(terms, exact).values())
        size = max(1, abs(best))
        assert_solved(terms, best, 1e-9 + 1e-7 * abs(best), 1e-10 * size + 10 * excess)


@pytest.fixture(scope="module")
def windows(real_data):
    path = real_data.parent / "reference" / "mandates.json"
    if not path.exists():
        pytest.skip("FBDEV_SHARED has no reference/mandates.json")
    returns = {name: pd.read_csv(real_data / file, index_col=0) for name, file in FILES.items()}
    cases = json.loads(path.read_text())["windows"]
    for case in cases:
        rows = returns[case["data"]].to_numpy()[case["first_row"] :][: case["days"]]
        case["returns"] = rows[:, : len(case["holdings"])]
    return cases


@pytest.mark.parametrize("index", range(12))
@pytest.mark.parametrize("name", MANDATES)
def test_mandates_reach_the_reference_values(windows, name, index):
    case = windows[index]
    terms = mandate(name, case["returns"], case["holdings"], case["sectors"])
    solution = assert_solved(terms, case["optimal_value"][name], within=8e-10, doubt=2e-10)
    assert solution.gap < 1e-6


@pytest.mark.parametrize("data", FILES)
def test_the_network_keeps_its_passes_and_a_weaker_one_does_not(windows, data):
    solver, cases = fbdev.load("portfolio"), [case for case in windows if case["data"] == data]
    problems = [
        [fbdev.Portfolio(**mandate(name, c["returns"], c["holdings"], c["sectors"])) for c in cases]
        for name in MANDATES
    ]
    halved = {k: w / 2 if ".2." in k else w for k, w in solver.policy.weights.items()}
    shipped, weaker = (
        np.array([[each.solve(p).iterations for p in row] for row in problems])
        for each in (solver, replace(solver, policy=replace(solver.policy, weights=halved)))
    )
    assert geometric_mean(shipped[:9].mean(1)) <= 8.8 < geometric_mean(weaker[:9].mean(1))
    assert shipped[9:12].max() <= 15
    assert shipped.max() <= 50


def test_an_unknown_mandate_is_refused_with_the_choices():
    with pytest.raises(fbdev.InputError, match=r"'dsek'.*desk-linear"):
        mandate("dsek", np.eye(3), np.full(3, 1 / 3), [0, 0, 1])
