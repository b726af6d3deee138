"""Answers, statuses and multipliers, against Clarabel and against closed forms."""

import numpy as np
import pytest
from scipy import sparse

import fbdev
from benchmarks.agreement import by_clarabel, random_program, rescaled, verdict
from fbdev.families.programs.draws import differences
from fbdev.families.programs.kinds import BENCHMARKED, KINDS, generate
from fbdev.program import read
from fbdev.terms import Abs, Between, Huber, Outside, Square


@pytest.mark.parametrize("name", ["network", "newton", "careful"])
def test_random_programs_agree_with_clarabel(solvers, name):
    seen = set()
    for k in range(60):
        problem = random_program(np.random.default_rng([6, k]), largest=25)
        solution = solvers[name].solve(problem)
        outcome = verdict(problem, solution)
        assert outcome == "agree" or outcome.endswith("unknown"), (k, outcome)
        seen.add(solution.status)
    assert seen == {"solved", "infeasible", "unbounded"}


def test_no_unit_changes_the_answer_or_the_passes():
    passes = []
    for k in range(100):
        rng = np.random.default_rng([9, k])
        problem = random_program(rng)
        other, units = rescaled(problem, rng)
        first, second = fbdev.solve(problem), fbdev.solve(other)
        assert first.status == second.status
        if first.converged:
            value = problem.objective(first.x)
            assert problem.objective(units * second.x) == pytest.approx(value, rel=1e-6, abs=1e-6)
            passes.append((first.iterations, second.iterations))
    assert np.mean(np.abs(np.diff(passes)) <= 1) > 0.9


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (Between(-1, 0.5), [-1, -0.2, 0.5, 0.5]),
        (Between(None, 0), [-3, -0.2, 0, 0]),
        (Abs(0, 1), [-2, 0, 0, 3]),
        (Outside(-1, 0.5, 1, 0.2), [-2, -0.2, 0.6, 3.8]),
        (Outside(-1, 0.5, np.inf, 0), [-1, -0.2, 0.8, 4]),
        (Huber(0, 1, 1), [-2, -0.1, 0.4, 3]),
        (Huber(0, np.inf, 0), [-3, -0.2, 0.8, 4]),
        (Square(1, 3), [0, 0.7, 0.95, 1.75]),
    ],
)
@pytest.mark.parametrize("A", [None, np.eye(4), sparse.eye_array(4)])
def test_each_term_has_its_known_proximal_point(term, expected, A):
    y = np.array([-3, -0.2, 0.8, 4])
    values = (getattr(term, name) for name in term.values)
    solution = fbdev.solve(fbdev.Program(np.eye(4), -y, type(term)(*values, A, "term")))
    np.testing.assert_allclose(solution.x, expected, atol=1e-7)
    np.testing.assert_allclose(solution.multipliers["term"], y - expected, atol=1e-7)


def test_multipliers_balance_the_gradient_and_belong_to_their_own_terms():
    for k in range(60):
        problem = random_program(np.random.default_rng([10, k]))
        solution = fbdev.solve(problem, 1e-9)
        if not solution.converged:
            continue
        x, gradient = solution.x, problem.q.copy()
        gradient += 0 if problem.P is None else problem.P @ x
        for term in problem.terms:
            y, s = solution.multipliers[term.name], x if term.A is None else term.A @ x
            gradient += y if term.A is None else term.A.T @ y
            if isinstance(term, Between):
                np.testing.assert_allclose(s[y > 1e-6], term.upper[y > 1e-6], atol=1e-5)
            if isinstance(term, Abs):
                assert (np.abs(y) <= term.weight + 1e-9).all()
        np.testing.assert_allclose(gradient, 0, atol=1e-5 * max(np.abs(x).max(), 1))


