"""A folded program's answer, against the optimality conditions of the one that was given."""

import pickle

import clarabel
import numpy as np
import pytest
from scipy import sparse

import fbdev
from fbdev.program import fold, read
from fbdev.program.folding import maxima, placing
from fbdev.terms import Abs, Between, Huber, Outside, Square

INF = np.inf


def tangle(rng, n=3):
    """P, q, A and limits: slacks of every shape and sign, which now and then share a row."""
    width, rows = n + 14, []
    P, q, free = np.zeros(width), np.zeros(width), iter(range(n, width))
    P[:n], q[:n] = rng.choice([0, 1, 1, 2], n), rng.integers(-2, 3, n)

    def add(entries, kind, shared=True):
        row = np.zeros(width)
        row[:n] = rng.integers(-2, 3, n) * (rng.random(n) < 0.7) * shared
        row[rng.integers(width)] += rng.random() < 0.05
        row[list(entries)] = list(entries.values())
        limit, sign = rng.integers(-2, 2), rng.choice([-1, 1])
        ends = limit, {"=": limit, ">": INF, "range": limit + 3}[kind]
        rows.append((sign * row, *sorted(sign * end for end in ends)))

    for _ in range(2):
        t, side = next(free), rng.choice([-1, 1])
        q[t] = side * rng.choice([-1, 0, 1, 3], p=[0.03, 0.17, 0.4, 0.4])
        add({t: side * rng.choice([0.5, 1, 3])}, ">")
        add({t: side}, ">", rng.random() < 0.6)
    for _ in range(2):
        slacks = {next(free): rng.choice([-1, 1]) for _ in range(rng.integers(1, 4))}
        add(slacks, "=")
        for s in slacks:
            if (kind := rng.integers(4)) == 0:
                P[s], q[s] = rng.choice([0.5, 2]), rng.integers(-1, 2)
            elif kind == 1:
                side = rng.choice([-2, 1])
                q[s] = side * rng.choice([-0.5, 0, 1, 2])
                add({s: side}, ">", False)
            elif kind == 2:
                q[t := next(free)] = rng.integers(3)
                add({t: 1, s: 2}, ">", False)
                add({t: 1, s: -1}, ">", False)
    for _ in range(rng.integers(3)):
        add({}, rng.choice([">", "range"]))
        rows.append((-2 * rows[-1][0], rng.integers(-6, 2), INF))
    used = next(free, width)
    A, lower, upper = map(np.array, zip(*rows, strict=True))
    return np.diag(P[:used]), q[:used], A[:, :used], lower.astype(float), upper.astype(float)


def clarabels_status(P, q, A, lower, upper):
    G, h = np.vstack([A, -A]), np.concatenate([upper, -lower])
    G, h, settings = sparse.csc_matrix(G[h < INF]), h[h < INF], clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(len(h))]
    return str(
        clarabel.DefaultSolver(sparse.csc_matrix(P), q, G, h, cones, settings).solve().status
    )


def check(P, q, A, lower, upper):
    """Solve folded, and verify whatever is claimed. Gives the status and the variables removed."""
    folded = fold(fbdev.Program(P, q, [Between(lower, upper, A, "rows")]))
    solution = fbdev.solve(folded)

    def support(y):
        y = np.where(abs(y) < 1e-6, 0, y)
        return y[y > 0] @ upper[y > 0] + y[y < 0] @ lower[y < 0]

    if solution.status == "solved":
        x, y = solution.x, solution.multipliers["rows"]
        np.testing.assert_allclose(np.clip(A @ x, lower, upper), A @ x, atol=1e-5)
        np.testing.assert_allclose(P @ x + q + y @ A, 0, atol=1e-5)
        assert support(y) == pytest.approx(y @ A @ x, abs=1e-4)
    elif solution.status == "infeasible":
        y = folded._folding.certificate(solution._prices.inner)
        y /= abs(y).max()
        np.testing.assert_allclose(y @ A, 0, atol=1e-6)
        assert support(y) < -1e-6
    else:
        assert solution.status == "unbounded"
        assert clarabels_status(P, q, A, lower, upper) == "DualInfeasible"
    return solution.status, len(q) - folded.program._form.n


def test_tangled_slacks_get_an_optimal_answer_or_a_certificate():
    statuses, removed = zip(
        *(check(*tangle(np.random.default_rng(k))) for k in range(150)), strict=True
    )
    assert set(statuses) == {"solved", "infeasible", "unbounded"}
    assert np.mean(removed) > 4


