"""The Numba engine against the PyTorch engine, iterate by iterate."""

import numpy as np
import pytest
import torch

import fbdev
from fbdev.checkpoint import SHIPPED
from fbdev.compiled import tiles
from fbdev.models.cnn import DeviationCNN
from fbdev.network import deviations, freeze
from fbdev.portfolio.family import Rebalancing
from fbdev.portfolio.unlifted.kernels.hints import HINTS
from tests.portfolio.random_problems import random_problem


def assert_same_iterates(solver, problem, iterations, tolerance):
    compiled, reference = (
        solver.solve(problem, 0, iterations, record=True, engine=engine)
        for engine in ("numba", "torch")
    )
    assert (compiled.engine, reference.engine) == ("numba", "torch")
    for name in ("x", "z", "v", "u", "xi"):
        ours, theirs = getattr(compiled.trace, name), getattr(reference.trace, name)
        np.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=tolerance, err_msg=name)
    np.testing.assert_allclose(
        compiled.residual, reference.residual, atol=tolerance, rtol=tolerance
    )
    assert compiled.trace.restarts == reference.trace.restarts
    return compiled.trace, reference.trace


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("splitting", ["five-operator", "two-resolvent"])
def test_operators_and_schemes(seed, splitting):
    scheme = ("agfb", "sfb+", "ring", "parallel")[seed % 4]
    solver = fbdev.Solver(scheme, [0.5, 0.9], 1.5, splitting=splitting, relative=True)
    assert_same_iterates(solver, fbdev.Portfolio(**random_problem(seed)), 15, 1e-11)


@pytest.fixture(scope="module")
def problem():
    return Rebalancing(assets=12).sample(4, np.random.default_rng(0), "test").problem


@pytest.mark.parametrize("safeguard", ["scale", "adaptive"])
@pytest.mark.parametrize("policy", [fbdev.Momentum(0.3), fbdev.Anderson(3), fbdev.Momentum(2.0)])
def test_policies_safeguards_and_the_watchdog(problem, policy, safeguard):
    solver = fbdev.Solver(
        scale=0.1, xi=lambda k: 0.9 + 0.001 * k, policy=policy, safeguard=safeguard
    )
    compiled, reference = assert_same_iterates(solver, problem, 45, 1e-8)
    np.testing.assert_allclose(compiled.gamma, reference.gamma, rtol=1e-5)


def test_restarts(problem):
    solver = fbdev.Solver(xi=0.01, policy=fbdev.Momentum(2.0))
    compiled, _ = assert_same_iterates(solver, problem, 45, 1e-8)
    assert all(compiled.restarts)


@pytest.mark.parametrize("safeguard", ["scale", "adaptive"])
@pytest.mark.parametrize(
    "sizes", [{"kernel": 3}, {"kernel": 5, "width": 3, "memory": 2}, {"memory": 4}]
)
@pytest.mark.parametrize(
    ("splitting", "n", "m"), [("five-operator", 3, 2), ("two-resolvent", 2, 0)]
)
def test_random_networks(problem, splitting, n, m, sizes, safeguard):
    torch.manual_seed(0)
    network = DeviationCNN(n, m, HINTS, **sizes)
    network.layers[2].weight.data *= 30
    solver = fbdev.Solver(
        theta=4.0, policy=freeze(network), safeguard=safeguard, splitting=splitting
    )
    compiled, _ = assert_same_iterates(solver, problem, 8, 1e-6)
    assert np.abs(compiled.v).max() > 1e-4


def test_weights_are_padded_to_the_tiles_that_read_them_unchecked():
    assert deviations.TILE == tiles.ROWS


@pytest.mark.parametrize("name", [name for name in SHIPPED if name != "program"])
def test_shipped_networks_on_dense_and_factor_risk(problem, name):
    rng = np.random.default_rng(1)
    model = fbdev.FactorModel(0.1 * rng.standard_normal((9, 2)), 0.02 * rng.random(9))
    factored = fbdev.Portfolio(
        model, 0.01 * rng.random(9), rng.dirichlet(np.ones(9)), 2, 1, 1e-3, 1e-3
    )
    for each in (problem, factored):
        assert_same_iterates(fbdev.load(name), each, 6, 1e-6)


def test_a_subclass_of_a_policy_is_not_mistaken_for_it(problem):
    class Idle(fbdev.Momentum):
        def __call__(self, iterate):
            return fbdev.Proposal(iterate.u, 0 * iterate.r)

    assert fbdev.Solver(policy=Idle()).solve(problem, max_iterations=3).engine == "torch"


def test_threads_share_a_large_batch_without_changing_it():
    rng = np.random.default_rng(2)
    returns, aversion = 0.1 * rng.standard_normal((400, 20)), np.repeat([1.0, 3.0], 200)
    covariance, solver = np.cov(rng.standard_normal((20, 50))), fbdev.load("market")
    together = solver.solve(fbdev.Portfolio(covariance, returns, np.eye(20)[0], aversion)).x
    for b in (0, 199, 200, 201, 399):
        alone = solver.solve(fbdev.Portfolio(covariance, returns[b], np.eye(20)[0], aversion[b])).x
        np.testing.assert_allclose(together[b], alone, atol=1e-12)
