"""Inner functions are only linked, and a read-only array costs no compile."""

import numba
import numpy as np
import pytest

import fbdev
from fbdev.compiled import jit


def first_of(arrays):
    return arrays[0][0]


@jit.inner
def doubled(x):
    return 2 * x


def sum_of_doubles(values):
    return doubled(values[0]) + doubled(values[1])


def test_an_inner_function_has_code_only_within_its_kernel(folder):
    values = np.array([1.0, 2.5])
    assert jit.kernel(sum_of_doubles)(values) == jit.kernel(sum_of_doubles)(values) == 7
    (own,) = doubled.overloads.values()
    assert f"{own.fndesc.llvm_func_name}:" not in own.library.get_asm_str()


def test_a_read_only_array_is_no_new_type(folder):
    kernel = jit.kernel(first_of)
    assert kernel((read_only([2.0]),)) == kernel((np.full(1, 2.0),)) == 2
    assert len(kernel.signatures) == 1


@pytest.mark.parametrize("solve", [fbdev.solve, fbdev.load("market").solve])
@pytest.mark.parametrize("batch", [(), (3,)])
def test_a_portfolio_of_read_only_arrays_compiles_nothing(solve, batch):
    rng = np.random.default_rng(0)
    arrays = np.cov(rng.normal(size=(4, 30))), rng.random((*batch, 4)), np.full(4, 0.25)
    expected = solve(fbdev.Portfolio(*arrays)).x
    with numba.core.event.install_recorder("numba:compile") as compiles:
        found = solve(fbdev.Portfolio(*map(read_only, arrays))).x
    assert compiles.buffer == []
    np.testing.assert_array_equal(found, expected)


def read_only(values):
    array = np.array(values)
    array.flags.writeable = False
    return array