@pytest.mark.parametrize("name", ["plain", "anderson"])
def test_the_scheme_converges_without_a_newton_step(solvers, name, rng):
    (problem,) = generate("svm", 1, rng, 0.3)
    solution = solvers[name].solve(problem)
    assert solution.converged
    assert solution.iterations > 2 * fbdev.solve(problem).iterations
    np.testing.assert_allclose(solution.x, fbdev.solve(problem).x, atol=1e-6)


@pytest.mark.parametrize("fill", [0.0, "random", np.nan])
def test_a_ruined_network_still_reaches_the_answer(solvers, fill, rng):
    from dataclasses import replace

    network = solvers["network"].policy
    weights = {
        name: (rng.standard_normal(w.shape) if fill == "random" else np.full(w.shape, fill))
        for name, w in network.weights.items()
    }
    policy = type(network)({name: w.astype(np.float32) for name, w in weights.items()})
    for kind in KINDS:
        (problem,) = generate(kind, 1, rng)
        solution, best = (
            replace(solvers["network"], policy=policy).solve(problem),
            fbdev.solve(problem),
        )
        assert solution.converged, kind
        assert problem.objective(solution.x) == pytest.approx(problem.objective(best.x), 1e-6, 1e-7)


def test_the_network_takes_far_fewer_passes_than_constants(solvers, rng):
    def mean_passes(name):
        each = [[solvers[name].solve(p).iterations for p in kind] for kind in problems]
        return np.exp(np.log(np.mean(each, 1)).mean())

    problems = [generate(kind, 8, rng) for kind in BENCHMARKED]
    assert mean_passes("network") < min(14, mean_passes("newton") / 1.5)


def test_an_infeasible_program_names_the_terms_in_conflict():
    terms = [
        Between(0, 1, name="box"),
        Between(-9, 9, A=[[1, -1, 0]], name="idle"),
        Between([-5, 2.5], None, A=[[0, 0, 1], [1, 1, 0]], name="demand"),
    ]
    solution = fbdev.solve(fbdev.Program(np.eye(3), None, terms))
    assert (solution.status, solution.converged) == ("infeasible", False)
    assert "'box' (Between) at [0, 1]; 'demand' (Between) at [1]" in solution.message
    assert "idle" not in solution.message


def test_two_bounds_on_the_same_variables_may_conflict():
    solution = fbdev.solve(fbdev.Program(q=[1, 1], terms=[Between(1, None), Between(None, [2, 0])]))
    assert solution.status == "infeasible"
    assert "terms[0] (Between) at [1]; terms[1] (Between) at [1]" in solution.message


def test_an_infeasible_state_of_a_controller_is_reported_within_100_passes(rng):
    for problem in generate("control", 10, rng):
        forces, positions = problem.terms
        far = Between(positions.lower - 3, positions.upper - 3, positions.A)
        solution = fbdev.solve(problem.replace(terms=[forces, far]))
        assert (
            solution.status == by_clarabel(problem.replace(terms=[forces, far]))[0] == "infeasible"
        )
        assert solution.iterations <= 100


def test_a_ray_is_unbounded_only_if_some_point_is_feasible():
    rows = [[0, 1], [0, 1]]
    problem = fbdev.Program(q=[-1, 0], terms=Between([[0, 0], [0, 2]], [[1, 1], [1, 3]], rows))
    solution = fbdev.solve(problem)
    assert solution.status.tolist() == ["unbounded", "infeasible"]
    assert "Instance 0: The program is unbounded" in solution.message


def test_a_solve_that_is_cut_short_says_so(rng):
    solution = fbdev.solve(generate("quantile", 1, rng)[0], max_iterations=3)
    assert (solution.status, solution.iterations) == ("max_iterations", 3)


@pytest.mark.parametrize(("limit", "status"), [(-1e-17, "solved"), (-1e-3, "infeasible")])
def test_an_empty_row_is_infeasible_only_beyond_rounding(limit, status):
    problem = fbdev.Program(np.eye(2), [1, -1], Between(None, [0.5, limit], [[0, 1], [0, 0]]))
    assert fbdev.solve(problem).status == status


