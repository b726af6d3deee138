"""The semidefinite cone and the log-determinant against their optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
import torch
from torch.testing import assert_close

import fbdev
from fbdev import operators as op
from fbdev.errors import InputError

rng = np.random.default_rng(0)
POINT, LINEAR = torch.tensor(rng.normal(size=(3, 16))), torch.tensor(rng.normal(size=(3, 4, 4)))
STEP = torch.tensor([[0.1], [1], [30]], dtype=torch.float64)
BASIS = np.linalg.qr(rng.normal(size=(4, 4)))[0]


def symmetric(points):
    X = points.reshape(-1, 4, 4)
    return (X + X.mT) / 2


def with_eigenvalues(*values):
    return torch.tensor(BASIS * values @ BASIS.T).reshape(1, 16)


def test_the_projection_splits_a_matrix_into_orthogonal_definite_parts():
    X = op.PSDCone(4)(POINT, STEP).reshape(3, 4, 4)
    rest = X - symmetric(POINT)
    assert torch.equal(X, X.mT)
    assert torch.linalg.eigvalsh(torch.cat([X, rest])).min() > -1e-14
    assert (X @ rest).abs().max() < 1e-14


def test_log_det_meets_its_optimality_condition():
    X = op.LogDet(4, LINEAR)(POINT, STEP).reshape(3, 4, 4)
    assert torch.linalg.eigvalsh(X).min() > 0
    assert_close(X + STEP[..., None] * (symmetric(LINEAR) - X.inverse()), symmetric(POINT))


def test_log_det_stays_definite_far_outside_the_cone():
    X = op.LogDet(1)(torch.tensor([[-1e12]], dtype=torch.float64), STEP[1:2])
    assert X.item() == pytest.approx(1e-12, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "values", [(3, 1, -1, -2), (1, 1, 1, 1), (2, 2, -1, -1), (2, 2 + 1e-13, 2, -1)], ids=str
)
def test_gradients_match_finite_differences_at_repeated_eigenvalues(values):
    point, step = with_eigenvalues(*values).requires_grad_(), STEP[:1].clone().requires_grad_()
    linear = torch.eye(4, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: op.PSDCone(4)(x, step), [point])
    assert torch.autograd.gradcheck(lambda x, s, C: op.LogDet(4, C)(x, s), [point, step, linear])


@pytest.mark.parametrize("operator", [op.PSDCone(4), op.LogDet(4)], ids=["cone", "log det"])
def test_the_jacobian_at_zero_is_that_of_a_firmly_nonexpansive_map(operator):
    zero = with_eigenvalues(0, 0, 0, 0)
    jacobian = torch.autograd.functional.jacobian(lambda x: operator(x, STEP[:1]), zero)
    values = torch.linalg.eigvalsh(jacobian.reshape(16, 16))
    assert -1e-12 <= values.min() < values.max() <= 1


@pytest.mark.parametrize("operator", [op.PSDCone(4), op.LogDet(4)], ids=["cone", "log det"])
def test_a_diverged_instance_gives_nan_and_spares_the_others(operator):
    point = POINT.clone()
    point[0, 5] = torch.inf
    result = operator(point, STEP)
    assert result[0].isnan().any()
    assert_close(result[1:], operator(POINT, STEP)[1:])


def test_the_nearest_correlation_matrix_is_cvxpys():
    target, eye = symmetric(POINT)[0], np.eye(4).ravel()
    X = cp.Variable((4, 4), PSD=True)
    cp.Problem(cp.Minimize(cp.sum_squares(X - target.numpy())), [cp.diag(X) == 1]).solve("CLARABEL")
    problem = fbdev.Inclusion(
        [op.Box(np.where(eye, 1, -np.inf), np.where(eye, 1, np.inf)), op.PSDCone(4)],
        [op.Forward(lambda x: x - target.flatten(), 1.0)],
        dim=16,
    )
    np.testing.assert_allclose(fbdev.Solver().solve(problem).x.reshape(4, 4), X.value, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: op.PSDCone(0), "size"),
        (lambda: op.PSDCone(3)(POINT, STEP), "3 x 3"),
        (lambda: op.LogDet(3)(POINT, STEP), "3 x 3"),
        (lambda: op.LogDet(3, LINEAR), "linear"),
        (lambda: op.LogDet(4, LINEAR[:2])(POINT, STEP), "linear"),
    ],
)
def test_a_wrong_size_is_refused(call, named):
    with pytest.raises(InputError, match=named):
        call()
