"""A damaged cache costs one compile, and a read-only array none."""

import re
from pathlib import Path

import numba
import numpy as np
import pytest

import fbdev
from fbdev.compiled import cache, jit


def first_of(arrays):
    return arrays[0][0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_cache_file_that_was_cut_short_is_written_again(folder, kind, share):
    arrays = (np.full(2, 3.0),)
    jit.kernel(first_of)(arrays)
    (file,) = folder.rglob(f"*.{kind}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    mending, later = jit.kernel(first_of), jit.kernel(first_of)
    assert mending(arrays) == later(arrays) == 3
    assert (len(mending.stats.cache_hits), len(later.stats.cache_hits)) == (0, 1)


def test_the_caches_name_covers_every_file_with_a_kernel():
    package = Path(fbdev.__file__).parent
    decorated = re.compile(
        r"^@(kernel|borrowing|locked|inner|inline|strict|allocating)$", re.MULTILINE
    )
    compiled = {path for path in package.rglob("*.py") if decorated.search(path.read_text())}
    assert compiled
    assert compiled <= {path for pattern in cache._SOURCES for path in package.glob(pattern)}


def test_the_first_compile_is_announced_once(folder, monkeypatch, capsys):
    monkeypatch.setattr(first_of, "__module__", "fbdev.compiled.jit")
    with numba.core.event.install_listener("numba:compile", cache._Announcer()):
        jit.kernel(first_of)((np.ones(1),))
        assert "compiling the solver" in capsys.readouterr().err
        jit.kernel(first_of)((np.ones(1, int),))
        assert capsys.readouterr().err == ""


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
