"""The lifted splitting: its engines, safeguard and gradients, and networks that are wrong."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import fbdev
from fbdev.portfolio.generated.mandates import MANDATES, mandate
from fbdev.portfolio.generated.markets import generate_sector_returns
from tests.portfolio.random_mandates import objective, oracle

POLICIES = {"plain": None, "anderson": fbdev.Anderson(), "newton": fbdev.Newton()}


def lifted(policy):
    if policy == "network":
        return fbdev.load("portfolio")
    return fbdev.Solver("douglas-rachford", splitting="lifted", policy=POLICIES[policy])


def generated(name, assets=20, seed=0, factored=False):
    rng = np.random.default_rng(seed)
    sectors = np.arange(assets) % 4
    returns = generate_sector_returns(5 * assets, sectors, rng)
    terms = mandate(name, returns, rng.dirichlet(np.full(assets, 4.0)), sectors)
    if factored:
        values, vectors = np.linalg.eigh(terms["covariance"])
        loadings = vectors[:, -3:] * np.sqrt(values[-3:])
        specific = np.diag(terms["covariance"]) - (loadings**2).sum(1)
        terms["covariance"] = fbdev.FactorModel(loadings, specific)
    return terms


@pytest.mark.parametrize("policy", [*POLICIES, "network"])
@pytest.mark.parametrize("name", MANDATES)
def test_the_engines_agree_iterate_by_iterate(name, policy):
    terms = generated(name, factored=MANDATES.index(name) % 2)
    if name == "risk-cap":  # Exactly at the end of the budget's range, rounding decides the slope.
        terms["holdings"] *= 0.99
    problem = fbdev.Portfolio(**terms)
    numba, pytorch = (
        lifted(policy).solve(problem, 1e-6, 12, True, engine=engine)
        for engine in ("numba", "torch")
    )
    assert (numba.engine, pytorch.engine) == ("numba", "torch")
    assert numba.iterations == pytorch.iterations
    within = 1e-5 if policy == "network" else 1e-8  # The network is in float32.
    for part in ("x", "z", "v"):
        ours, theirs = (getattr(each.trace.lifted, part) for each in (numba, pytorch))
        np.testing.assert_allclose(ours, theirs, atol=within, rtol=100 * within)


@pytest.mark.parametrize(
    ("name", "changes"),
    [("desk", {"ridge": 1.0, "max_turnover": 0.4}), ("no-costs", {})],
    ids=["well conditioned", "too ill conditioned for conjugate gradients"],
)
def test_the_engines_agree_on_a_large_problem_in_which_all_trade(name, changes):
    problem = fbdev.Portfolio(**generated(name, assets=562) | changes | {"lower": None})
    numba, pytorch = (
        lifted("newton").solve(problem, 0, 4, True, engine=engine) for engine in ("numba", "torch")
    )
    np.testing.assert_allclose(numba.trace.x, pytorch.trace.x, atol=1e-7)


def test_the_engines_agree_on_a_batch_in_which_only_one_instance_takes_rough_steps():
    terms = generated("impact", assets=150) | {"lower": None, "linear_cost": [[0.0], [0.02]]}
    problem = fbdev.Portfolio(**terms)
    numba, pytorch = (
        lifted("newton").solve(problem, 0, 4, True, engine=engine) for engine in ("numba", "torch")
    )
    assert (numba.x != terms["holdings"]).sum(1).clip(100, 101).tolist() == [101, 100]
    np.testing.assert_allclose(numba.trace.x, pytorch.trace.x, atol=1e-8)


@pytest.mark.parametrize("policy", ["newton", "network"])
def test_holdings_at_their_limits_take_few_passes_from_a_cold_start(policy):
    passes = []
    for seed in range(10):
        problem = fbdev.Portfolio(**generated("sectors", assets=50, seed=seed))
        for day in range(5):
            drifted = fbdev.solve(problem).x * np.random.default_rng([seed, day]).normal(
                1, 0.01, 50
            )
            problem = problem.replace(holdings=drifted / drifted.sum())
        passes.append(lifted(policy).solve(problem).iterations)
    assert np.mean(passes) < 6.2


@pytest.mark.parametrize("name", ["desk", "desk-linear", "130-30"])
def test_the_distances_that_the_network_reads_are_where_the_prox_bends(name):
    separable = fbdev.Portfolio(**generated(name)).inclusion("lifted").structure.separable
    noise = torch.randn(separable.held.shape, generator=torch.Generator().manual_seed(0))
    point, steps = separable.held + 0.08 * noise, torch.full_like(separable.held, 15)
    caps = torch.tensor([[1e-3, 0.0]], dtype=torch.float64)
    x = separable.prox(point, steps, caps)
    moves, side = separable.slope(x, steps, caps) > 0, torch.tensor([1, -1])[:, None, None]
    to_kink, to_leave, _ = separable.kinks(point, x, steps, caps)

    waits = ~moves & to_leave.isfinite()
    before, after = (separable.prox(point + k * side * to_leave, steps, caps) for k in (0.99, 1.01))
    assert waits.any()
    assert (before == x)[waits].all()
    assert (after != x)[waits].all()

    path = separable.prox(point + side * torch.arange(3000)[:, None, None, None] / 5e3, steps, caps)
    stops = path[1:] == path[:-1]
    first, seen = path.gather(0, stops.int().argmax(0)[None])[0], moves & stops.any(0)
    assert seen.any()
    np.testing.assert_allclose((first - x).abs()[seen], to_kink[seen], atol=1e-12)


def with_weights(change):
    solver, rng = fbdev.load("portfolio"), np.random.default_rng(0)
    weights = {name: change(w, rng).astype(w.dtype) for name, w in solver.policy.weights.items()}
    return replace(solver, policy=replace(solver.policy, weights=weights))


WRONG = {
    "zero": lambda w, rng: 0 * w,
    "random": lambda w, rng: rng.standard_normal(w.shape),
    "nan": lambda w, rng: np.nan * w,
}


@pytest.mark.parametrize("solver", ["network", "newton", "random"])
@pytest.mark.parametrize("name", MANDATES)
def test_every_pass_meets_the_papers_inequality(name, solver):
    solver = with_weights(WRONG[solver]) if solver in WRONG else lifted(solver)
    solution = solver.solve(fbdev.Portfolio(**generated(name)), record=True)
    t = solution.trace.lifted
    g, r = t.gamma, t.scheme.M.T @ t.x
    budget = t.xi * g / (1 - g) * np.square(t.v - (1 - g[:, None, None]) * r).sum((1, 2))
    spent = g / (1 - g) * np.square(t.v).sum((1, 2))
    assert (spent[1:] <= budget[:-1] * (1 + 1e-6) + 1e-28).all()
    assert spent.any()
    assert len(g) == solution.iterations
    np.testing.assert_allclose(solution.trace.x[-1, -1], solution.x, atol=1e-6)


@pytest.mark.parametrize("weights", WRONG)
@pytest.mark.parametrize("name", MANDATES)
def test_a_wrong_network_costs_few_passes_and_never_the_answer(name, weights):
    problem = fbdev.Portfolio(**generated(name, assets=40, seed=1))
    plain, wrong = lifted("plain").solve(problem), with_weights(WRONG[weights]).solve(problem)
    assert plain.converged
    assert wrong.converged
    assert wrong.iterations <= 3 * plain.iterations + 50
    assert problem.objective(wrong.x) == pytest.approx(problem.objective(plain.x), abs=1e-9)


@pytest.mark.parametrize("name", MANDATES)
def test_a_singular_newton_system_costs_few_passes_and_never_the_answer(name):
    terms = generated(name, assets=40, seed=2)
    values, vectors = np.linalg.eigh(terms["covariance"])
    terms["covariance"] = (vectors[:, -3:] * values[-3:]) @ vectors[:, -3:].T
    if "budget" not in terms:
        again = [fbdev.Exposure(f"budget {k}", np.full(40, k), k, k) for k in (1.0, 2.0)]
        terms["exposures"] = [*terms.get("exposures", ()), *again]
    problem, unguarded = fbdev.Portfolio(**terms), fbdev.Newton(floor=(1e-9, 1e-9))
    plain, best = lifted("plain").solve(problem), objective(terms, oracle(terms).x)
    for solver in (lifted("network"), replace(lifted("plain"), policy=unguarded)):
        solution = solver.solve(problem)
        assert solution.converged
        assert solution.iterations <= 3 * plain.iterations + 50
        assert problem.objective(solution.x) == pytest.approx(best, abs=1e-9)


def test_more_iterations_never_undo_convergence():
    problem = fbdev.Portfolio(**generated("desk-linear"))
    for policy in ("anderson", "network"):
        needed = lifted(policy).solve(problem).iterations
        for limit in range(max(needed - 3, 1), needed + 25):
            solution = lifted(policy).solve(problem, max_iterations=limit)
            assert solution.converged == (solution.residual <= 1e-8) == (limit >= needed)


def binding():
    """For each term, a problem in which it shapes the answer, and a way to put a value in it."""
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.standard_normal((40, 8)) + rng.standard_normal((40, 1)))
    plain = mandate("impact", returns - 1e-3, rng.dirichlet(np.full(8, 4.0)), np.zeros(8))
    held, each = plain["holdings"], np.linspace(0.5, 1.5, 8)
    short = plain | {"lower": -0.3, "expected_returns": 0.05 * np.cos(np.arange(8))}
    volatility = np.sqrt(held @ plain["covariance"] @ held)
    simple = {
        "expected_returns": (plain, plain["expected_returns"]),
        "holdings": (plain | {"budget": 0.9}, held),
        "risk_aversion": (plain, 5.0),
        "ridge": (plain, 0.01),
        "linear_cost": (plain, 5e-4 * each),
        "sell_cost": (plain, 1e-3 * each),
        "impact_cost": (plain, 5e-3 * each),
        "borrow_cost": (short, 1e-3 * each),
        "lower": (plain, 0.07 * each),
        "upper": (plain, 0.16 * each),
        "benchmark": (plain, each / 8),
        "budget": (plain, 0.8),
        "max_trade": (plain, 0.03 * each),
        "max_turnover": (plain, 0.15),
        "max_leverage": (short, 1.2),
        "max_risk": (short | {"risk_aversion": 0.0}, 1.1 * volatility),
    }
    cases = {k: (terms, v, lambda v, k=k: {k: v}) for k, (terms, v) in simple.items()}
    root = np.linalg.cholesky(plain["covariance"])
    return cases | {
        "covariance": (plain, root, lambda v: {"covariance": v @ v.T}),
        "factors": (plain, root[:, :2], lambda v: {"covariance": fbdev.FactorModel(v, 1e-3)}),
        "budget range": (plain, 0.5, lambda v: {"budget": (v, 1.0)}),
        "group": (plain, 0.7, lambda v: {"groups": [fbdev.Group("g", [0, 1, 2], v)]}),
        "loadings": (plain, each, lambda v: {"exposures": [fbdev.Exposure("e", v, 1.25)]}),
        "exposure": (plain, 1.25, lambda v: {"exposures": [fbdev.Exposure("e", each, v)]}),
    }


@pytest.mark.parametrize("term", binding())
def test_gradients_match_finite_differences(term):
    (terms, value, put), rng = binding()[term], np.random.default_rng(0)
    value, loss = np.asarray(value), rng.standard_normal(8)
    direction = rng.standard_normal(value.shape) * np.abs(value).mean()

    def weights(v):
        solution = fbdev.solve(fbdev.Portfolio(**terms | put(v)), 1e-12)
        assert solution.converged
        return solution.x

    leaf = torch.tensor(value, requires_grad=True)
    (weights(leaf) @ torch.tensor(loss)).backward()
    above, below = (weights(value + h * direction) @ loss for h in (1e-5, -1e-5))
    assert abs(above - below) > 1e-10
    assert (leaf.grad.numpy() * direction).sum() == pytest.approx((above - below) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("tol", [0, 1e-8])
@pytest.mark.parametrize("cap", ["max_turnover", "max_leverage", "max_trade", "upper"])
def test_a_limit_that_does_not_bind_has_a_gradient_of_zero(cap, tol):
    leaf = torch.tensor(5.0, requires_grad=True)
    fbdev.solve(fbdev.Portfolio(**generated("impact"), **{cap: leaf}), tol, 20).x[0].backward()
    assert leaf.grad == 0


@pytest.mark.filterwarnings("ignore:The gradient is inexact in 1 instances, the first being 1")
def test_a_degenerate_instance_leaves_the_gradients_of_the_others_alone():
    returns = torch.tensor([[0.004, 0.015, -0.018], [0.017, 0, -0.008]], requires_grad=True)
    problem = fbdev.Portfolio(np.diag([0.01, 0.02, 0.03]), returns, 1 / 3, max_leverage=1.0)
    fbdev.solve(problem).x[:, 0].sum().backward()
    np.testing.assert_allclose(returns.grad[0], [1 / 0.03, -1 / 0.03, 0], atol=1e-5)


CAPS = ["max_trade", "max_turnover", "max_leverage", "max_risk"]


@pytest.mark.parametrize(
    "term", ["budget", "budget range", "lower", "upper", "group", "exposure", *CAPS]
)
def test_a_multiplier_is_how_fast_the_objective_falls_as_its_limit_rises(term):
    terms, value, put = binding()[term]

    def best(v):
        problem = fbdev.Portfolio(**terms | put(v))
        return problem.objective(fbdev.solve(problem, 1e-12).x)

    name = {"budget range": "budget", "group": "g", "exposure": "e"}.get(term, term)
    price = np.sum(fbdev.solve(fbdev.Portfolio(**terms | put(value))).multipliers[name])
    assert price != 0
    assert price == pytest.approx((best(value - 1e-6) - best(value + 1e-6)) / 2e-6, rel=1e-4)
