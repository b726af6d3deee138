"""Soft limits and CVaR."""

import numpy as np
import pandas as pd
import pytest
import torch

import fbdev
from benchmarks.extras_agreement import CHECKS
from fbdev.portfolio.files import InputWarning
from tests.portfolio.random_mandates import cvar, objective, with_cvar

RNG = np.random.default_rng(3)
SCENARIOS = 0.03 * (RNG.standard_t(4, (50, 6)) + RNG.standard_normal((50, 1)))
BOOK = {
    "covariance": np.cov(SCENARIOS.T),
    "expected_returns": RNG.uniform(0, 0.02, 6),
    "holdings": RNG.dirichlet(np.full(6, 5.0)),
}
TAIL = {"scenarios": SCENARIOS, "cvar_level": 0.87, "cvar_aversion": 0.1}
SOFT = {"groups": [fbdev.Group("first", [0, 1], lower=1.5, penalty=0.004)]}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ["soft", "cvar"])
def test_generated_mandates_agree_with_clarabel(kind, seed):
    assert CHECKS[kind](seed).startswith("agree")


def test_a_limit_bends_just_if_its_penalty_is_below_its_price():
    def solved(penalty):
        groups = [fbdev.Group("first", [0, 1], lower=0.95, penalty=penalty)]
        return fbdev.solve(fbdev.Portfolio(**BOOK, groups=groups, impact_cost=0.01))

    hard = solved(None)
    price = -hard.multipliers["first"]
    soft = solved(np.array([1.01 * price, 0.5 * price, np.inf]))
    assert hard.breaches == {}
    assert price > 0
    np.testing.assert_allclose(soft.x[[0, 2]], [hard.x] * 2, atol=1e-7)
    assert soft.x[1, :2].sum() < 0.94
    np.testing.assert_allclose(soft.breaches["first"], 0.95 - soft.x[:, :2].sum(1), atol=1e-9)
    np.testing.assert_allclose(soft.multipliers["first"], [-price, -price / 2, -price], 1e-5)


def test_the_price_of_a_cvar_cap_is_the_slope_of_the_optimum():
    caps = 0.065 + np.array([-1e-6, 0, 1e-6])
    problem = fbdev.Portfolio(**BOOK | TAIL | {"cvar_aversion": 0.0}, max_cvar=caps)
    solution = fbdev.solve(problem)
    np.testing.assert_allclose(problem.cvar(solution.x), caps, atol=1e-10)
    low, _, high = problem.objective(solution.x)
    assert solution.multipliers["max_cvar"][1] == pytest.approx((low - high) / 2e-6, rel=1e-4)
    with pytest.raises(fbdev.InputError, match="least possible CVaR"):
        fbdev.solve(problem.replace(max_cvar=0.01))


def test_the_gap_of_an_unfinished_solve_is_still_a_bound():
    for terms in (BOOK | TAIL | {"impact_cost": 0.02}, BOOK | SOFT, with_cvar(1)):
        problem = fbdev.Portfolio(**terms)
        best = objective(terms, fbdev.solve(problem).x)
        for passes in (1, 2):
            early = fbdev.solve(problem, max_iterations=passes)
            assert early.status == "max_iterations"
            assert objective(terms, early.x) - best <= early.gap < np.inf


def test_scenarios_are_aligned_by_name_and_may_be_a_batch():
    names = list("ABCDEF")
    labelled = {k: pd.Series(BOOK[k], names) for k in ("expected_returns", "holdings")}
    labelled["covariance"] = pd.DataFrame(BOOK["covariance"], names, names)
    scenarios = pd.DataFrame(SCENARIOS, columns=names).iloc[::-1, [3, 0, 5, 1, 2, 4]]
    problem = fbdev.Portfolio(**labelled | TAIL | {"scenarios": scenarios})
    batch = fbdev.Portfolio(**BOOK | TAIL | {"scenarios": np.stack([-SCENARIOS, SCENARIOS])})
    x, both = fbdev.solve(problem).x, fbdev.solve(batch).x
    np.testing.assert_allclose(x, both[1], atol=1e-7)
    assert np.abs(both[0] - both[1]).max() > 0.01
    assert problem.cvar(x) == pytest.approx(cvar(TAIL, x.to_numpy()))
    with pytest.raises(fbdev.InputError, match="scenarios has no value for 'E'"):
        problem.replace(scenarios=scenarios.drop(columns="E"))


