"""The linear resolvents on sparse and matrix-free matrices, against dense algebra in NumPy."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import torch
from scipy.sparse.linalg import aslinearoperator

import fbdev
from fbdev import operators as op
from fbdev.errors import InputError
from fbdev.operators import systems

rng = np.random.default_rng(0)
WIDE, ROOT = rng.normal(size=(4, 6)), rng.normal(size=(6, 6))
REDUNDANT = np.vstack([WIDE, WIDE[0] - WIDE[1], np.zeros(6)]) * [[1], [30], [1], [0.1], [1], [1]]
POINT, DATA = rng.normal(size=(2, 3, 6))
STEP = np.array([[1e-3], [1.0], [300.0]])


def functions(matrix):
    M = torch.as_tensor(matrix)
    return op.LinearMap.from_functions(lambda x: x @ M.T, lambda y: y @ M, M.shape)


def shifted(M, right):
    return np.linalg.solve(np.eye(6) + STEP[..., None] * M, right[..., None])[..., 0]


def projection(M, c):
    return POINT - (POINT - c) @ np.linalg.pinv(M).dot(M)


# A matrix, the resolvent of it and of the data c, and that resolvent's value.
CASES = {
    "quadratic": (WIDE.T @ WIDE, op.Quadratic, lambda M, c: shifted(M, POINT - STEP * c)),
    "skew": (ROOT - ROOT.T, op.LinearMonotone, lambda M, c: shifted(M, POINT - STEP * c)),
    "monotone": (
        ROOT - ROOT.T + WIDE.T @ WIDE,
        op.LinearMonotone,
        lambda M, c: shifted(M, POINT - STEP * c),
    ),
    "squared error": (
        WIDE,
        lambda M, c: op.SquaredError(M, c[:, :4]),
        lambda M, c: shifted(M.T @ M, POINT + STEP * c[:, :4] @ M),
    ),
    "affine set": (
        REDUNDANT,
        lambda M, c: op.AffineSet(M, c @ torch.tensor(REDUNDANT.T)),
        projection,
    ),
}
cases = pytest.mark.parametrize(("matrix", "build", "expected"), CASES.values(), ids=CASES)


def tensors(*arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


@cases
@pytest.mark.parametrize("kind", [sp.csc_array, aslinearoperator, pylops.MatrixMult, functions])
def test_values_and_gradients_are_those_of_the_dense_matrix(kind, matrix, build, expected):
    gradients = []
    for given in (matrix, kind(matrix)):
        point, step, data = inputs = tensors(POINT, STEP, DATA)
        x = build(given, data)(point, step)
        np.testing.assert_allclose(x.detach(), expected(matrix, DATA), rtol=0, atol=1e-9)
        gradients.append(torch.autograd.grad(x.sin().sum(), inputs, materialize_grads=True))
    torch.testing.assert_close(*gradients, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    "build",
    [
        lambda kind, M: op.Quadratic(kind(M.T @ M)),
        lambda kind, M: op.LinearMonotone(kind(M.T @ (M + M.roll(1, 0)))),
        lambda kind, M: op.SquaredError(kind(M), 1.0),
        lambda kind, M: op.AffineSet(kind(M), 1.0),
    ],
)
def test_the_tensors_in_a_maps_functions_get_their_gradients(build):
    (M,) = tensors(WIDE)
    x = (build(kind, M)(*tensors(POINT, STEP)) for kind in (torch.clone, functions))
    torch.testing.assert_close(*(torch.autograd.grad(each.sin().sum(), M) for each in x))


@cases
def test_a_sparse_resolvent_factorises_once_for_each_step_and_pickles(
    monkeypatch, matrix, build, expected
):
    calls, splu = [], systems.splu
    monkeypatch.setattr(systems, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    resolvent = build(sp.csr_array(matrix), torch.tensor(DATA))
    arguments = torch.tensor(POINT), torch.tensor(STEP)
    first, _ = resolvent(*arguments), resolvent(*arguments)
    assert len(calls) == (1 if isinstance(resolvent, op.AffineSet) else 3)
    torch.testing.assert_close(pickle.loads(pickle.dumps(resolvent))(*arguments), first)


def test_a_full_row_does_not_make_a_sparse_system_dense():
    n = 100_000
    matrix = sp.vstack([sp.eye_array(n), np.ones((1, n)) / n**0.5])
    ones = torch.ones(1, n, dtype=torch.float64)
    torch.testing.assert_close(op.SquaredError(matrix, 0.0)(ones, ones[:, :1]), ones / 3)


def test_a_system_that_is_not_solved_is_an_error_and_nan_is_passed_on():
    resolvent = op.Quadratic(aslinearoperator(np.diag(np.logspace(0, 30, 60))))
    ones = torch.ones(1, 60, dtype=torch.float64)
    with pytest.raises(InputError, match="ill-conditioned"):
        resolvent(ones, ones[:, :1])
    assert resolvent(ones * np.nan, ones[:, :1]).isnan().all()


@pytest.mark.parametrize("kind", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("build", "matrix", "named"),
    [
        (op.Quadratic, np.triu(ROOT.T @ ROOT), "symmetric"),
        (op.Quadratic, np.diag([1, -0.1]), "not monotone"),
        (op.LinearMonotone, np.array([[1.0, 3], [0, 1]]), "not monotone"),
        (op.LinearMonotone, WIDE, "square"),
        (op.AffineSet, REDUNDANT, "empty"),
    ],
)
def test_a_bad_matrix_is_refused_by_name(kind, build, matrix, named):
    with pytest.raises(InputError, match=named):
        build(kind(matrix), 1.0)


def test_a_sparse_game_reaches_its_known_equilibrium():
    """Rock, paper, scissors."""
    payoff = sp.csr_array([[0.0, -1, 1], [1, 0, -1], [-1, 1, 0]])
    skew = op.LinearMonotone(sp.block_array([[None, payoff], [-payoff.T, None]]))
    problem = fbdev.Inclusion([skew, op.Blocks([op.Simplex()] * 2, [3, 3])], dim=6)
    solution = fbdev.Solver().solve(problem, warm_start=np.array([1.0, 0, 0, 0, 1, 0]))
    assert solution.iterations > 1
    np.testing.assert_allclose(solution.x, 1 / 3, atol=1e-7)
