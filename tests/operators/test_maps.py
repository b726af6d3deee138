"""Sparse and matrix-free matrices against the same ones in dense form."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import torch
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from torch.testing import assert_close

import fbdev
from fbdev import operators as op
from fbdev.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")

rng = np.random.default_rng(0)
A = rng.normal(size=(9, 6)) * (rng.random((9, 6)) < 0.5)
POINT, TARGET = torch.tensor(rng.normal(size=(3, 6))), torch.tensor(rng.random((3, 9)))
STEP = torch.tensor([[0.1], [1], [30]], dtype=torch.float64)


def functions(matrix):
    M = torch.tensor(matrix)
    return op.LinearMap.from_functions(lambda x: x @ M.T, lambda y: y @ M, M.shape)


KINDS = {
    "csr_array": sp.csr_array,
    "csc_matrix": sp.csc_matrix,
    "lil_array": sp.lil_array,
    "torch coo": lambda matrix: torch.tensor(matrix).to_sparse(),
    "torch csr": lambda matrix: torch.tensor(matrix).to_sparse_csr(),
    "LinearOperator": aslinearoperator,
    "pylops": pylops.MatrixMult,
    "functions": functions,
    "LinearMap": op.LinearMap,
}
kinds = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


@kinds
@pytest.mark.parametrize("loss", [op.LeastSquares, op.Huber, op.Logistic])
def test_each_kind_gives_the_dense_values_and_a_constant_just_above(kind, loss):
    operator, dense = loss(kind(A), TARGET), loss(A, TARGET)
    assert_close(operator(POINT), dense(POINT))
    assert 1 - 1e-11 <= operator.lipschitz / dense.lipschitz <= 1.021


@kinds
def test_each_kind_serves_as_a_quadratic_form(kind):
    operator = op.QuadraticGradient(kind(A.T @ A), 1.0)
    assert_close(operator(POINT), POINT @ torch.tensor(A.T @ A) + 1)
    assert 1 <= operator.lipschitz / np.linalg.norm(A, 2) ** 2 <= 1.021


@kinds
def test_gradients_pass_through_each_kind(kind):
    matrix = kind(A)
    inputs = POINT.clone().requires_grad_(), TARGET.clone().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x, b: op.LeastSquares(matrix, b)(x), inputs, fast_mode=True
    )


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize(
    "values",
    [np.linspace(0, 1, 5000), np.r_[np.linspace(0, 0.97, 4999), 1], np.ones(50), np.ones(1)],
    ids=["no gap", "one just above the rest", "identity", "one number"],
)
def test_the_estimate_errs_on_the_safe_side(values, unit):
    matrix = aslinearoperator(sp.diags_array(unit * values))
    assert 1 <= op.LeastSquares(matrix, 0.0).lipschitz / unit**2 <= 1.021


def test_a_zero_matrix_has_the_constant_zero():
    assert op.LeastSquares(sp.csr_array((4, 3)), 0.0).lipschitz == 0


def test_the_estimate_leaves_the_global_generator_alone():
    state = torch.get_rng_state()
    op.LeastSquares(sp.csr_array(A), 0.0)
    assert torch.equal(state, torch.get_rng_state())


def test_a_declared_norm_replaces_the_estimate():
    for matrix in (A, sp.csr_array(A)):
        assert op.LeastSquares(op.LinearMap(matrix, norm=7), 0.0).lipschitz == 49


def counted(monkeypatch, name):
    calls, original = [], getattr(torch.linalg, name)
    monkeypatch.setattr(torch.linalg, name, lambda *a, **k: calls.append(1) or original(*a, **k))
    return calls


@pytest.mark.parametrize(
    ("operator", "decomposition"),
    [
        (op.LeastSquares, "eigvalsh"),
        (op.QuadraticGradient, "eigvalsh"),
        (op.Quadratic, "eigh"),
        (op.SquaredError, "svd"),
    ],
)
def test_operators_on_one_map_share_its_memory_and_its_decomposition(
    monkeypatch, operator, decomposition
):
    calls, shared = counted(monkeypatch, decomposition), op.LinearMap(A.T @ A)
    built = [operator(shared, float(k)) for k in range(3)]
    assert len(calls) == 1
    matrices = [getattr(each, "matrix", None) for each in built]
    assert matrices[0] is matrices[2]


def test_a_plain_array_is_measured_once_and_again_when_it_changes(monkeypatch):
    calls, matrix = counted(monkeypatch, "eigvalsh"), np.random.default_rng().random((100, 120))
    first, second = (op.LeastSquares(matrix, b).lipschitz for b in (0.0, 1.0))
    assert (len(calls), first) == (1, second)
    matrix[3, 4] = 500
    assert op.LeastSquares(matrix, 0.0).lipschitz == pytest.approx(np.linalg.norm(matrix, 2) ** 2)


def test_a_later_change_to_a_sparse_matrix_does_not_reach_the_operator():
    matrix = sp.csr_array(A)
    operator = op.LeastSquares(matrix, TARGET)
    matrix.data *= 10
    assert_close(operator(POINT), op.LeastSquares(A, TARGET)(POINT))


def test_a_sparse_operator_pickles():
    operator = op.LeastSquares(sp.csr_array(A), TARGET)
    assert_close(pickle.loads(pickle.dumps(operator))(POINT), operator(POINT))


@pytest.mark.parametrize("shape", [(9, 6), (4, 6), (3, 4, 6)])
def test_squared_error_solves_its_normal_equations_and_has_their_gradients(shape):
    M = torch.tensor(np.random.default_rng(1).normal(size=shape))
    b = TARGET[:, : shape[-2]]
    left = torch.eye(6) + STEP[..., None] * (M.mT @ M)
    expected = torch.linalg.solve(left, POINT + STEP * (M.mT @ b[..., None])[..., 0])
    assert_close(op.SquaredError(M, b)(POINT, STEP), expected)
    inputs = [each.clone().requires_grad_() for each in (M, b, POINT, STEP)]
    assert torch.autograd.gradcheck(lambda M, b, x, s: op.SquaredError(M, b)(x, s), inputs)


def wrong(apply, adjoint):
    return op.LinearMap.from_functions(apply, adjoint, (6, 6))


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: op.LeastSquares(wrong(lambda x: x.roll(1, 1), lambda y: y), 0.0), "transpose"),
        (lambda: op.LeastSquares(wrong(lambda x: x.numpy(), lambda y: y), 0.0), "tensor"),
        (lambda: op.QuadraticGradient(wrong(lambda x: x.numpy(), lambda y: y)), "tensor"),
        (lambda: op.LeastSquares(wrong(lambda x: x / 0, lambda y: y), 0.0), "finite"),
        (lambda: op.LeastSquares(LinearOperator(A.shape, A.dot), 0.0), "adjoint"),
        (lambda: op.LeastSquares(sp.csr_array(A * np.nan), 0.0), "NaN"),
        (lambda: op.LeastSquares(sp.csr_array(A * 1j), 0.0), "complex"),
        (lambda: op.LeastSquares(aslinearoperator(A * 1j), 0.0), "complex"),
        (lambda: op.LeastSquares(sp.csr_array(A), np.ones(4)), "target"),
        (lambda: op.LeastSquares(sp.csr_array(A), 0.0)(TARGET), "does not fit"),
        (lambda: op.LeastSquares(torch.eye(3).to_sparse().requires_grad_(), 0.0), "gradient"),
        (lambda: op.QuadraticGradient(sp.csr_array(A)), "square"),
        (lambda: op.QuadraticGradient(sp.csr_array(np.triu(A.T @ A))), "symmetric"),
        (lambda: op.QuadraticGradient(sp.diags_array([1.0, -0.1])), "monotone"),
        (lambda: op.LinearMap(A, norm=-1), "norm"),
    ],
)
def test_a_bad_matrix_is_refused_by_name(build, named):
    with pytest.raises(InputError, match=named):
        build()


def test_a_million_sparse_unknowns_solve():
    """The data are made from a chosen solution's optimality conditions, so it is known."""
    n, rng = 1_000_000, np.random.default_rng(0)
    matrix = sp.diags_array([-0.1, 1.0, -0.1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    answer = rng.normal(size=n) * (rng.random(n) < 0.1)
    slope = np.where(answer, np.sign(answer), rng.uniform(-0.9, 0.9, n))
    gradient = op.QuadraticGradient(matrix, -(matrix @ answer + slope))
    problem = fbdev.Inclusion([op.L1(1.0)], [gradient], dim=n)
    solution = fbdev.Solver("forward-backward", 0.7, 0.3).solve(problem, 1e-4, 100)
    assert solution.converged
    np.testing.assert_allclose(solution.x, answer, rtol=0, atol=1e-5)
