"""Models as CVXPY's users write them, against Clarabel. All data is generated."""

import cvxpy as cp
import numpy as np
import pytest

from fbdev.cvxpy import FBDEV

M, N = 30, 8
MODELS = {}


def model(variables, rows):
    """Registers a model, with the size of the program that it should fold into."""

    def register(build):
        MODELS[build.__name__] = build, (variables, rows)

    return register


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), constraints)


@model(N, 0)
def lasso(X, y, x, rng):
    return minimise(
        cp.sum_squares(X @ x - y) / 2 + cp.Parameter(nonneg=True, value=4) * cp.norm1(x)
    )


@model(N, 0)
def weighted_elastic_net(X, y, x, rng):
    fit = rng.uniform(0.5, 2, M) @ cp.square(X @ x - y)
    weights = cp.Parameter(N, nonneg=True, value=rng.uniform(0, 9, N))
    return minimise(fit + cp.norm1(cp.multiply(weights, x)) + 0.3 * cp.sum_squares(x))


@model(N + 1, M)
def svm(X, y, x, rng):
    margin = cp.multiply(np.sign(y), X @ x + cp.Variable())
    return minimise(cp.sum_squares(x) / 2 + 0.7 * cp.sum(cp.pos(1 - margin)))


@model(N, M)
def svm_with_its_own_slacks(X, y, x, rng):
    slack = cp.Variable(M)
    margins = cp.multiply(np.sign(y), X @ x) >= 1 - slack
    return minimise(cp.sum_squares(x) + cp.sum(slack), margins, slack >= 0)


@model(N, M)
def huber_regression(X, y, x, rng):
    return minimise(cp.sum(cp.huber(X @ x - y, 0.4)))


@model(N, M)
def weighted_huber_with_parameters(X, y, x, rng):
    threshold = cp.Parameter(nonneg=True, value=0.7)
    losses = cp.huber(X @ x - cp.Parameter(M, value=y), threshold)
    return minimise(rng.uniform(0.5, 2, M) @ losses + cp.norm1(x), x <= 0.4)


@model(N, M)
def huber_with_its_own_slacks(X, y, x, rng):
    small, over, under = (cp.Variable(M) for _ in range(3))
    cost = cp.sum_squares(small) + cp.sum(0.5 * over + 1.5 * under)
    return minimise(cost, X @ x - y == small + over - under, over >= 0, under >= 0)


@model(N, M)
def pinball(X, y, x, rng):
    level, error = cp.Parameter(value=0.8), y - X @ x
    return minimise(cp.sum(cp.maximum(level * error, (level - 1) * error)))


@model(N, M)
def least_absolute_deviations(X, y, x, rng):
    return minimise(cp.mean(cp.abs(X @ x - y)))


@model(N, M)
def worse_of_two_revenues(X, y, x, rng):
    revenue = cp.sum(cp.minimum(X @ x + y, rng.normal(size=(M, N)) @ x))
    return cp.Problem(cp.Maximize(revenue - cp.sum_squares(x)), [x >= -0.3])


@model(N + 1, 2 * M)
def chebyshev_fit(X, y, x, rng):
    return minimise(cp.norm_inf(X @ x - y))


@model(N + M, 2 * M)
def support_vector_regression(X, y, x, rng):
    return minimise(cp.sum_squares(x) + cp.sum(cp.pos(cp.abs(X @ x - y) - 0.01)))


@model(N, 0)
def nonnegative_least_squares(X, y, x, rng):
    return minimise(cp.sum_squares(X @ cp.Variable(N, nonneg=True) - y))


@model(M, N)
def basis_pursuit(X, y, x, rng):
    z = cp.Variable(M)
    return minimise(cp.norm1(z), X.T @ z == y[:N])


@model(2 * N, 2 * N + 1)
def l1_ball_whose_slacks_are_used_elsewhere(X, y, x, rng):
    return minimise(cp.sum_squares(X @ x - y), cp.norm1(x) <= 0.1)


