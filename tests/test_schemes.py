"""The paper's assumptions, the ways to give a scheme, SFB+ and the schedules."""

import math
from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
import torch

from fbdev import Inclusion, Scheme, SchemeError, Solver, Wiring, wirings
from fbdev.method import sfb
from fbdev.operators import Quadratic, QuadraticGradient

DIM = 4
PATH = np.array([[1.0, 0], [-1, 1], [0, -1]])
C, Q = np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[1.0, 0, 0], [0.5, 0.5, 0]])
L, THETA = np.array([2.0, 3.0]), 4.0
W = (C.T - Q).T @ np.diag(L) @ (C.T - Q)
VALID = Scheme(PATH, PATH @ PATH.T + (1 + 1 / THETA) / 2 * W, C, Q, THETA, L)


def quadratics(n, lipschitz):
    """A sum of n + m quadratics, and its minimiser from one linear solve."""
    rng = np.random.default_rng(n)
    roots = rng.normal(size=(n + len(lipschitz), DIM, 2 * DIM))
    sizes = np.r_[np.ones(n), lipschitz] / np.linalg.norm(roots, 2, axis=(1, 2)) ** 2
    matrices, linear = sizes[:, None, None] * roots @ roots.mT, rng.normal(size=(len(roots), DIM))
    resolvents = list(map(Quadratic, matrices[:n], linear[:n]))
    forwards = list(map(QuadraticGradient, matrices[n:], linear[n:]))
    return Inclusion(resolvents, forwards, dim=DIM), np.linalg.solve(
        matrices.sum(0), -linear.sum(0)
    )


def solved_scheme(solver, n, lipschitz):
    """The scheme that `solver` ran, once it has met the assumptions and found the minimiser."""
    problem, minimiser = quadratics(n, lipschitz)
    solution = solver.solve(problem, tol=1e-9, record=True)
    assert solution.converged
    np.testing.assert_allclose(solution.x, minimiser, rtol=0, atol=1e-7)
    solution.trace.scheme.check()
    return solution.trace.scheme


def laplacian(n, edges):
    adjacency = np.zeros((n, n))
    for i, j in edges:
        adjacency[i, j] = adjacency[j, i] = 1
    return np.diag(adjacency.sum(1)) - adjacency


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"theta": 0.0}, r"3\.1.*theta"),
        ({"theta": math.nan}, r"3\.1.*theta"),
        ({"M": PATH[:, :1]}, r"M must be n x \(n-1\)"),
        ({"M": PATH * math.nan}, "finite"),
        ({"M": PATH[:, [0, 0]]}, r"3\.2\(a\)"),
        ({"M": np.abs(PATH)}, r"3\.2\(a\)"),
        ({"C": C[:, :1]}, "C must be 3 x m"),
        ({"C": 2 * C}, r"3\.2\(b\).*sum to 1"),
        ({"Q": Q / 2}, r"3\.2\(b\).*sum to 1"),
        ({"Q": Q[::-1]}, r"3\.2\(b\).*not causal. B1 enters resolvent 2"),
        ({"C": C[:, ::-1], "Q": Q[::-1]}, r"3\.2\(b\).*not causal. B2 enters resolvent 2"),
        ({"S": VALID.S[:2]}, "S must be a finite 3 x 3"),
        ({"S": VALID.S + np.triu(PATH @ PATH.T, 1)}, r"3\.2\(c\).*not symmetric"),
        ({"S": VALID.S + np.eye(3)}, r"3\.2\(c\).*e'Se"),
        ({"S": 0.999 * VALID.S}, r"3\.2\(c\).*semidefinite"),
        ({"theta": 0.99 * THETA}, r"3\.2\(c\).*semidefinite"),
        ({"lipschitz": 1.01 * L}, r"3\.2\(c\).*semidefinite"),
        ({"lipschitz": -L}, "lipschitz must hold 2"),
        ({"lipschitz": L[:1]}, "lipschitz must hold 2"),
    ],
)
def test_the_error_names_the_assumption_that_fails(change, message):
    VALID.check()
    with pytest.raises(SchemeError, match=message):
        replace(VALID, **change).check()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Wiring(PATH, P=np.ones((3, 1))), r"3\.2\(c\).*P'e = 0"),
        (lambda: Wiring(PATH, C, Q[::-1]), "not causal"),
        (lambda: wirings.graph([(0, 1), (2, 3)]), r"3\.2\(a\).*not connected"),
        (lambda: wirings.graph([(0, 1)], extra=[(1, 2)]), "not connected"),
        (lambda: wirings.graph([(0, 1), (1, 1)]), "two different nodes"),
        (lambda: wirings.graph([]), "needs edges"),
        (lambda: Solver("admm"), "Unknown scheme"),
        (lambda: Solver(VALID, scale=2.0), "fixes its own steps"),
        (lambda: Solver("davis-yin").solve(quadratics(3, L)[0]), "problem has 3 and 2"),
        (lambda: Solver(VALID).solve(quadratics(3, 2 * L)[0]), r"3\.2\(c\)"),
    ],
)
def test_a_wiring_or_solver_that_cannot_work_is_refused(build, message):
    with pytest.raises(SchemeError, match=message):
        build()


