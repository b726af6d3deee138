"""A policy that does harm costs a bounded number of iterations, and never the answer."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import fbdev
from fbdev.checkpoint import SHIPPED
from fbdev.portfolio.family import Rebalancing

PAPER = Rebalancing(assets=15)
MARKET = Rebalancing(
    "market", assets=15, risk_aversion=5, ridge=0, linear_cost=5e-4, impact_cost=5e-3
)


def constant(value):
    return lambda it: fbdev.Proposal(torch.full_like(it.u, value), torch.full_like(it.r, value))


def vandal(it):
    for tensor in (it.x, it.r, it.u, it.lag, it.age):
        tensor += 1
    return fbdev.Proposal(it.u, it.r)


HARMFUL = {
    "nan": constant(np.nan),
    "infinity": constant(np.inf),
    "huge": constant(1e150),
    "noise": lambda it: fbdev.Proposal(torch.randn_like(it.u), torch.randn_like(it.r)),
    "relative noise": lambda it: fbdev.Proposal(it.u, it.lag + 3 * it.r * torch.randn_like(it.r)),
    "uphill": lambda it: fbdev.Proposal(it.u, it.lag + it.r),
    "standing still": lambda it: fbdev.Proposal(it.u, it.lag),
    "creeping": lambda it: fbdev.Proposal(it.u, it.lag - 0.05 * it.r),
    "writing in place": vandal,
}


def assert_bounded_harm(solver, problem, exact):
    plain, result = (
        s.solve(problem, max_iterations=20_000) for s in (replace(solver, policy=None), solver)
    )
    assert result.converged.all()
    assert (result.iterations <= 3 * plain.iterations + 50).all()
    np.testing.assert_allclose(result.x, exact, atol=1e-5)


@pytest.mark.parametrize("safeguard", ["scale", "adaptive"])
@pytest.mark.parametrize("policy", HARMFUL)
@pytest.mark.parametrize(("family", "scheme"), [(PAPER, "agfb"), (MARKET, "douglas-rachford")])
def test_harmful_policies(family, scheme, policy, safeguard):
    torch.manual_seed(0)
    solver = fbdev.Solver(scheme, 0.8, 1.5, theta=5.0, relative=True, safeguard=safeguard)
    problem, exact = family.sample(4, np.random.default_rng(1), "test")
    assert_bounded_harm(replace(solver, policy=HARMFUL[policy]), problem, exact)


@pytest.mark.parametrize("name", [name for name in SHIPPED if name != "program"])
@pytest.mark.parametrize(
    "family",
    [
        replace(PAPER, assets=3),
        replace(PAPER, risk_aversion=100),
        replace(PAPER, ridge=0.3, linear_cost=0, impact_cost=0.1),
        replace(PAPER, linear_cost=0.2),
        replace(MARKET, risk_aversion=500),
    ],
)
def test_checkpoints_far_from_their_training_data(name, family):
    assert_bounded_harm(fbdev.load(name), *family.sample(6, np.random.default_rng(2), "test"))


@pytest.mark.parametrize("name", [name for name in SHIPPED if name != "program"])
@pytest.mark.parametrize("size", [3.0, np.nan])
def test_scrambled_networks_on_the_compiled_engine(name, size):
    solver, rng = fbdev.load(name), np.random.default_rng(3)
    weights = {key: size * rng.standard_normal(w.shape) for key, w in solver.policy.weights.items()}
    scrambled = replace(solver, policy=replace(solver.policy, weights=weights))
    assert_bounded_harm(scrambled, *PAPER.sample(6, rng, "test"))


def test_a_failure_keeps_what_plain_steps_gained_on_a_plateau():
    # x walks down a slope at a constant residual until it meets the bound.
    problem = fbdev.Inclusion([lambda p, t: p + t, lambda p, t: p.clamp(max=300)], dim=1, batch=1)
    assert_bounded_harm(fbdev.Solver(policy=HARMFUL["standing still"]), problem, [[300]])


@pytest.mark.parametrize(("xi", "restarts"), [(0.99, []), (1e-3, [11])])
def test_a_failure_returns_to_the_best_point_and_restarts_only_if_it_must(xi, restarts):
    problem, _ = PAPER.sample(1, np.random.default_rng(4), "test")
    solver = fbdev.Solver(xi=xi, policy=lambda it: fbdev.Proposal(it.u, it.lag + 0.05 * it.r))
    trace = solver.solve(problem, 0, 15, record=True).trace
    x, y = trace.x[0], trace.z[0] + trace.v[0]
    best = np.square(x[:11, :-1] - x[:11, -1:]).sum((1, 2)).argmin()
    assert trace.restarts == [restarts]
    np.testing.assert_allclose(y[11], y[best], atol=1e-14)
    np.testing.assert_allclose(y[12], y[11] - 0.9 * trace.scheme.M[0].T @ x[11], atol=1e-14)
