"""The compiled loop around Python's operators against the PyTorch engine, iterate by iterate."""

import numpy as np
import pytest
import torch

import fbdev
from fbdev.families import sizes
from fbdev.families.deblurring import Deblurring
from fbdev.families.games import MatrixGames
from fbdev.families.lasso import Lasso
from fbdev.models.cnn import DeviationCNN
from fbdev.network import freeze
from fbdev.operators import L1, Box, Forward, LeastSquares, Simplex
from tests.compiled.test_engine import assert_same_iterates

FAMILIES = {
    "forward-backward": Lasso(12, 21, gradient=True),
    "davis-yin": Deblurring(length=32, jumps=3),
    "douglas-rachford": MatrixGames(5, 0.5),
}


def mixed(batch=3):
    """Three resolvents and two forward operators, with other constants in each instance."""
    rng = np.random.default_rng(0)
    squares = [
        LeastSquares(rng.normal(size=(batch, 9, 7)) / 3, rng.normal(size=(batch, 9))) for _ in "ab"
    ]
    return fbdev.Inclusion([L1(0.1), Box(-1.0, 0.4), Simplex()], squares, dim=7, batch=batch)


@pytest.mark.parametrize("scheme", ["agfb", "sfb+", "ring", "sequential", "parallel"])
@pytest.mark.parametrize("policy", [None, fbdev.Momentum(0.3), fbdev.Anderson(3)])
def test_schemes_and_policies(scheme, policy):
    assert_same_iterates(fbdev.Solver(scheme, [0.5, 0.9], 1.5, policy=policy), mixed(), 15, 1e-9)


def test_restarts():
    solver = fbdev.Solver(xi=0.01, policy=fbdev.Momentum(2.0))
    compiled, _ = assert_same_iterates(solver, mixed(), 45, 1e-8)
    assert all(compiled.restarts)


@pytest.mark.parametrize("shape", [{}, {"kernel": 5, "width": 3, "memory": 2}, {"kernel": 3}])
@pytest.mark.parametrize("scheme", FAMILIES)
def test_random_networks_with_hints(scheme, shape):
    torch.manual_seed(0)
    family = FAMILIES[scheme]
    network = DeviationCNN(**sizes(family), **shape)
    network.layers[2].weight.data *= 30
    solver = fbdev.Solver(scheme, theta=4.0, policy=freeze(network))
    problem = family.problem(family.observe(3, np.random.default_rng(0)))
    compiled, _ = assert_same_iterates(solver, problem, 8, 1e-5)
    assert compiled.v.abs().max() > 1e-3


def test_each_instance_stops_at_its_own_iteration():
    solver = fbdev.Solver(policy=fbdev.Momentum(0.2))
    ours, theirs = (solver.solve(mixed(), 1e-6, engine=name) for name in ("numba", "torch"))
    assert ours.iterations.tolist() == theirs.iterations.tolist()
    assert len(set(ours.iterations.tolist())) > 1
    torch.testing.assert_close(ours.x, theirs.x, atol=1e-12, rtol=0)


def test_an_operator_may_write_to_its_argument():
    shrink, pull = lambda x, step: x.clamp_(min=0), Forward(lambda x: x.sub_(2), 1.0)
    solution = fbdev.Solver().solve(fbdev.Inclusion([shrink], [pull], dim=3))
    assert solution.engine == "numba"
    np.testing.assert_allclose(solution.x, 2, atol=1e-7)


def test_a_tensor_that_a_function_hides_still_gets_its_gradient():
    centre = torch.tensor([2.0, -1.0], dtype=torch.float64, requires_grad=True)
    problem = fbdev.Inclusion([Box(0.0, 9.0)], [Forward(lambda x: x - centre, 1.0)], dim=2)
    fbdev.Solver().solve(problem, 1e-10).x.sum().backward()
    np.testing.assert_allclose(centre.grad, [1, 0], atol=1e-8)
    with torch.no_grad():
        assert fbdev.Solver().solve(problem).engine == "numba"
    with pytest.raises(fbdev.InputError, match="without gradients"):
        fbdev.Solver().solve(problem, engine="numba")