def test_a_book_in_money_has_the_same_answer():
    def book(unit):
        groups = [fbdev.Group("first", [0, 1], lower=0.9 * unit, penalty=0.004)]
        sized = {"holdings": unit * BOOK["holdings"], "budget": unit, "risk_aversion": 1 / unit}
        return fbdev.Portfolio(**BOOK | TAIL | sized, groups=groups, max_cvar=0.065 * unit)

    small, large = fbdev.solve(book(1.0)), fbdev.solve(book(1e8))
    assert large.converged
    np.testing.assert_allclose(large.x / 1e8, small.x, atol=1e-7)
    assert large.breaches["first"] == pytest.approx(1e8 * small.breaches["first"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"max_cvar": 0.1}, "need scenarios"),
        (TAIL | {"cvar_level": 95}, "cvar_level must be at least 0 and below 1"),
        (TAIL | {"scenarios": SCENARIOS.T}, "50 columns for 6 assets"),
        (TAIL | {"scenarios": SCENARIOS * [1, 1, np.nan, 1, 1, 1]}, "NaN in row 0 for asset 2"),
        ({"groups": [fbdev.Group("g", [0], 0, 1, penalty=-1)]}, "penalty of group 'g'"),
        ({"groups": [fbdev.Group("g", [0], 1, 0, penalty=1)]}, "cannot lie between"),
    ],
)
def test_bad_terms_are_refused_by_name(terms, message):
    with pytest.raises(fbdev.InputError, match=message):
        fbdev.Portfolio(**BOOK | terms)


def test_a_level_that_looks_like_the_tail_is_doubted():
    with pytest.warns(InputWarning, match="write 0.95"):
        fbdev.Portfolio(**BOOK | TAIL | {"cvar_level": 0.05})


@pytest.mark.parametrize(("terms", "name"), [(TAIL, "CVaR"), (SOFT, "penalty")])
def test_what_cannot_serve_these_terms_refuses_them(terms, name):
    problem = fbdev.Portfolio(**BOOK | terms)
    for call in (
        fbdev.Solver().solve,
        fbdev.Solver(splitting="two-resolvent").solve,
        lambda p: p.inclusion("lifted"),
        lambda p: fbdev.solve(p, record=True),
        lambda p: fbdev.solve(p, tol=0),
    ):
        with pytest.raises(fbdev.InputError, match=name):
            call(problem)
    plain = fbdev.Solver("douglas-rachford", splitting="lifted", policy=fbdev.Newton())
    np.testing.assert_allclose(plain.solve(problem).x, fbdev.solve(problem).x, atol=1e-7)


COSTS = {"linear_cost": 5e-4, "impact_cost": np.full(6, 0.02), "borrow_cost": 1e-3, "lower": -0.2}
LAYERS = {
    "cost": TAIL | COSTS | {"risk_aversion": 2.0, "ridge": 0.01},
    "cap": TAIL | COSTS | {"cvar_aversion": 0.01, "max_cvar": 0.053, "max_turnover": 1.0},
    "risk": COSTS | {"max_risk": 0.0103, "benchmark": np.full(6, 1 / 6), "ridge": 1e-3},
    "leverage": {"lower": -1.0, "max_leverage": 1.2, "risk_aversion": 5.0},
}


@pytest.mark.parametrize("case", LAYERS)
def test_the_gradient_in_every_input_is_that_of_finite_differences(case):
    rng = np.random.default_rng(0)
    given = BOOK | LAYERS[case] | {"beta": rng.normal(1, 1, 6), "most": 0.5, "penalty": 1e-3}
    given |= {"floor": 0.35, "steep": 0.1}
    if case == "risk":
        given["covariance"] = 0.03 * rng.standard_normal((6, 2))

    def solved(beta, most, penalty, floor, steep, covariance, **terms):
        risk = (
            fbdev.FactorModel(covariance, 2e-3)
            if case == "risk"
            else (covariance + covariance.T) / 2
        )
        exposures = [fbdev.Exposure("beta", beta, upper=most, penalty=penalty)]
        groups = [fbdev.Group("held", [0, 1], floor, floor, penalty=steep)]
        return fbdev.solve(
            fbdev.Portfolio(risk, **terms, groups=groups, exposures=exposures), 1e-11
        )

    if case == "cap":
        given["max_turnover"] = 0.99 * np.abs(solved(**given).x - BOOK["holdings"]).sum()
    tensors = {
        k: torch.tensor(v, dtype=torch.float64, requires_grad=True) for k, v in given.items()
    }
    solution, upstream = solved(**tensors), rng.standard_normal(6)
    assert solution.breaches["beta"] > 0
    assert solution.breaches["held"] == 0
    assert all(solution.multipliers[k] > 0 for k in given if k.startswith("max_"))
    (solution.x @ torch.tensor(upstream)).backward()
    for name, value in given.items():
        step = 1e-5 * np.abs(value) * rng.standard_normal(np.shape(value))
        ahead, behind = (solved(**given | {name: value + side * step}).x for side in (1, -1))
        move, found = (ahead - behind) / 2, (tensors[name].grad.numpy() * step).sum()
        assert abs(found - upstream @ move) <= 1e-3 * np.abs(move).max() + 1e-10, name
