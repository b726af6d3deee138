"""A mode of differentiation that a solve cannot serve is refused by name."""

import numpy as np
import pytest
import torch
from torch.autograd import forward_ad

import fbdev
from fbdev.operators import Box, Forward, LeastSquares

POINT = torch.tensor([0.3, 0.1, -0.4], dtype=torch.float64)


def own_function(centre):
    problem = fbdev.Inclusion([Box(0.0, 1.0)], [Forward(lambda x: x - centre, 1.0)], dim=3)
    return fbdev.Solver().solve(problem, 1e-11).x


def built_in(centre):
    problem = fbdev.Inclusion([Box(0.0, 1.0)], [LeastSquares(np.eye(3), centre)], dim=3)
    return fbdev.Solver().solve(problem, 1e-11).x


def portfolio(returns):
    return fbdev.solve(fbdev.Portfolio(np.eye(3), returns, np.full(3, 1 / 3))).x


def dual(solve):
    with forward_ad.dual_level():
        solve(forward_ad.make_dual(POINT, POINT.clone()))


def vectorised(solve):
    torch.autograd.functional.jacobian(solve, POINT, vectorize=True)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize("solve", [own_function, built_in, portfolio])
@pytest.mark.parametrize(
    ("mode", "name"),
    [
        (dual, "Forward-mode"),
        (lambda solve: torch.func.jvp(solve, (POINT,), (POINT,)), "Forward-mode"),
        (lambda solve: torch.func.jacfwd(solve)(POINT), "jacfwd|vmap"),
        (lambda solve: torch.vmap(solve)(POINT.expand(2, 3)), "vmap"),
        (vectorised, "vmap"),
    ],
)
def test_forward_mode_and_vmap_are_refused(solve, mode, name):
    with pytest.raises(fbdev.InputError, match=name):
        mode(solve)


@pytest.mark.parametrize("solve", [own_function, built_in])
def test_the_jacobian_that_the_refusal_recommends_is_right(solve):
    jacobian = torch.autograd.functional.jacobian(solve, POINT)
    np.testing.assert_allclose(jacobian, np.diag([1, 1, 0]), atol=1e-8)