@pytest.mark.parametrize("noise", [1e-17, 1e20, 1e9])
def test_limits_that_stand_for_zero_or_infinity_do_not_set_the_scale(noise, rng):
    A, q = rng.standard_normal((12, 30)), rng.uniform(1, 2, 30)
    b = np.r_[1, np.full(11, noise if noise < 1 else 0)]
    problem = fbdev.Program(
        None, q, [Between(0, max(noise, 1e9) if noise > 1 else None), Between(b, b, A)]
    )
    clean = fbdev.Program(None, q, [Between(0, None), Between(b.round(), b.round(), A)])
    assert verdict(clean, fbdev.solve(problem)) == "agree"


def test_zero_is_an_answer_like_any_other(rng):
    X = rng.standard_normal((9, 4))
    for terms in ([Square(A=X)], [Square(X[:, 0], A=X), Abs(weight=1e3)], [Between(-1, 1, X)]):
        solution = fbdev.solve(fbdev.Program(terms=terms), warm_start=np.ones(4))
        assert solution.converged
        assert not solution.x.any()


def test_a_long_signal_stays_sparse(rng):
    y = np.cumsum(rng.standard_normal(20_000))
    D = differences(len(y), 1)
    problem = fbdev.Program(terms=[Square(y), Abs(weight=2.0, A=D, name="jumps")])
    solution = fbdev.solve(problem)
    assert len(problem._form.pattern[-1]) < 3 * len(y)  # entries of the factor
    dual, jumps = solution.multipliers["jumps"], D @ solution.x
    np.testing.assert_allclose(solution.x, y - D.T @ dual, atol=1e-5)
    np.testing.assert_allclose(dual[abs(jumps) > 1e-4], 2 * np.sign(jumps[abs(jumps) > 1e-4]))


def test_the_published_control_problems_are_solved(real_data):
    for path in sorted((real_data / "mpc").glob("*.npz")):
        problem = read(path)
        assert verdict(problem, fbdev.solve(problem)) == "agree", path.name


@pytest.mark.parametrize("name", ["network", "newton", "careful"])
@pytest.mark.parametrize(
    ("P", "q", "terms", "expected"),
    [
        (np.eye(2), [-1, -2], [Between(1e-9, None)], [1, 2]),
        (np.eye(2), [-1, -2], [Between(0.1 + 0.2 - 0.3, None, [1, 1])], [1, 2]),
        (None, None, [Square([1e6, 1e6]), Between(1e-3, None, [1, -1])], [1e6, 1e6]),
        (None, [-1, -2], [Between(1e-9, None), Between(None, 3, [1, 1])], [1e-9, 3]),
        (None, None, [Abs([1, 0], [1, 1e-9]), Between(2, 2, [0, 1])], [1, 2]),
        (None, [1, 0], [Between(-1e15, 1e15), Between(0, 2, [[1, 1], [1, -1]])], [0, 0]),
        (np.eye(2), [-1, -2], [Outside(None, 10, above=1e12, A=[1, 1])], [1, 2]),
    ],
)
def test_data_of_very_different_sizes_misleads_no_verdict(solvers, name, P, q, terms, expected):
    solution = solvers[name].solve(fbdev.Program(P, q, terms))
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, expected, rtol=1e-6, atol=1e-4)


def test_a_corner_at_1e20_is_none():
    assert fbdev.solve(fbdev.Program(q=[0.5], terms=Outside(-1e20, 1e20))).status == "unbounded"


@pytest.mark.parametrize("engine", ["numba", "torch"])
def test_a_program_without_kinks_skips_the_network(engine, rng):
    X, y = np.vander(np.linspace(0, 1, 60), 5), rng.standard_normal(60)
    solution = fbdev.load("program").solve(fbdev.Program(terms=Square(y, A=X)), engine=engine)
    assert solution.iterations <= 5
    np.testing.assert_allclose(solution.x, np.linalg.lstsq(X, y)[0], atol=1e-3)