@pytest.mark.parametrize("name", ["agfb", "sfb+", "ryu", "ring", "sequential", "parallel"])
@pytest.mark.parametrize(("n", "m"), [(2, 0), (2, 3), (4, 1), (3, 5)])
def test_a_general_scheme_takes_any_number_of_operators(name, n, m):
    scheme = solved_scheme(Solver(name, theta=5.0), n, np.linspace(1, 0, m))
    assert scheme.C.shape == (n, m)


@pytest.mark.parametrize("seed", range(10))
def test_any_connected_graph_gives_a_scheme(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 7), rng.integers(0, 8)
    order = rng.permutation(n).tolist()
    tree = [(order[i], order[rng.integers(i)]) for i in range(1, n)]
    spare = [e for e in combinations(range(n), 2) if e not in tree and e[::-1] not in tree]
    edges = tree + [edge for edge in spare if rng.random() < 0.4]

    wiring = wirings.graph(edges, m, common_step=bool(seed % 2))
    scheme = solved_scheme(Solver(wiring, scale=0.7), n, rng.uniform(0, 1, m))
    np.testing.assert_allclose(scheme.M @ scheme.M.T, 0.7 * laplacian(n, edges), atol=1e-12)


def test_own_matrices_give_the_papers_formula_for_s():
    P = np.array([[1.0], [0.5], [-1.5]])
    scheme = solved_scheme(Solver(Wiring(PATH, C, Q, P), scale=0.5, theta=THETA), 3, L)
    expected = 0.5 * (PATH @ PATH.T + P @ P.T) + (1 + 1 / THETA) / 2 * W
    np.testing.assert_allclose(scheme.S, expected, atol=1e-10)


def test_a_whole_scheme_is_run_as_given():
    given = replace(VALID, S=VALID.S + laplacian(3, [(0, 2)]))
    scheme = solved_scheme(Solver(given), 3, L)
    for name in "MSCQ":
        np.testing.assert_array_equal(getattr(scheme, name), getattr(given, name))
    assert scheme.theta == THETA


@pytest.mark.parametrize("common_step", [False, True])
def test_each_instance_of_a_batch_gets_the_scheme_of_its_own_constants(common_step):
    wiring = Wiring(PATH, C, Q, common_step=common_step)
    scales, constants = np.array([1.0, 3.0]), np.array([[2.0, 0.0], [0.5, 7.0]])
    batch = wiring.assemble(torch.tensor(scales), THETA, torch.tensor(constants))
    for i in range(2):
        alone = wiring.assemble(scales[[i]], THETA, constants[[i]])
        np.testing.assert_allclose(batch.S[i], alone.S[0])
        Scheme(batch.M[i], batch.S[i], C, Q, THETA, constants[i]).check()


