"""Bad parameters are refused with their cause."""

import numpy as np
import pytest
import torch

from fbdev import operators as op
from fbdev.errors import InputError

POINT = torch.ones(2, 3, dtype=torch.float64)
STEP = torch.ones(2, 1, dtype=torch.float64)
INDEFINITE = np.diag([1, -1e-6])


@pytest.mark.parametrize(
    ("build", "arguments", "cause"),
    [
        (op.L1, [-1], "weight must not be negative"),
        (op.L1, [[1, np.nan]], "weight contains NaN"),
        (op.L1, ["heavy"], "weight must be a number"),
        (op.L1, [[]], "weight is empty"),
        (op.L1, [np.ones((2, 2, 2))], "shape"),
        (op.ThreeHalves, [np.inf], "weight must be finite"),
        (op.GroupL2, [1, [0, 0.5]], "whole number"),
        (op.NuclearNorm, [1, (2, 0)], "positive whole numbers"),
        (op.NuclearNorm, [1, (2, 2, 2)], "rows, columns"),
        (op.PairwiseTV, [1, 2], "offset must be 0 or 1"),
        (op.Box, [1, 0], "empty"),
        (op.Box, [np.inf, np.inf], "empty"),
        (op.Box, [[0, 0], [1, 1, 1]], "shape"),
        (op.Simplex, [1, [0.6, 0.6]], r"lower bounds sum to 0\.2 more"),
        (op.Simplex, [[1, 1, 1], np.zeros((2, 4))], "batch sizes"),
        (op.L1Ball, [-1], "radius must not be negative"),
        (op.L2Ball, [np.ones((2, 2))], r"shape \(B, 1\)"),
        (op.HalfSpace, [[0, 0], 1], "normal must not be zero"),
        (op.AffineSet, [[[1, 1], [2, 2]], [1, 3]], "empty"),
        (op.AffineSet, [np.eye(2), [1, 2, 3]], "rows"),
        (op.Quadratic, [INDEFINITE], "not monotone"),
        (op.Quadratic, [np.ones((2, 3))], "square"),
        (op.LinearMonotone, [[[1, 3], [0, 1]]], "not monotone"),
        (op.QuadraticGradient, [INDEFINITE], "not monotone"),
        (op.LeastSquares, [[1, 2], 0], "rows, columns"),
        (op.Huber, [np.eye(2), 0, -1], "delta must not be negative"),
        (op.Logistic, [np.eye(2), [1, -1]], "labels must lie in"),
        (op.Forward, [torch.tanh, -1], "lipschitz must not be negative"),
        (op.Scaled, [op.Zero(), 0], "factor must be positive"),
        (op.Blocks, [[op.Zero()], [1, 2]], "1 resolvents but 2 sizes"),
        (op.LeastSquares, [1j * np.eye(2), 0], "matrix must be real"),
        (op.Quadratic, [1j * torch.eye(2)], "matrix must be real"),
        (op.LeastSquares, [np.eye(2), np.ones(2, complex)], "target must be real"),
        (op.Box, [0, [1, 1j]], "upper must be real"),
        (op.LeastSquares, [np.ones((2, 3, 4)), np.ones((3, 1))], r"\(3, 1\).*target.ravel"),
        (op.FromPyProximal, [abs], "no method prox"),
    ],
)
def test_construction_names_the_cause(build, arguments, cause):
    with pytest.raises(InputError, match=cause):
        build(*arguments)


@pytest.mark.parametrize(
    ("resolvent", "cause"),
    [
        (op.L1([1, 2]), r"per instance needs shape \(B, 1\)"),
        (op.Simplex(upper=0.3), r"upper bounds sum to 0\.1 less"),
        (op.GroupL2(1, [0, 1]), "groups has 2 entries"),
        (op.NuclearNorm(1, (2, 2)), "does not fit 3"),
        (op.Quadratic(np.eye(2)), "does not fit"),
        (op.Blocks([op.Zero()], [2]), "add up to 2"),
    ],
)
def test_a_call_names_what_does_not_fit_the_point(resolvent, cause):
    with pytest.raises(InputError, match=cause):
        resolvent(POINT, STEP)


@pytest.mark.parametrize(
    "call",
    [
        lambda A, b: op.LeastSquares(A, b)(POINT),
        lambda A, b: op.Logistic(A, b)(POINT),
        lambda A, b: op.SquaredError(A, b)(POINT, STEP),
        lambda A, b: op.AffineSet(A, b)(POINT, STEP),
        lambda A, b: op.L1(b)(POINT.repeat(1, 4), STEP),
    ],
)
def test_a_column_is_named_with_the_shape_that_was_passed_and_the_remedy(call):
    with pytest.raises(InputError, match=r"has shape \(12, 1\).* pass shape \(12,\)"):
        call(np.ones((12, 3)), np.ones((12, 1)))


@pytest.mark.parametrize("point", [POINT[0], POINT.float(), POINT.long()])
def test_points_must_be_a_float64_batch(point):
    with pytest.raises(InputError, match=r"float64 of shape \(B, dim\)"):
        op.L1(0.5)(point, STEP)


@pytest.mark.parametrize("make", [np.array, torch.tensor])
def test_an_operator_keeps_its_own_float64_copy(make):
    weight = make([0.25, 0.25, 0.25])
    resolvent = op.L1(weight)
    weight[:] = -1
    assert resolvent.weight.dtype == torch.float64
    assert torch.equal(resolvent(POINT, STEP), 0.75 * POINT)
