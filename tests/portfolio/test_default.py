"""`fbdev.solve` against reference answers and CVXPY."""

import numpy as np
import pytest

import fbdev
from tests.portfolio.random_problems import objective, random_problem, reference, violation


@pytest.mark.parametrize(("workload", "ceiling"), [("etf53", 6.5), ("sp431", 7)])
def test_market_workloads(market_cases, workload, ceiling):
    counts = []
    for arguments, exact in market_cases[workload]:
        solution, held = fbdev.solve(fbdev.Portfolio(*arguments)), arguments[2]
        assert (solution.converged, solution.engine) == (True, "numba")
        assert np.linalg.norm(solution.x - exact) < 1e-6
        assert abs(solution.x.sum() - 1) < 1e-12
        assert solution.x.min() >= 0
        untraded = np.abs(exact - held) < 1e-14
        np.testing.assert_allclose(solution.x[untraded], held[untraded], rtol=0, atol=1e-14)
        counts.append(solution.iterations)
    assert np.mean(counts) <= ceiling


def test_no_trade_pays_in_the_papers_literal_objective(paper_case):
    problem, _ = paper_case(1, cost=1.0)
    solution = fbdev.solve(problem)
    assert solution.converged.all()
    assert (problem.turnover(solution.x) == 0).all()
    assert (solution.iterations == 1).all()


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("seed", range(12))
def test_the_objectives_units_do_not_matter(seed, factor):
    inputs = random_problem(seed) | {"ridge": 1e-3}
    scaled = ("expected_returns", "risk_aversion", "ridge", "linear_cost", "impact_cost")
    other = fbdev.solve(
        fbdev.Portfolio(**inputs | {name: factor * inputs[name] for name in scaled})
    )
    assert other.converged
    np.testing.assert_allclose(other.x, fbdev.solve(fbdev.Portfolio(**inputs)).x, atol=1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(200))
def test_random_problems_match_clarabel_and_the_gap_is_a_bound(seed):
    inputs = random_problem(seed)
    problem, exact = fbdev.Portfolio(**inputs), reference(inputs)
    # Clarabel's point can be slightly infeasible, and so slightly below the optimum.
    best, slack = objective(inputs, exact), 10 * max(violation(inputs, exact), 0)
    solution = fbdev.solve(problem)
    assert solution.converged
    assert violation(inputs, solution.x) <= 1e-12
    assert objective(inputs, solution.x) - best <= 1e-7 * abs(best)
    assert problem.objective(solution.x) == pytest.approx(objective(inputs, solution.x), abs=1e-13)
    assert solution.gap < 1e-6
    early = [
        fbdev.solve(problem, max_iterations=4),
        fbdev.Solver().solve(problem, max_iterations=30),
    ]
    for each in (solution, *early):
        assert objective(inputs, each.x) - best <= each.gap + slack


@pytest.mark.parametrize("seed", [1058, 1124, 1593, 1958])
def test_problems_that_a_fixed_step_cannot_finish(seed):
    solution = fbdev.solve(fbdev.Portfolio(**random_problem(seed)))
    assert solution.converged
    assert solution.iterations < 60


@pytest.mark.parametrize("caps", [{}, {"max_turnover": 1.5}, {"max_leverage": 1.0, "lower": -1}])
def test_a_start_from_cash_with_no_gradient_and_only_an_impact_cost(caps):
    solution = fbdev.solve(fbdev.Portfolio(0.01 * np.eye(4), 0.0, 0.0, impact_cost=1e-3, **caps))
    assert solution.converged
    assert solution.iterations < 30
    np.testing.assert_allclose(solution.x, 0.25)


def test_minimum_variance_with_cash_and_an_inverse_fund_starts_near_its_answer():
    rng = np.random.default_rng(0)
    market = rng.standard_normal((200, 1))
    returns = 0.01 * (market + rng.standard_normal((200, 30)) * np.geomspace(0.03, 1, 30))
    returns[:, 0], returns[:, -1] = -returns[:, 0], 1e-6 * rng.standard_normal(200)
    solution = fbdev.solve(fbdev.Portfolio(np.cov(returns.T), 0.0, 1 / 30))
    assert solution.x[-1] > 0.99
    assert solution.iterations <= 12


def test_untraded_assets_stay_exactly_at_their_holdings_under_a_cap():
    held = np.array([0.1, 0.2, 0.3, 0.4])
    problem = fbdev.Portfolio(1e-3 * np.eye(4), [0.1, 0, 0.01, -0.1], held, max_turnover=0.2)
    x = fbdev.solve(problem).x
    assert x[1:3].tolist() == [0.2, 0.3]
    np.testing.assert_allclose(x, [0.2, 0.2, 0.3, 0.3], atol=1e-12)


def test_unbounded_weights_have_the_closed_form_answer_and_a_finite_gap():
    rng = np.random.default_rng(0)
    risk, returns = np.cov(rng.standard_normal((6, 30))), rng.standard_normal(6)
    system = np.block([[risk, np.ones((6, 1))], [np.ones(6), 0]])
    solution = fbdev.solve(fbdev.Portfolio(risk, returns, np.zeros(6), lower=None))
    np.testing.assert_allclose(solution.x, np.linalg.solve(system, [*returns, 1])[:6], atol=1e-7)
    assert solution.gap < 1e-10


def test_an_unbounded_objective_is_not_reported_as_converged():
    solution = fbdev.solve(fbdev.Portfolio(np.zeros((2, 2)), [0.1, 0], [0.5, 0.5], lower=None))
    assert not solution.converged
    assert solution.gap == np.inf


def test_a_warm_start_saves_iterations():
    rng = np.random.default_rng(1)
    risk, returns = 0.01 * np.cov(rng.standard_normal((40, 50))), 0.01 * rng.standard_normal(40)
    first = fbdev.solve(fbdev.Portfolio(risk, returns, 1 / 40, impact_cost=1e-3))
    nearby = fbdev.Portfolio(risk, 1.0001 * returns, 1 / 40, impact_cost=1e-3)
    cold, warm, guessed = (
        fbdev.solve(nearby, warm_start=start) for start in (None, first, first.x)
    )
    assert max(warm.iterations, guessed.iterations) < 0.7 * cold.iterations
    np.testing.assert_allclose([warm.x, guessed.x], [cold.x, cold.x], atol=1e-7)


def test_one_wild_asset_does_not_hide_the_calm_ones():
    variances = np.array([1e6, 1e-3, 2e-3])
    solution = fbdev.solve(fbdev.Portfolio(np.diag(variances), 0.0, 1 / 3))
    assert solution.converged
    assert variances @ solution.x**2 == pytest.approx(1 / (1 / variances).sum(), rel=1e-7)


@pytest.mark.parametrize("impact", [0.0, 5e-3])
@pytest.mark.parametrize("error", [-1e-4, -3e-8, 3e-8, 1e-6])
def test_holdings_that_sum_to_almost_one_are_mended_by_the_cheapest_trade(error, impact):
    held, costs = np.full(6, (1 + error) / 6), np.array([2, 2, 1, 2, 2, 2]) * 1e-2
    problem = fbdev.Portfolio(1e-2 * np.eye(6), 0.0, held, 1.0, 0.0, costs, impact)
    solution = fbdev.solve(problem, max_iterations=np.int64(200))
    assert solution.converged
    np.testing.assert_allclose(solution.x, held - error * np.eye(6)[2], rtol=0, atol=2e-8)