def test_the_papers_experiment_has_its_matrices():
    agfb, plus = wirings.agfb(3, 2), sfb.best_wiring(3, np.array([0.8, 6.0]))
    np.testing.assert_allclose(agfb.M @ agfb.M.T, 3 * np.eye(3) - 1, atol=1e-12)
    np.testing.assert_array_equal([agfb.C, plus.C], [C, C])
    np.testing.assert_array_equal(agfb.Q, [[1, 0, 0], [1, 0, 0]])
    np.testing.assert_array_equal(plus.Q, Q)


@pytest.mark.parametrize(("n", "m"), [(2, 2), (3, 2), (3, 4), (4, 3), (5, 2), (5, 4), (6, 8)])
@pytest.mark.parametrize("seed", range(3))
def test_sfb_plus_attains_the_optimum_of_cvxpy(n, m, seed):
    # The search rounds the ratios of the constants to three places. These need no rounding.
    lipschitz = np.random.default_rng([seed, n, m]).integers(0, 1001, m) / 1000
    lipschitz[seed % m] = 1
    roots = np.diag(np.sqrt(lipschitz))
    known = np.arange(n) <= (np.arange(m) * (n - 1) // m)[:, None]
    enters, reads = cp.Variable((m, n)), cp.Variable((m, n))
    causal = [cp.multiply(known, enters) == 0, cp.multiply(~known, reads) == 0]
    sums = [cp.sum(enters, axis=1) == 1, cp.sum(reads, axis=1) == 1]
    norm = cp.sigma_max(roots @ (enters - reads))
    optimum = cp.Problem(cp.Minimize(norm), causal + sums).solve(cp.CLARABEL)

    found = sfb.best_wiring(n, 5 * lipschitz)
    assert np.linalg.norm(roots @ (found.C.T - found.Q), 2) == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("schedule", "values"),
    [
        (0.7, [0.7] * 5),
        ([0.2, 0.9, 0.5], [0.2, 0.9, 0.5, 0.5, 0.5]),
        (lambda k: 1 / (k + 2), [1 / 2, 1 / 3, 1 / 4, 1 / 5, 1 / 6]),
    ],
)
def test_a_schedule_sets_each_iteration(schedule, values):
    solver = Solver(gamma=schedule, xi=schedule)
    trace = solver.solve(quadratics(3, L)[0], tol=0, max_iterations=5, record=True).trace
    np.testing.assert_allclose([trace.gamma, trace.xi], [values, values])
    moves = -np.array(values)[:, None, None] * (trace.scheme.M.T @ trace.x).numpy()
    np.testing.assert_allclose(np.diff(trace.z, axis=0), moves[:-1], atol=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gamma": 0.0}, r"3\.1.*gamma"),
        ({"gamma": [0.5, 1.0]}, r"3\.1.*gamma"),
        ({"gamma": math.nan}, r"3\.1.*gamma"),
        ({"gamma": lambda k: 0.5**k / 2}, r"3\.1.*gamma"),
        ({"xi": 1.0}, r"3\.1.*xi"),
        ({"xi": -0.1}, r"3\.1.*xi"),
        ({"theta": -1.0}, r"3\.1.*theta"),
        ({"gamma": []}, "a sequence of numbers"),
        ({"xi": "high"}, "a sequence of numbers"),
    ],
)
def test_a_schedule_outside_the_assumption_is_refused(settings, message):
    with pytest.raises(SchemeError, match=message):
        Solver(**settings).solve(quadratics(3, L)[0])


def test_a_scheme_of_tensors_that_numpy_cannot_read_is_checked():
    """NumPy refuses a tensor with a gradient as it refuses one on a GPU."""
    M = torch.tensor([[1.0], [-1.0]], requires_grad=True)
    C, Q = torch.zeros(2, 0), torch.zeros(0, 2)
    Scheme(M, M @ M.T, C, Q).check()
    np.testing.assert_equal(Wiring(M).laplacian, [[1, -1], [-1, 1]])
    with pytest.raises(SchemeError, match="semidefinite"):
        Scheme(M, M @ M.T / 2, C, Q).check()