@pytest.fixture
def lasso(rng):
    """½‖r‖² + 3·Σt over (x, r, t), with r = Xx − y and −t ≤ x ≤ t."""
    X, y, eye = rng.normal(size=(9, 4)), 3 * rng.normal(size=9), np.eye(4)
    G = np.block([[sign * eye, np.zeros((4, 9)), -eye] for sign in (1, -1)])
    arrays = {"P": np.diag(np.repeat([0.0, 1, 0], [4, 9, 4])), "q": np.repeat([0.0, 3], [13, 4])}
    return arrays | {"G": G, "h": np.zeros(8), "A": np.c_[X, -np.eye(9), np.zeros((9, 4))], "b": y}


@pytest.fixture
def from_file(lasso, tmp_path):
    np.savez(tmp_path / "lasso.npz", **lasso)
    return read(tmp_path / "lasso.npz")


def assert_alike(ours, theirs):
    assert ours.converged
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-6)
    assert ours.multipliers.keys() == theirs.multipliers.keys()
    for name, multiplier in theirs.multipliers.items():
        np.testing.assert_allclose(ours.multipliers[name], multiplier, atol=1e-6)


def test_a_lasso_from_a_file_loses_its_slacks_and_its_rows(from_file):
    folded = pickle.loads(pickle.dumps(fold(from_file)))
    assert (folded.program._form.n, folded.program._form.dim) == (4, 4)
    assert_alike(fbdev.solve(folded), fbdev.solve(from_file))


def test_other_terms_keep_their_meaning_and_hold_on_to_a_slack(from_file, rng):
    A = np.c_[rng.normal(size=(3, 4)), np.zeros((3, 13))]
    others = [
        Huber(1, 0.3, [1, 0, 2], A, "huber"),
        Outside(-0.1, 0.1, 1, 2, A[::-1] + A, "soft"),
        Square(1, 2, A[:1], "square"),
        Abs(5, 1, np.eye(17)[-1], "on a slack"),
    ]
    problem = from_file.replace(terms=[*from_file.terms, *others])
    assert fold(problem).program._form.n == 5
    assert_alike(fbdev.solve(fold(problem)), fbdev.solve(problem))


def test_new_vectors_reuse_the_matrices_until_a_weight_changes_sign(from_file, lasso, monkeypatch):
    calls = []
    for module, name in ((maxima, "_combine"), (placing, "_Plan")):
        work = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, work=work: calls.append(work) or work(*a))
    folded, q, b = fold(from_file), lasso["q"], lasso["b"] + 1
    changes = {"q": 2 * q, "equations": {"lower": b, "upper": b}}
    assert_alike(fbdev.solve(folded.replace(**changes)), fbdev.solve(from_file.replace(**changes)))
    assert fbdev.solve(folded.replace(q=0 * q)).converged
    assert len(calls) == 2
    assert fbdev.solve(folded.replace(q=-q)).status == "unbounded"
    assert_alike(fbdev.solve(folded), fbdev.solve(from_file))


def test_a_warm_start_is_a_solution_or_a_guess_of_every_variable(from_file):
    folded = fold(from_file)
    cold = fbdev.solve(folded)
    assert fbdev.solve(folded, warm_start=cold).iterations < cold.iterations
    for start in (cold.x, fbdev.solve(from_file)):
        assert_alike(fbdev.solve(folded, warm_start=start), cold)
    assert_alike(fbdev.solve(from_file, warm_start=cold), cold)
    with pytest.raises(fbdev.InputError, match="warm_start has shape"):
        fbdev.solve(folded, warm_start=np.zeros(4))


def test_a_conflict_is_told_in_the_given_terms():
    floor, cap = Between(1, None, np.eye(3), "floor"), Between(None, 1, [1, 0, 1], "cap")
    message = fbdev.solve(fold(fbdev.Program(np.eye(3), terms=[floor, cap]))).message
    assert "'floor' (Between) at [0, 2]; 'cap' (Between) at [0]" in message


def test_a_program_without_rows_or_with_only_a_slack_is_solved():
    assert fbdev.solve(fold(fbdev.Program(np.eye(2), [1, 2]))).x == pytest.approx([-1, -2])
    only = fbdev.Program(q=[1], terms=Between([1, 4], None, [[1], [2]]))
    assert fbdev.solve(fold(only)).x == pytest.approx([2])


def test_a_batch_is_refused():
    with pytest.raises(fbdev.InputError, match="not a batch"):
        fold(fbdev.Program(np.eye(2), np.ones((3, 2))))
