"""Every resolvent against CVXPY, against finite differences, and against itself unbatched."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from fbdev import operators as op

BATCH, DIM = 3, 6
rng = np.random.default_rng(0)
POINT = torch.tensor(2 * rng.normal(size=(BATCH, DIM)))
STEP = torch.tensor([[0.3], [1.0], [2.5]], dtype=torch.float64)
GROUPS = np.array([2, 0, 0, 1, 2, 0])
INFINITE = np.array([np.inf, 0, np.inf, 0, 0, 0])


def positive(*shape):
    return rng.uniform(0.3, 1.0, size=(BATCH, *shape))


def normal(*shape):
    return rng.normal(size=(BATCH, *shape))


def definite():
    root = normal(DIM, DIM)
    return root @ root.mT + np.eye(DIM)


def between(x, lower, upper):
    low, high = np.isfinite(lower), np.isfinite(upper)
    return [x[low] >= lower[low], x[high] <= upper[high]]


@dataclass
class Case:
    build: Callable
    parameters: list[np.ndarray]
    model: Callable  # Gives f(x) in CVXPY, or a list of constraints.


CASES = {
    "zero": Case(op.Zero, [], lambda x: 0),
    "l1": Case(op.L1, [positive(DIM)], lambda x, w: w @ cp.abs(x)),
    "three halves": Case(op.ThreeHalves, [positive(DIM)], lambda x, w: w @ cp.abs(x) ** 1.5),
    "group l2": Case(
        lambda w: op.GroupL2(w, GROUPS),
        [positive(3)],
        lambda x, w: sum(w[g] * cp.norm(x[np.flatnonzero(g == GROUPS)]) for g in range(3)),
    ),
    "tall nuclear": Case(
        lambda w: op.NuclearNorm(w, (3, 2)),
        [2 * positive(1)],
        lambda x, w: w[0] * cp.normNuc(x.reshape((3, 2), order="C")),
    ),
    "wide nuclear": Case(
        lambda w: op.NuclearNorm(w, (2, 3)),
        [2 * positive(1)],
        lambda x, w: w[0] * cp.normNuc(x.reshape((2, 3), order="C")),
    ),
    "even pairs": Case(
        op.PairwiseTV, [positive(DIM - 1)], lambda x, w: w[::2] @ cp.abs(cp.diff(x))[::2]
    ),
    "odd pairs": Case(
        lambda w: op.PairwiseTV(w, offset=1),
        [positive(DIM - 1)],
        lambda x, w: w[1::2] @ cp.abs(cp.diff(x))[1::2],
    ),
    "box": Case(op.Box, [-positive(DIM) - INFINITE, positive(DIM) + INFINITE[::-1]], between),
    "simplex": Case(op.Simplex, [3 * positive(1)], lambda x, t: [cp.sum(x) == t, x >= 0]),
    "bounded simplex": Case(
        op.Simplex,
        [positive(1), -positive(DIM) - INFINITE, positive(DIM) + INFINITE[::-1]],
        lambda x, t, lower, upper: [cp.sum(x) == t, *between(x, lower, upper)],
    ),
    "l1 ball": Case(op.L1Ball, [np.array([[1.0], [3], [99]])], lambda x, r: [cp.norm1(x) <= r]),
    "l2 ball": Case(op.L2Ball, [np.array([[1.0], [2], [99]])], lambda x, r: [cp.norm(x) <= r]),
    "half-space": Case(
        op.HalfSpace, [normal(DIM), np.array([[-20.0], [0], [20]])], lambda x, a, b: [a @ x <= b]
    ),
    "affine set": Case(op.AffineSet, [normal(2, DIM), normal(2)], lambda x, A, b: [A @ x == b]),
    "quadratic": Case(
        op.Quadratic, [definite(), normal(DIM)], lambda x, A, q: cp.quad_form(x, A) / 2 + q @ x
    ),
    "linear monotone": Case(
        op.LinearMonotone, [definite(), normal(DIM)], lambda x, A, q: cp.quad_form(x, A) / 2 + q @ x
    ),
    "shifted": Case(lambda c: op.Shifted(op.L1(1), c), [normal(DIM)], lambda x, c: cp.norm1(x - c)),
    "scaled": Case(lambda a: op.Scaled(op.L1(1), a), [positive(1)], lambda x, a: a * cp.norm1(x)),
    "conjugate of a set": Case(
        lambda r: op.Conjugate(op.L1Ball(r)), [positive(1)], lambda x, r: r * cp.norm_inf(x)
    ),
    "conjugate of a norm": Case(
        lambda w: op.Conjugate(op.L1(w)), [positive(DIM)], lambda x, w: [cp.abs(x) <= w]
    ),
    "blocks": Case(
        lambda t, r: op.Blocks([op.Simplex(t), op.L2Ball(r)], [4, 2]),
        [positive(1), positive(1)],
        lambda x, t, r: [cp.sum(x[:4]) == t, x[:4] >= 0, cp.norm(x[4:]) <= r],
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def leaves(*values):
    return [torch.as_tensor(value).clone().requires_grad_() for value in values]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_matches_cvxpy(case):
    result = case.build(*case.parameters)(POINT, STEP)
    for i in range(BATCH):
        x = cp.Variable(DIM)
        model = case.model(x, *(parameter[i] for parameter in case.parameters))
        f, constraints = (0, model) if isinstance(model, list) else (model, [])
        objective = float(STEP[i]) * f + cp.sum_squares(x - POINT[i].numpy()) / 2
        problem = cp.Problem(cp.Minimize(objective), constraints)
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        np.testing.assert_allclose(result[i], x.value, atol=1e-5)


def test_gradients_match_finite_differences(case):
    def apply(point, step, *parameters):
        return case.build(*parameters)(point, step)

    assert torch.autograd.gradcheck(apply, leaves(POINT, STEP, *case.parameters), fast_mode=True)


def test_a_batch_equals_its_instances_one_by_one(case):
    together = case.build(*case.parameters)(POINT, STEP)
    for i in range(BATCH):
        # Parameters without a batch axis are shared, so row i of this result is instance i.
        shared = case.build(*(parameter[i] for parameter in case.parameters))
        assert_close(shared(POINT[i : i + 1], STEP[i : i + 1])[0], together[i], atol=1e-12, rtol=0)
        assert_close(shared(POINT, STEP)[i], together[i], atol=1e-12, rtol=0)


@pytest.mark.parametrize("value", [0.0, 1.0, 1e-300, 1e12])
def test_gradients_are_finite_at_zero_and_at_ties(case, value):
    point, step, *parameters = inputs = leaves(
        torch.full_like(POINT, value), STEP, *case.parameters
    )
    result = case.build(*parameters)(point, step)
    gradients = torch.autograd.grad((result * POINT).sum(), inputs, materialize_grads=True)
    assert all(tensor.isfinite().all() for tensor in (result, *gradients))


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_one_operator_serves_any_mode_any_step_and_many_backward_passes(case, mode):
    point, step, *parameters = inputs = leaves(POINT, STEP, *case.parameters)
    reused = case.build(*parameters)
    with mode():
        reused(point, 1 * step)
    for factor in (1, 1, 2):
        results = [
            resolvent(point, factor * step) for resolvent in (reused, case.build(*parameters))
        ]
        gradients = [
            torch.autograd.grad((result * POINT).sum(), inputs, materialize_grads=True)
            for result in results
        ]
        assert_close(*results)
        assert_close(*gradients)


def test_a_diverged_instance_stays_visible_and_spares_the_others(case):
    resolvent = case.build(*case.parameters)
    point = POINT.clone()
    point[0] = torch.nan
    result = resolvent(point, STEP)
    assert result[0].isnan().any()
    assert_close(result[1:], resolvent(POINT, STEP)[1:])


def test_passes_the_sampling_check(case):
    assert op.check_resolvent(case.build(*case.parameters), DIM, batch=BATCH) is None
