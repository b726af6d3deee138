"""A program as a PyTorch layer, against central differences."""

import numpy as np
import pytest
import torch
from scipy import sparse

import fbdev
from fbdev.terms import Abs, Between, Huber, Outside, Square

N = 6


def leaf(array):
    return torch.tensor(array, dtype=torch.float64, requires_grad=True)


def values_of(kind, rng, *shape):
    centre, positive = 0.3 * rng.standard_normal(shape), lambda: rng.uniform(0.2, 1, shape)
    return {
        Between: (-0.5 * positive(), 0.5 * positive()),
        Abs: (centre, positive()),
        Outside: (centre - 0.2, centre + 0.2 * positive(), positive(), positive()),
        Huber: (centre, 0.5 * positive(), 2 * positive()),
        Square: (centre, positive()),
    }[kind]


def assert_matches_differences(solve, inputs, rng):
    x = solve(*inputs)
    weights = torch.tensor(rng.standard_normal(tuple(x.shape)))
    for k, gradient in enumerate(torch.autograd.grad((weights * x).sum(), inputs)):
        step = torch.tensor(rng.standard_normal(tuple(gradient.shape)))
        with torch.no_grad():
            up, down = (
                solve(*inputs[:k], inputs[k] + h * step, *inputs[k + 1 :]) for h in (1e-6, -1e-6)
            )
        expected = (weights * (up - down)).sum().item() / 2e-6
        assert (gradient * step).sum().item() == pytest.approx(expected, rel=1e-4, abs=1e-5), k


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize("rows", [None, 1, 9])
@pytest.mark.parametrize("kind", [Between, Abs, Outside, Huber, Square])
def test_each_term_has_the_gradient_of_its_answer(kind, rows, batch, rng):
    def solve(root, q, *values):
        problem = fbdev.Program(root @ root.mT + 0.3 * torch.eye(N), q, kind(*values))
        return fbdev.solve(problem, 1e-12).x

    inputs = [rng.standard_normal((*batch, N, N)) / 2, 2 * rng.standard_normal((*batch, N))]
    inputs += values_of(kind, rng, *batch, rows or N)
    inputs += [rng.standard_normal((rows, N))] if rows else []
    assert_matches_differences(solve, list(map(leaf, inputs)), rng)


def test_terms_that_share_the_variables_each_get_their_own_gradient(rng):
    def solve(q, centre, weight, lower, upper, cap, total):
        terms = [Between(lower, upper), Abs(centre, weight), Between(None, cap), Huber(centre, 0.3)]
        terms.append(Between(total, total, torch.ones(12)))
        return fbdev.solve(fbdev.Program(None, q, [*terms, Square()]), 1e-12).x

    inputs = [
        2 * rng.standard_normal(12),
        *values_of(Abs, rng, 12),
        *values_of(Between, rng, 12),
        0.3,
        0.4,
    ]
    assert_matches_differences(solve, list(map(leaf, inputs)), rng)


def test_a_sparse_program_has_gradients_on_its_own_entries(rng):
    pattern = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(79, 80)).tocoo()
    places = torch.tensor(np.array([pattern.row, pattern.col]))

    def solve(y, entries):
        D = torch.sparse_coo_tensor(places, entries, pattern.shape, check_invariants=True)
        problem = fbdev.Program(terms=[Square(y), Abs(weight=0.5, A=D)])
        assert len(problem._form.pattern[0])
        return fbdev.solve(problem, 1e-12).x

    assert_matches_differences(solve, [leaf(rng.standard_normal(80)), leaf(pattern.data)], rng)


def test_repeated_rows_leave_the_gradient_of_x_right(rng):
    def solve(q):
        return fbdev.solve(fbdev.Program(np.eye(N), q, Between(1, 1, np.ones((3, N)))), 1e-12).x

    assert_matches_differences(solve, [leaf(rng.standard_normal(N))], rng)


def test_tensors_come_back_as_tensors_with_their_own_precision_of_gradient():
    q, idle = torch.tensor([[1.0, -2.0]], requires_grad=True), torch.tensor(9.0, requires_grad=True)
    solution = fbdev.solve(fbdev.Program(np.eye(2), q, Between(0, idle, name="box")))
    solution.x.sum().backward()
    assert q.grad.tolist() == [[0, pytest.approx(-1)]]
    assert (q.grad.dtype, idle.grad.item()) == (torch.float32, 0)
    assert isinstance(solution.multipliers["box"], torch.Tensor)
    assert solution.status.tolist() == ["solved"]


def test_the_gradient_of_a_failed_solve_comes_with_a_warning():
    q = leaf([1.0, 1.0])
    x = fbdev.solve(fbdev.Program(np.eye(2), q, [Between(0, 1), Between(3, None, [1, 1])])).x
    with pytest.warns(RuntimeWarning, match="not that of a solution"):
        x.sum().backward()


def test_a_tensor_that_is_trained_in_place_is_read_again():
    centre, weight = leaf([1.0, 2.0]), np.full(2, 0.5)
    problem = fbdev.Program(terms=[Square(centre), Abs(weight=weight)])
    centre.data -= 1
    weight[:] = 9  # An array is not.
    assert problem.objective([0, 1]) == 0.5
    np.testing.assert_allclose(fbdev.solve(problem).x.detach(), [0, 0.5], atol=1e-8)


@pytest.mark.parametrize(("delta", "weight", "expected"), [(1.0, 0.0, 2), (np.inf, 1.0, 2)])
def test_a_huber_term_at_the_ends_of_its_range(delta, weight, expected):
    weight, delta = leaf(weight), leaf(delta)
    fbdev.solve(fbdev.Program(np.eye(2), [-1, -1], Huber(5.0, delta, weight))).x.sum().backward()
    assert (weight.grad.item(), delta.grad.item()) == (pytest.approx(expected), 0)


def test_a_singular_hessian_in_float32_is_accepted():
    F = torch.randn(30, 5, generator=torch.Generator().manual_seed(0))
    assert fbdev.solve(fbdev.Program(F @ F.T, F[:, 0], Between(-1, 1))).converged
