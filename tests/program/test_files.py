import os

import numpy as np
import pytest
from scipy import io, sparse

import fbdev
from benchmarks.agreement import random_program
from fbdev import InputError
from fbdev.program import read, save
from fbdev.support.doubts import InputWarning

# Minimise ½‖x − (1, 2, 3)‖², where x sums to 3 and x₃ ≤ 1.5.
P, q, ANSWER = np.eye(3), -np.arange(1.0, 4), [0.25, 1.25, 1.5]


def test_a_saved_program_comes_back_the_same(tmp_path):
    problems = [random_program(np.random.default_rng([3, k])) for k in range(25)]
    problems.append(fbdev.Program(np.array([P, 2 * P]), q, fbdev.terms.Abs(weight=[[1], [2]])))
    for problem in problems:
        save(problem, tmp_path / "one.npz")
        first, second = fbdev.solve(problem), fbdev.solve(read(tmp_path / "one.npz"))
        np.testing.assert_array_equal(first.x, second.x)
        assert first.multipliers.keys() == second.multipliers.keys()


def test_the_layout_with_inequalities_and_equations_is_read(tmp_path):
    np.savez(
        tmp_path / "a.npz", P=P, q=q, G=[[0, 0, 1]], h=[1.5], A=[1, 1, 1], b=3, lb=None, ub=None
    )
    np.testing.assert_allclose(fbdev.solve(read(tmp_path / "a.npz")).x, ANSWER, atol=1e-7)


@pytest.mark.parametrize("compressed", [False, True])
def test_the_layout_with_ranges_is_read_with_its_bounds(tmp_path, compressed):
    A = sparse.csc_matrix(np.vstack([np.ones(3), P]))
    limits = {"l": np.c_[[3, -1e20, -1e20, -1e30]], "u": np.c_[[3, 1e20, 1e20, 1.5]]}
    arrays = {"P": sparse.csc_matrix(P), "q": q[:, None].astype(np.int16), "A": A, "r": 7, **limits}
    io.savemat(tmp_path / "a.mat", arrays, do_compression=compressed)
    problem = read(tmp_path / "a.mat")
    assert [term.name for term in problem.terms] == ["rows", "bounds"]
    np.testing.assert_allclose(fbdev.solve(problem).x, ANSWER, atol=1e-7)


def test_reading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.savez(tmp_path / "a.npz", P=P, q=q, lb=np.array(Trap(), object))
    with pytest.raises(InputError, match="lb is a pickled Python object"):
        read(tmp_path / "a.npz")
    assert not (tmp_path / "sprung").exists()


def test_a_file_that_unpacks_to_too_much_is_refused(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", P=np.zeros((500, 500)))
    io.savemat(tmp_path / "a.mat", {"P": np.zeros((500, 500))}, do_compression=True)
    tall = {"P.data": [], "P.indices": [], "P.indptr": [0, 0], "P.shape": [1, 10**12]}
    np.savez(tmp_path / "b.npz", **tall)
    for name in ("a.npz", "a.mat", "b.npz"):
        with pytest.raises(InputError, match="more than 100,000 bytes"):
            read(tmp_path / name, max_bytes=10**5)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": q}, "neither P nor q"),
        ({"P": P, "G": P}, "G needs h"),
        ({"P": P, "A": P}, "A needs either"),
        ({"P": -P}, "a.npz: P is indefinite"),
        ({"format": "fbdev program 2"}, "format is 'fbdev program 2'"),
        ({"P.data": [1], "P.indices": [7], "P.indptr": [0, 1], "P.shape": [1, 1]}, "damaged"),
    ],
)
def test_a_wrong_file_is_refused_with_its_name(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz")


def test_a_damaged_or_missing_file_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", P=P)
    io.savemat(tmp_path / "a.mat", {"P": P}, do_compression=True)
    for name in ("a.npz", "a.mat"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-20])
        with pytest.raises(InputError, match=name):
            read(tmp_path / name)
    with pytest.raises(InputError, match="cannot be read"):
        read(tmp_path / "none.npz")


def test_an_array_that_is_left_out_gets_a_warning(tmp_path):
    np.savez(tmp_path / "a.npz", P=P, q=q, upper=q)
    with pytest.warns(InputWarning, match="upper is no part of a program"):
        read(tmp_path / "a.npz")
