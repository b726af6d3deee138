"""g(Kx), against Clarabel and PyProximal."""

import pickle
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse as sp
import torch
from scipy.sparse.linalg import aslinearoperator

import fbdev
from fbdev import operators as op
from fbdev.errors import InputError
from fbdev.evaluation import Trial, compare_solvers
from fbdev.evaluation.tables import rows
from fbdev.families import Instances, sizes
from fbdev.models.cnn import DeviationCNN
from fbdev.training import Recipe, fit

rng = np.random.default_rng(0)
K, G, B = rng.normal(size=(7, 5)), rng.normal(size=(3, 5)), 2 * rng.normal(size=(2, 5))
SOLVER = fbdev.Solver(policy=fbdev.Anderson())


def below_a_half(point, step):
    return point.clamp_(max=0.5)


def problem(kind=np.array, other=None, b=B[0], matrix=K, **settings):
    """½‖x − b‖² + 0.2‖Kx‖₁ on a box. With `other`, also Gx ≤ 0.5 and 0.1‖x‖₁."""
    terms = [op.Composed(op.L1(0.2), kind(matrix)), op.Box(-1, 1)]
    if other:
        terms = [op.L1(0.1), op.Composed(below_a_half, other(G)), *terms]
    return fbdev.Inclusion(terms, [op.LeastSquares(np.eye(5), b)], dim=5, **settings)


def reference(other=False, b=B[0], matrix=K):
    x = cp.Variable(5)
    cost = cp.sum_squares(x - b) / 2 + 0.2 * cp.norm1(matrix @ x) + 0.1 * other * cp.norm1(x)
    limits = [cp.abs(x) <= 1, *[G @ x <= 0.5] * other]
    cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    return x.value


@pytest.mark.parametrize(
    ("kind", "other", "engine"),
    [
        (np.array, None, "torch"),
        (sp.csr_array, None, "numba"),
        (aslinearoperator, None, "numba"),
        (np.array, np.array, "numba"),
        (sp.csr_array, sp.csr_array, "numba"),
        (sp.csr_array, np.array, "numba"),
    ],
)
def test_built_in_and_own_terms_on_any_matrix_agree_with_clarabel(kind, other, engine):
    solution = SOLVER.solve(pickle.loads(pickle.dumps(problem(kind, other))), engine=engine)
    assert solution.converged
    np.testing.assert_allclose(solution.x, reference(bool(other)), atol=1e-6)
    assert solution.x.abs().max() == 1  # The last plain resolvent holds exactly.


@pytest.mark.parametrize("other", [None, np.array])
def test_each_instance_may_have_its_own_matrix(other):
    solution = SOLVER.solve(problem(other=other, b=B, matrix=[K, 2 * K[::-1]], batch=2))
    expected = [reference(bool(other), B[0]), reference(bool(other), B[1], 2 * K)]
    np.testing.assert_allclose(solution.x, expected, atol=1e-6)


def test_the_units_of_the_matrix_change_no_iterate():
    def trace(unit):
        term = op.Composed(op.L1(0.2 / unit), unit * K)
        alone = fbdev.Inclusion([term], [op.LeastSquares(np.eye(5), B[0])], dim=5)
        return fbdev.Solver().solve(alone, 0, 20, record=True).trace.x

    torch.testing.assert_close(trace(1e-6), trace(1e6))


def test_warm_starts_take_a_solution_or_an_x():
    posed = problem()
    solution = SOLVER.solve(posed, 1e-10)
    assert SOLVER.solve(posed, warm_start=solution).iterations == 1
    torch.testing.assert_close(SOLVER.solve(posed, 1e-10, warm_start=solution.x).x, solution.x)


@pytest.mark.parametrize("other", [None, sp.csr_array])
def test_the_gradient_in_the_matrix_and_the_data_matches_finite_differences(other):
    def loss(b, matrix):
        return SOLVER.solve(problem(torch.clone, other, b, matrix), 1e-11).x.sin().sum()

    inputs = [torch.tensor(array, requires_grad=True) for array in (B[0], K)]
    assert torch.autograd.gradcheck(loss, inputs, eps=1e-5, fast_mode=True)


def test_a_network_trains_and_is_evaluated_against_solutions_of_the_users_size(tmp_path):
    solutions = np.array([reference(b=b) for b in B])
    batch = Instances(problem(b=B, batch=2, hints=lambda x: x[:, :1].sign()), solutions)
    family = SimpleNamespace(sample=lambda *_: batch)
    recipe = Recipe(2, 2, 3, validation_size=2, tol=1e-4)
    solver = fbdev.Solver(policy=DeviationCNN(**sizes(family), width=4))
    trained = fit(solver, family, recipe, tmp_path, logger=False, enable_progress_bar=False)
    (row,) = rows(compare_solvers({"network": trained}, [batch], Trial(tol=1e-4)))
    assert row.failures == 0


def test_isotropic_total_variation_deblurring_agrees_with_pyproximal():
    n, weight = 12, 0.02
    blur, gradient = pylops.Smoothing2D((3, 3), (n, n)), pylops.Gradient((n, n), kind="forward")
    disc = np.hypot(*np.mgrid[:n, :n] - 5.0) < 4
    seen = blur @ disc.ravel().astype(float) + 0.05 * np.random.default_rng(1).normal(size=n * n)
    tv = op.Composed(op.GroupL2(weight, np.tile(np.arange(n * n), 2)), gradient.tosparse())
    posed = fbdev.Inclusion([tv, op.Box(0, 1)], [op.LeastSquares(blur, seen)], dim=n * n)
    solution = SOLVER.solve(posed, 1e-6)

    g = pyproximal.VStack([pyproximal.L2(b=seen), pyproximal.L21(2, weight)], nn=[n * n, 2 * n * n])
    both = pylops.MatrixMult(sp.vstack([blur.tosparse(), gradient.tosparse()], "csr"))
    theirs = pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(0, 1), g, both, np.zeros(n * n), 0.33, 0.33, niter=3000
    )
    assert solution.converged
    np.testing.assert_allclose(solution.x, theirs, atol=1e-4)
    assert np.linalg.norm(theirs - disc.ravel()) < 0.7 * np.linalg.norm(seen - disc.ravel())


TERM = op.Composed(op.L1(1.0), K)


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        (lambda: [op.Composed(K, op.L1(1.0))], "and then one matrix"),
        (lambda: [op.Composed(op.L1(1.0), K.T)], r"shape \(5, 7\), but dim is 5"),
        (lambda: [op.Composed(op.L1(1.0), K, balance=0)], "balance"),
        (lambda: [op.Scaled(TERM, 2.0)], "directly among"),
        (lambda: [op.Composed(lambda y, t: y[:, :5], K)], "resolvent in Composed"),
        (lambda: [op.Composed(op.Zero(), m) for m in ([K, K], sp.csr_array(G))], "all be dense"),
    ],
)
def test_a_wrong_use_is_named(terms, named):
    with pytest.raises(InputError, match=named):
        SOLVER.solve(fbdev.Inclusion(terms(), dim=5))