@model(M, M - 2)
def trend_filter(X, y, x, rng):
    z = cp.Variable(M)
    return minimise(cp.sum_squares(z - y) + 2 * cp.norm1(cp.diff(z, 2)))


@model(M, M - 1)
def isotonic_regression(X, y, x, rng):
    z = cp.Variable(M)
    return minimise(cp.sum_squares(z - np.cumsum(y)), cp.diff(z) >= 0)


@model(N, 1)
def markowitz_with_trading_costs(X, y, x, rng):
    gain = y[:N] @ x - 2 * cp.quad_form(x, X.T @ X / M) - 0.2 * cp.norm1(x - 1 / N)
    return cp.Problem(cp.Maximize(gain), [cp.sum(x) == 1, x >= 0, x <= 0.45])


@model(N, 1)
def cost_of_short_positions(X, y, x, rng):
    cost = cp.quad_form(x, X.T @ X / M) - y[:N] @ x + 0.3 * cp.sum(cp.neg(x))
    return minimise(cost, cp.sum(x) == 1)


@model(N + 1, M + 1)
def conditional_value_at_risk(X, y, x, rng):
    level = cp.Variable()
    return minimise(level + cp.sum(cp.pos(-X @ x - level)) / (0.21 * M), cp.sum(x) == 1, x >= 0)


@model(N, M)
def ranges_and_bounds(X, y, x, rng):
    limits = X @ x <= 1, 2 * X @ x >= -1, 3 * x <= 0.5, x <= 0.3, -x <= 0.2
    return minimise(cp.sum_squares(x - y[:N]), *limits)


@model(N, M)
def standard_form_linear_program(X, y, x, rng):
    slack = cp.Variable(M)
    return minimise(y[:N] @ x + 0.01 * cp.sum(slack), X @ x + slack == 1, slack >= 0)


@model(12, 7)
def transport(X, y, x, rng):
    flow = cp.Variable((3, 4), nonneg=True)
    limits = cp.sum(flow, 1) <= rng.uniform(2, 3, 3), cp.sum(flow, 0) == rng.uniform(1, 1.5, 4)
    return minimise(cp.sum(cp.multiply(rng.uniform(1, 2, (3, 4)), flow)), *limits)


@model(30, 18)  # The last state appears only in its square and its equation.
def control(X, y, x, rng):
    states, forces = cp.Variable((2, 11)), cp.Variable((1, 10))
    A, B = np.array([[1, 0.2], [-0.1, 0.95]]), np.array([[0.02], [0.2]])
    limits = [states[:, 0] == cp.Parameter(2, value=[2, 0]), forces <= 1, forces >= -1]
    limits += [states[:, t + 1] == A @ states[:, t] + B @ forces[:, t] for t in range(10)]
    return minimise(cp.sum_squares(states) + 0.1 * cp.sum_squares(forces), *limits)


@model(M, 49)
def image_denoising(X, y, x, rng):
    image = cp.Variable((5, 6), bounds=[-1, 1])
    edges = cp.sum(cp.abs(cp.diff(image, axis=0))) + cp.sum(cp.abs(cp.diff(image, axis=1)))
    return minimise(cp.sum_squares(image - y.reshape(5, 6)) + 0.3 * edges)


def build(name, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(M, N))
    return MODELS[name][0](X, X @ rng.normal(size=N) / 3 + rng.normal(size=M), cp.Variable(N), rng)


def answers(problem):
    values = [variable.value for variable in problem.variables()]
    return [problem.value, *values, *(limit.dual_value for limit in problem.constraints)]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_folds_and_agrees_with_clarabel_in_value_variables_and_duals(name):
    problem = build(name)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    expected = answers(problem)
    problem.solve(solver=FBDEV())
    assert problem.status == cp.OPTIMAL
    assert problem.solution.opt_val == pytest.approx(expected[0], abs=1e-6)  # It counts the slacks.
    for ours, theirs in zip(answers(problem), expected, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    form = problem._solver_cache["FBDEV"].folding.program._form
    assert (form.n, form.dim - form.n) == MODELS[name][1]
