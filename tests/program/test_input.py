"""What a program accepts, what it refuses, and how it is stored."""

import numpy as np
import pytest
from scipy import sparse

import fbdev
from fbdev import InputError, Program
from fbdev.program import storage
from fbdev.support.doubts import InputWarning
from fbdev.terms import Abs, Between, Huber, Outside, Square

EYE, ROWS = np.eye(3), np.ones((2, 3))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Between([0, np.nan, 0], 1, name="it"), r"lower of 'it' \(Between\), at \[1\], is NaN"),
        (Between(1, [2, 0, 2]), r"lower of terms\[1\] \(Between\), at \[1\], is above its upper"),
        (Between(np.inf, None), "lower .* is \\+inf"),
        (Between(0, 1, ROWS * 1j), r"A of terms\[1\].*complex"),
        (Between(0, 1, sparse.csr_array(ROWS * 1j)), "complex"),
        (Between(0, 1, ROWS * np.inf), r"A of terms\[1\].*NaN or infinite"),
        (Between(0, 1, sparse.csr_array(ROWS * np.nan)), "NaN or infinite"),
        (Between(0, [1, 1, 1], ROWS), "upper .* has 3 entries, but its A has 2 rows"),
        (Between(0, 1, np.ones((2, 4))), r"P has 3 variables, but the A of terms\[1\]"),
        (Between(0, [[1, 1], [1]]), "rows differ in length"),
        (Abs(weight=[1, -1, 1]), r"weight of terms\[1\] \(Abs\), at \[1\], is negative"),
        (Abs(np.inf), "centre .* is infinite"),
        (Abs(None), "centre .* not None"),
        (Abs("one"), "centre .* real numbers"),
        (Abs(np.ma.masked_equal([0, 1, 2], 1)), "masked"),
        (Abs(np.ones((2, 2, 3))), "must be a vector or a batch"),
        (Outside(1, 0), "above its upper"),
        (Outside(0, 1, below=-1), "below .* is negative"),
        (Huber(delta=-1), "delta .* is negative"),
        (Huber(weight=-1), "weight .* is negative"),
        (Huber(delta=-1, weight=-1), "is negative"),
        (Huber(weight=np.nan), "weight .* is NaN"),
        (Square(weight=-1), "weight .* is negative"),
        (Square(weight=-1, A=ROWS), "weight .* is negative"),
        (Square(weight=np.inf, A=ROWS), "weight .* is infinite"),
        (Square(np.nan, A=ROWS), "centre .* is NaN"),
        (Square(name="first"), "Two terms have the name 'first'"),
        ((0, 1), r"terms\[1\] must be a term"),
    ],
)
def test_a_bad_term_is_named(term, message):
    with pytest.raises(InputError, match=message):
        Program(EYE, None, [Between(-5, 5, name="first"), term])


@pytest.mark.parametrize("n", [4, 300])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_a_bad_hessian_is_refused_in_any_units(n, store, rng):
    def scaled(matrix):
        return store(units[:, None] * matrix * units)

    units = 10 ** rng.uniform(-4, 4, n)
    chain = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    chain[0, 0] = chain[-1, -1] = 1  # singular
    Program(scaled(chain))
    hollow = chain.copy()
    hollow[0, 0] = 0
    for P, message in [
        (chain - 1e-4 * np.eye(n), "indefinite"),
        (hollow, "indefinite"),
        (-np.eye(n), "indefinite"),
        (np.triu(chain), "only its upper triangle"),
        (np.tril(chain), "only its lower triangle"),
        (chain + 0.1 * np.eye(n, k=1), "not symmetric"),
        (chain * np.nan, "NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            Program(scaled(P))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ROWS,), "P must be square"),
        ((EYE, [1, 2]), "P has 3 variables, but q has 2"),
        ((EYE, np.ones((3, 1))), "flat vector"),
        ((EYE, [1, np.inf, 0]), "q has an entry"),
        ((EYE, np.ones((2, 3)), Abs(np.ones((5, 3)))), "q is a batch of 2, but the centre"),
        ((None, None, Abs()), "how many variables"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Program(*arguments)


def test_a_column_is_a_batch_with_a_warning():
    with pytest.warns(InputWarning, match="makes a batch of 2"):
        Program(EYE, None, Between(None, np.ones((2, 1)), ROWS))


def test_replace_refuses_what_the_program_does_not_have():
    problem = Program(EYE, None, Abs(name="size"))
    with pytest.raises(InputError, match="no argument or term Q"):
        problem.replace(Q=1)
    with pytest.raises(InputError, match="any of centre, weight, A"):
        problem.replace(size={"upper": 1})
    with pytest.raises(InputError, match="weight of 'size'"):
        problem.replace(size={"weight": -1})


def test_any_real_array_is_read(rng):
    import pandas as pd

    A = rng.integers(-3, 4, (4, 3))
    expected = fbdev.solve(Program(EYE, [3.0, -2.0, 1.0], Between(-1.0, 1.0, A.astype(float)))).x
    twice = sparse.coo_array(np.vstack([A, A]) / 2)
    doubled = sparse.coo_array((twice.data, (twice.row % 4, twice.col)))
    frozen = np.asfortranarray(A, np.float32)
    frozen.flags.writeable = False
    for rows in (A, A.tolist(), frozen, pd.DataFrame(A), sparse.lil_matrix(A), doubled):
        problem = Program(
            sparse.eye_array(3), pd.Series([3, -2, 1]), Between(np.int8(-1), True, rows)
        )
        np.testing.assert_allclose(fbdev.solve(problem).x, expected, atol=1e-8)


def test_each_square_goes_where_it_costs_least(rng):
    def rows(A):
        return Program(terms=Square(A=A))._form.dim - A.shape[1]

    assert rows(rng.random((500, 20))) == 0
    assert rows(rng.random((300, 500))) == 300
    assert Program(EYE + 1, None, Square(A=ROWS))._form.dim == 3
    assert rows(sparse.eye_array(300) + sparse.eye_array(300, k=1)) == 0
    assert rows(sparse.vstack([sparse.eye_array(300), np.ones((1, 300))])) == 301


def test_a_factor_that_cannot_fit_is_refused_before_it_is_allocated(monkeypatch, rng):
    monkeypatch.setattr(storage, "installed_memory", lambda: 10**6)
    tangle = sparse.random_array((3000, 3000), density=2e-3, rng=rng)
    with pytest.raises(InputError, match="fills in"):
        Program(terms=[Square(), Abs(A=tangle)])
    Program(terms=[Square(), Abs(A=sparse.eye_array(3000, k=1) - sparse.eye_array(3000))])
