"""Ctrl-C ends a compiled solve. Each of these would otherwise run for a minute or more."""

import _thread
import signal
import threading
import time

import numpy as np
import pytest

import fbdev
from fbdev.compiled import interrupts
from fbdev.operators import L1, LeastSquares

PATIENCE = 10  # seconds, which allows for a loaded machine


@pytest.fixture(autouse=True)
def keyboard():
    """A process in the background inherits a SIGINT that is ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def portfolio(*batch):
    rng = np.random.default_rng(0)
    risk, returns = np.cov(rng.normal(size=(50, 90))), rng.random((*batch, 50))
    return fbdev.Portfolio(risk, returns, np.full(50, 0.02))


@pytest.mark.parametrize(
    ("solve", "problem", "iterations"),
    [
        (fbdev.solve, portfolio(), 10**7),
        (fbdev.solve, portfolio(200), 10**5),
        (fbdev.Solver().solve, portfolio(), 10**8),
        (fbdev.Solver().solve, portfolio(200), 10**6),
        (fbdev.Solver().solve, fbdev.Inclusion([L1(1)], [LeastSquares([[1]], 2)], dim=1), 10**7),
    ],
)
def test_ctrl_c_ends_a_solve_and_its_threads(solve, problem, iterations):
    expected, before = solve(problem).x, set(threading.enumerate())
    threading.Timer(0.05, _thread.interrupt_main).start()
    deadline = time.monotonic() + PATIENCE
    with pytest.raises(KeyboardInterrupt):
        solve(problem, tol=0, max_iterations=iterations)
    for thread in set(threading.enumerate()) - before:
        thread.join(PATIENCE)
    assert time.monotonic() < deadline
    np.testing.assert_array_equal(solve(problem).x, expected)


SOLVERS = [
    fbdev.load("fast-agfb"),
    fbdev.Solver(),
    fbdev.Solver("douglas-rachford", splitting="lifted"),
]


@pytest.mark.parametrize("solver", [fbdev, *SOLVERS])
def test_a_short_solve_starts_no_thread_whatever_its_limit(solver, monkeypatch):
    monkeypatch.delattr(interrupts, "ThreadPoolExecutor")
    assert solver.solve(portfolio(), max_iterations=10**9).converged


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solve_that_outlasts_its_short_try_is_unchanged(solver, monkeypatch):
    expected = solver.solve(portfolio())
    monkeypatch.setattr(interrupts, "_SHORT", 5e4)
    monkeypatch.setattr(interrupts, "_USUAL", 1)
    found = solver.solve(portfolio(), record=True)
    assert found.iterations == expected.iterations == len(found.trace.x) > 8
    np.testing.assert_array_equal(found.x, expected.x)
