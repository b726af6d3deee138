"""Exactness, and the points at which a textbook formula breaks down."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
import torch
from scipy.optimize import brentq
from torch.autograd.functional import jacobian
from torch.testing import assert_close

from fbdev import operators as op

ONE = torch.ones(1, 1, dtype=torch.float64)


def row(*values):
    return torch.tensor([values], dtype=torch.float64)


@pytest.mark.parametrize("point", [1e-30, 1e-12, 1.0, 1e12])
def test_three_halves_keeps_full_relative_precision(point):
    with localcontext(prec=100):
        h = Decimal("0.75")
        exact = float(((h * h + Decimal(point)).sqrt() - h) ** 2)
    assert_close(op.ThreeHalves(1)(row(point, -point), ONE), row(exact, -exact), rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    "resolvent",
    [
        op.L1(0),
        op.ThreeHalves(0),
        op.GroupL2(0, [0, 0, 1, 1]),
        op.PairwiseTV(0),
        op.NuclearNorm(0, (2, 2)),
        op.L1Ball(np.inf),
        op.L2Ball(np.inf),
        op.Box(-np.inf, np.inf),
    ],
    ids=lambda resolvent: type(resolvent).__name__,
)
def test_a_vanishing_term_is_the_identity_in_value_and_gradient(resolvent):
    for point in (row(0, 0, 0, 0), row(1, -2, 0, 3)):
        assert_close(resolvent(point, ONE), point)
        derivative = jacobian(lambda x: resolvent(x, ONE), point).squeeze()
        assert_close(derivative, torch.eye(4, dtype=torch.float64))


@pytest.mark.parametrize("ball", [op.L1Ball, op.L2Ball])
def test_a_ball_of_radius_zero_is_the_origin(ball):
    assert not ball(0)(row(1, -2, 2), ONE).any()


def test_a_shifted_penalty_returns_its_centre_exactly():
    centre = row(0.1, 0.2, 0.7)
    assert torch.equal(op.Shifted(op.L1(1), centre)(centre + 0.3, ONE), centre)


def test_coinciding_box_bounds_receive_the_gradient():
    level = row(0.5, 0.5).requires_grad_()
    op.Box(level, level)(row(-1, 1), ONE).sum().backward()
    assert_close(level.grad, row(1, 1))


def test_simplex_matches_a_root_search_under_ties_and_infinite_bounds():
    rng = np.random.default_rng(0)
    for _ in range(300):
        dim = rng.integers(1, 8)
        inside, point = rng.integers(-3, 4, size=(2, dim)) / 2
        lower, upper = inside + [[-1], [1]] * rng.choice([0, 0.5, 1, 1e20, np.inf], size=(2, dim))

        def surplus(tau, point=point, lower=lower, upper=upper, inside=inside):
            return (np.clip(point - tau, lower, upper) - inside).sum()

        expected = np.clip(point - brentq(surplus, -50, 50, xtol=1e-14), lower, upper)
        x = op.Simplex(inside.sum(), lower, upper)(row(*point), ONE)[0].numpy()
        np.testing.assert_allclose(x, expected, atol=1e-12)
        assert ((lower <= x) & (x <= upper)).all()


def test_simplex_is_exact_far_from_the_set():
    assert torch.equal(op.Simplex()(row(1e18, 1e18, -1e18), ONE), row(0.5, 0.5, 0))
    assert_close(op.Simplex(upper=0.6)(row(1e12, 0.25, 0.05), ONE), row(0.6, 0.3, 0.1))


@pytest.mark.parametrize("dim", [3, 7, 10, 49])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_simplex_may_be_a_single_point(dim, side):
    x = op.Simplex(**{side: 1 / dim})(row(*range(dim)), ONE)
    assert_close(x, torch.full_like(x, 1 / dim), atol=1e-15, rtol=0)


@pytest.mark.parametrize("diagonal", [(2, 2, 2), (2, 2, 0), (3, 0.5, 0.5), (0, 0, 0)])
def test_nuclear_norm_has_the_right_gradient_at_repeated_singular_values(diagonal):
    point = (torch.eye(4, 3) * row(*diagonal)).reshape(1, 12).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: op.NuclearNorm(1, (4, 3))(x, ONE), point)


def test_quadratic_has_the_right_gradient_at_repeated_eigenvalues():
    matrix = torch.eye(3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda A: op.Quadratic(A)(row(1, 2, 3), ONE), matrix)


def test_a_skew_matrix_is_solved_and_differentiated():
    root = np.random.default_rng(0).normal(size=(3, 3))
    skew, point = root - root.T, row(1, 2, 3)
    expected = np.linalg.solve(np.eye(3) + 2 * skew, point[0].numpy() - 2 * 0.5)
    np.testing.assert_allclose(op.LinearMonotone(skew, 0.5)(point, 2 * ONE)[0], expected)
    assert torch.autograd.gradcheck(
        lambda A, step: op.LinearMonotone(A - A.T)(point, step),
        (torch.tensor(root, requires_grad=True), ONE.clone().requires_grad_()),
    )


def test_a_step_changed_in_place_is_factorised_again():
    resolvent, step = op.LinearMonotone(np.eye(1)), ONE.clone()
    assert_close(resolvent(row(6), step), row(3))
    assert_close(resolvent(row(6), step.add_(1)), row(2))


def test_an_affine_set_may_repeat_an_equation():
    assert_close(op.AffineSet([[1, 1], [2, 2]], [1, 2])(row(3, 3), ONE), row(0.5, 0.5))


@pytest.mark.parametrize(
    ("point", "offset", "expected"),
    [
        ((5,), 0, (5,)),
        ((5,), 1, (5,)),
        ((0, 4), 1, (0, 4)),
        ((0, 4, 5), 0, (1, 3, 5)),
        ((0, 4, 5), 1, (0, 4.5, 4.5)),
    ],
)
def test_pairwise_tv_leaves_unpaired_ends_alone(point, offset, expected):
    assert torch.equal(op.PairwiseTV(1, offset)(row(*point), ONE), row(*expected))
