"""Restarted FISTA against the textbook's loop."""

import numpy as np
import pytest

import fbdev
from fbdev import operators as op
from fbdev.errors import InputError
from fbdev.evaluation import Fista
from fbdev.families.covariance import CovarianceSelection
from fbdev.families.deblurring import Deblurring
from fbdev.families.games import MatrixGames

rng = np.random.default_rng(0)
A, B = rng.normal(size=(20, 30)), rng.normal(size=(3, 20))


def textbook(b, count):
    L, t, restarts, points = np.linalg.norm(A, 2) ** 2, 1, 0, []
    x = y = np.zeros(30)
    for _ in range(count):
        moved = y - A.T @ (A @ y - b) / L
        x, last = np.sign(moved) * np.maximum(np.abs(moved) - 2 / L, 0), x
        if (y - x) @ (x - last) > 0:
            t, restarts = 1, restarts + 1
        t, before = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        y = x + (before - 1) / t * (x - last)
        points.append(x)
    assert restarts
    return points


@pytest.mark.parametrize(
    ("resolvents", "forwards"),
    [
        ([op.L1(2.0)], [op.LeastSquares(A, B)]),
        ([op.Zero(), op.L1(2.0)], [op.LeastSquares(A / 2**0.5, B / 2**0.5)] * 2),
        ([op.SquaredError(A, B), op.L1(2.0)], []),
        ([op.L1(2.0), op.Quadratic(A.T @ A, -B @ A)], []),
    ],
    ids=["forward", "two forwards", "squared error", "quadratic"],
)
def test_each_instance_follows_the_textbook_however_the_lasso_is_written(resolvents, forwards):
    problem = fbdev.Inclusion(resolvents, forwards, dim=30, batch=3)
    assert Fista().applies_to(problem)
    x = Fista().solve(problem, 0, 80, True).x
    np.testing.assert_allclose(x, [textbook(b, 80) for b in B], rtol=0, atol=1e-9)


def test_it_stops_near_the_solution_and_keeps_only_that():
    problem = fbdev.Inclusion([op.L1(2.0)], [op.LeastSquares(A, B[0])], dim=30)
    x, residuals = Fista().solve(problem, 1e-7)
    assert 1e-9 < residuals.item() <= 1e-7
    np.testing.assert_allclose(x[0, 0], textbook(B[0], 2000)[-1], atol=1e-6)


def in_place(point, step):
    return point.clamp_(min=0)


@pytest.mark.parametrize(
    "problem",
    [
        *(f.sample(1, rng, "test").problem for f in (MatrixGames(), Deblurring(12, 2))),
        CovarianceSelection(5).sample(1, rng, "test").problem,
        fbdev.Inclusion([in_place, op.L1(1.0)], [op.LeastSquares(A, B[0])], dim=30),
    ],
    ids=["game", "deblurring", "covariance", "a resolvent that works in place"],
)
def test_it_refuses_a_problem_with_two_proper_resolvents(problem):
    assert not Fista().applies_to(problem)
    with pytest.raises(InputError, match="FISTA needs"):
        Fista().solve(problem)
