"""Numba's private parts are in one file, and fbdev goes on without each of them."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import numpy as np
import pytest
import scipy
from packaging.requirements import Requirement

import fbdev
from fbdev.compiled import blas, internals, jit, target

PACKAGE = Path(fbdev.__file__).parent


def test_no_other_file_uses_them():
    private = re.compile(
        r"numba\.(core|np)|\b_nrt\b|\._cache\b|_compile_for|\.overloads|magic_tuple"
    )
    users = {path.name for path in PACKAGE.rglob("*.py") if private.search(path.read_text())}
    assert users == {"internals.py"}


def test_the_installed_numba_has_them_all_and_a_newer_one_is_not_allowed():
    assert all(map(internals.has, internals.PARTS))
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    (allowed,) = [Requirement(text) for text in project["dependencies"] if "numba" in text]
    tested = re.search(r"^numba==0\.(\d+)", (PACKAGE.parent / "constraints.txt").read_text(), re.M)
    assert f"0.{tested[1]}" in allowed.specifier
    assert f"0.{int(tested[1]) + 1}" not in allowed.specifier


def forget():
    for function in (internals.has, internals.link_only, target.blas_integer_bits):
        function.cache_clear()


@pytest.fixture
def afresh():
    forget()
    yield
    forget()


@pytest.mark.parametrize("part", internals.PARTS)
def test_a_missing_one_costs_a_warning(part, folder, afresh, monkeypatch):
    def use_them_all():
        double = jit.inner(lambda x: 2 * x)
        kernel = jit.borrowing(lambda values: double(values[1]))
        assert kernel(np.arange(2.0)) == 2
        assert internals.entry_point(kernel, kernel.signatures[0])(np.array([0, 4.0])) == 8
        assert internals.thread_limit() == 3

    gone = internals.PARTS[part]._replace(names=["core.compiler:gone"])
    monkeypatch.setitem(internals.PARTS, part, gone)
    monkeypatch.setattr(numba, "get_num_threads", lambda: 3)  # The real one starts a pool.
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    with pytest.warns(UserWarning, match=gone.without):
        use_them_all()


WITHOUT_JIT = """
import fbdev, fbdev.cli
solution = fbdev.Solver().solve(fbdev.Inclusion([lambda x, step: x.clamp(1, 1)], dim=1))
print(solution.engine, solution.x.item())
raise SystemExit(fbdev.cli.main(["solve", "examples/prices.csv"]))
"""


def test_without_the_jit_an_inclusion_solves_and_a_portfolio_says_why_not():
    command, variables = [sys.executable, "-c", WITHOUT_JIT], {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        command, cwd=PACKAGE.parent, env=os.environ | variables, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "torch 1.0\n")
    assert "NUMBA_DISABLE_JIT is set" in done.stderr


@pytest.mark.parametrize(("wide", "bits"), [(False, 32), (True, 64)])
def test_blas_is_given_integers_as_wide_as_scipy_says(wide, bits, afresh, monkeypatch):
    built = {"Build Dependencies": {"blas": {"cython blas ilp64": wide}}}
    monkeypatch.setattr(scipy, "show_config", lambda mode: built)
    product = numba.njit(blas.symmetric_product.py_func)
    product.compile("void(f8[:, ::1], f8[::1], f8[::1])")
    (code,) = product.inspect_llvm().values()
    assert set(re.findall(rf"store i(\d+) {blas.LOWER},", code)) == {str(bits)}
