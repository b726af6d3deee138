"""Portfolios far from the usual scale: in money, without bounds, or with almost no risk allowed."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import linprog

import fbdev
from fbdev.portfolio.generated.mandates import MANDATES, Book
from fbdev.portfolio.model import feasibility

LENGTHS = "holdings", "lower", "upper", "benchmark", "max_trade"
CAPS = "max_turnover", "max_leverage", "max_risk"


def book(n=30, days=200, seed=0):
    rng = np.random.default_rng(seed)
    returns = 0.01 * (rng.normal(size=(days, n)) + rng.normal(size=(days, 1)))
    return Book.of(returns, rng.dirichlet(np.full(n, 20.0)), np.arange(n) % 3)


def in_money(terms, value):
    scaled = terms | {name: terms[name] * value for name in LENGTHS + CAPS if name in terms}
    budget = terms.get("budget", 1.0)
    scaled["budget"] = tuple(value * np.broadcast_to(budget, 2))
    scaled["risk_aversion"] = terms["risk_aversion"] / value
    scaled["impact_cost"] = terms["impact_cost"] / value**0.5
    for name in ("groups", "exposures"):
        limits = terms.get(name, ())
        scaled[name] = [replace(g, lower=g.lower * value, upper=g.upper * value) for g in limits]
    return scaled


@pytest.mark.parametrize("value", [1e6, 3e9])
@pytest.mark.parametrize("name", MANDATES)
def test_a_book_in_money_is_solved_like_its_fractions(name, value):
    terms = book().terms(name)
    expected = fbdev.solve(fbdev.Portfolio(**terms))
    problem = fbdev.Portfolio(**in_money(terms, value))
    found = fbdev.solve(problem, record=True)
    assert found.converged
    assert found.iterations <= 1.3 * expected.iterations + 2
    assert found.gap < 1e-8 * value
    np.testing.assert_allclose(found.x / value, expected.x, atol=1e-6)
    np.testing.assert_allclose(found.trace.x[-1, -1] / value, expected.x, atol=1e-6)
    for limit, price in expected.multipliers.items():
        np.testing.assert_allclose(found.multipliers[limit], price, atol=1e-6)
    assert fbdev.solve(problem, warm_start=found).iterations <= found.iterations


def test_a_book_in_money_has_the_gradient_of_its_fractions():
    terms, gradients = book().terms("neutral"), []
    for value in (1.0, 1e6):
        returns = torch.tensor(terms["expected_returns"], requires_grad=True)
        problem = fbdev.Portfolio(**in_money(terms, value) | {"expected_returns": returns})
        (fbdev.solve(problem).x / value).square().sum().backward()
        gradients.append(returns.grad)
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-5)


def test_a_huge_cap_that_never_binds_is_not_taken_for_the_size_of_the_book():
    terms = book().terms("neutral") | {"holdings": np.zeros(30), "max_leverage": None}
    expected = fbdev.solve(fbdev.Portfolio(**terms))
    found = fbdev.solve(fbdev.Portfolio(**terms | {"max_leverage": 1e9}))
    np.testing.assert_allclose(found.x, expected.x, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "days"), [("minimum-variance", 200), ("no-costs", 200), ("minimum-variance", 20)]
)
def test_weights_without_bounds_need_no_linear_program(name, days, monkeypatch):
    monkeypatch.delattr(feasibility, "linear_program")
    terms = book(days=days).terms(name)
    problem = fbdev.Portfolio(**terms, lower=None)
    solution = fbdev.solve(problem)
    system = np.block([[5 * terms["covariance"], np.ones((30, 1))], [np.ones(30), 0]])
    exact = np.linalg.lstsq(system, np.r_[terms["expected_returns"], 1])[0][:-1]
    assert solution.converged
    assert problem.objective(solution.x) == pytest.approx(problem.objective(exact), abs=1e-12)
    assert days < 30 or solution.gap < 1e-9


def test_an_unbounded_instance_leaves_the_others_their_gaps():
    terms = book().terms("no-costs") | {"risk_aversion": np.array([5.0, 0.0, 2.0])}
    solution = fbdev.solve(fbdev.Portfolio(**terms, lower=None))
    assert solution.converged.tolist() == [True, False, True]
    assert solution.gap[1] == np.inf
    assert solution.gap[[0, 2]].max() < 1e-9


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("cap", [1e-4, 1e-6, 0.0])
def test_a_tiny_risk_cap_gives_the_optimum_or_does_not_converge(cap, seed):
    rng = np.random.default_rng(seed)
    days, equal = rng.normal(0, 0.01, (20, 100)), np.full(100, 0.01)
    returns, moves = rng.normal(0, 3e-4, 100), (days - days.mean(0))[1:]
    problem = fbdev.Portfolio(np.cov(days.T), returns, equal, benchmark=equal, max_risk=cap)
    solution = fbdev.solve(problem, max_iterations=2000)
    riskless = linprog(-returns, A_eq=np.vstack([moves, 100 * equal]), b_eq=[*moves @ equal, 1])
    assert solution.converged or cap < 1e-4
    assert not solution.converged or problem.objective(solution.x) < riskless.fun + 1e-7


def test_a_risk_cap_of_zero_is_named_as_the_cause_and_only_for_its_instance():
    rng = np.random.default_rng(0)
    days, equal = rng.normal(0, 0.01, (20, 100)), np.full(100, 0.01)
    terms = {"benchmark": equal, "max_risk": np.array([1e-3, 0.0])}
    problem = fbdev.Portfolio(np.cov(days.T), rng.normal(0, 3e-4, 100), equal, **terms)
    solution = fbdev.solve(problem, max_iterations=2000)
    assert solution.converged.tolist() == [True, False]
    assert solution.iterations[1] < 2000
    assert "Instance 1: max_risk = 0% is too near the least possible risk" in solution.message
    assert "max_iterations" not in solution.message
    np.testing.assert_allclose(solution.x.sum(1), 1)


@pytest.mark.filterwarnings("error")
def test_the_gradient_at_a_vertex_is_right_and_silent():
    rng = np.random.default_rng(0)
    covariance, equal = 21 * np.cov(rng.normal(0, 0.01, (10, 200))), np.full(10, 0.1)
    returns, direction, loss = torch.tensor(rng.normal(0, 0.01, (3, 64, 10)))

    def losses(returns):
        limits = {"linear_cost": 1e-3, "upper": 0.3, "max_turnover": 0.2}
        problem = fbdev.Portfolio(covariance, returns, equal, 5.0, **limits)
        return (fbdev.solve(problem, tol=1e-12).x * loss).sum(1)

    expected = (losses(returns + 1e-5 * direction) - losses(returns - 1e-5 * direction)) / 2e-5
    losses(returns.requires_grad_()).sum().backward()
    assert (expected.abs() < 1e-8).any()  # Some of the answers are vertices.
    torch.testing.assert_close((returns.grad * direction).sum(1), expected, rtol=1e-4, atol=1e-7)
