"""A batch takes no more threads than its process was given."""

import os
import subprocess
import sys

import numpy as np
import pytest

import fbdev
from fbdev.compiled import jit


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(jit.internals, "thread_limit", lambda: 8)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("share", "threads"), [("1", 1), ("3,2", 3), ("64", 8), ("", 8), ("0", 8), ("many", 8)]
)
def test_omp_num_threads_is_a_limit(share, threads, eight_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", share)
    assert jit.thread_count() == threads


def test_numbas_own_variable_comes_first(eight_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    assert jit.thread_count() == 8


def test_a_batch_obeys_it_and_gives_the_same_answers(eight_cores, monkeypatch):
    def solve(threads):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        pools.clear()
        return fbdev.solve(fbdev.Portfolio(risk, returns, 0.05)).x, set(pools)

    rng, pools, pool = np.random.default_rng(0), [], jit.ThreadPoolExecutor
    risk, returns = np.cov(rng.normal(size=(20, 60))), rng.random((400, 20))
    monkeypatch.setattr(jit, "ThreadPoolExecutor", lambda size: pools.append(size) or pool(size))
    (alone, none), (shared, helpers) = solve(1), solve(3)
    assert (none, helpers) == (set(), {2})
    np.testing.assert_array_equal(shared, alone)


# In a process of its own, since `set_num_threads` starts a pool for good.
SET_NUM_THREADS = """
import numba
from fbdev.compiled import interrupts, jit

def share(first, last):
    shares.append((first, last))

shares, share.signatures = [], ["compiled"]
before = jit.thread_count()
numba.set_num_threads(1)
jit.over_batch(share, 100, 1000)
interrupts._in_worker(None, share, 100, 1000)
print(before, shares)
"""


def test_set_num_threads_holds_also_for_a_long_solve():
    command, variables = [sys.executable, "-c", SET_NUM_THREADS], {"NUMBA_NUM_THREADS": "4"}
    printed = subprocess.check_output(command, env=os.environ | variables, text=True)
    assert printed == "4 [(0, 100), (0, 100)]\n"
