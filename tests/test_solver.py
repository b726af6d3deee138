import subprocess
import sys

import numpy as np
import pytest
import torch

import fbdev
from fbdev.operators import Box, Forward
from fbdev.portfolio.family import Rebalancing

ENGINES = pytest.mark.parametrize("engine", ["numba", "torch"])


@pytest.fixture(scope="module")
def batch():
    return Rebalancing(assets=8).sample(6, np.random.default_rng(0), "test")


def one(problem, b):
    returns, held = problem.data.assets[b, :2]
    return fbdev.Portfolio(problem.data.risk[b], returns, held, 1.0, 6.0, 1e-3, 1e-3)


@ENGINES
def test_each_instance_stops_as_it_would_alone(batch, engine):
    solver = fbdev.Solver(policy=fbdev.Anderson())
    together = solver.solve(batch.problem, engine=engine)
    alone = [solver.solve(one(batch.problem, b), engine=engine) for b in range(6)]
    assert len(set(together.iterations)) > 1
    assert together.iterations.tolist() == [solution.iterations for solution in alone]
    np.testing.assert_allclose(together.x, [solution.x for solution in alone], atol=1e-13)


@ENGINES
def test_a_trace_has_every_iteration_when_tol_is_zero(batch, engine):
    solution = fbdev.Solver().solve(one(batch.problem, 0), 0, 400, record=True, engine=engine)
    trace = solution.trace
    assert solution.iterations == 400
    shapes = [a.shape for a in (trace.x, trace.z, trace.v, trace.u, trace.gamma, trace.xi)]
    assert shapes == [(400, 3, 8), (400, 2, 8), (400, 2, 8), (400, 2, 8), (400,), (400,)]
    np.testing.assert_allclose(
        np.diff(trace.z, axis=0), -0.9 * trace.scheme.M.T @ trace.x[:-1], atol=1e-15
    )
    trace.scheme.check()


@ENGINES
@pytest.mark.parametrize("settings", [{"scale": 1e12}, {"gamma": 1e-6}, {"scale": 1e-12}])
def test_a_solver_that_barely_moves_does_not_claim_convergence(batch, engine, settings):
    solution = fbdev.Solver(**settings).solve(batch.problem, max_iterations=50, engine=engine)
    assert not solution.converged.any()
    assert "max_iterations" in solution.message


@ENGINES
def test_a_warm_start_carries_over_to_another_step(batch, engine):
    first = fbdev.Solver(scale=3.0).solve(batch.problem, tol=1e-12)
    again = fbdev.Solver(scale=0.5).solve(batch.problem, warm_start=first, engine=engine)
    assert (again.iterations == 1).all()


@pytest.mark.parametrize("scheme", ["agfb", "sfb+", "douglas-rachford"])
def test_the_exact_weights_are_a_start_that_needs_no_more_work(batch, scheme):
    solution = fbdev.Solver(scheme).solve(batch.problem, warm_start=batch.solutions)
    assert (solution.iterations == 1).all()


def test_one_resolvent_is_enough():
    target = torch.tensor([-1.0, 0.5, 2.0])
    problem = fbdev.Inclusion([Box(0, 1)], [Forward(lambda x: x - target, 1.0)], dim=3)
    np.testing.assert_allclose(fbdev.Solver().solve(problem).x, [0, 0.5, 1], atol=1e-7)


def test_a_faint_forward_operator_is_not_taken_for_a_solved_one():
    problem = fbdev.Inclusion([Box(0.0, 9.0)], [Forward(lambda x: 1e-12 * (x - 2), 1e-12)], dim=3)
    assert not fbdev.Solver().solve(problem, max_iterations=5).converged
    np.testing.assert_allclose(fbdev.Solver(relative=True).solve(problem).x, 2, atol=1e-6)


@pytest.mark.parametrize(
    ("resolvents", "dim", "cause"), [(Box(0.0, 1.0), 3, "list"), ([Box(0.0, 1.0)], 3.0, "dim")]
)
def test_a_malformed_inclusion_is_named(resolvents, dim, cause):
    with pytest.raises(fbdev.InputError, match=cause):
        fbdev.Inclusion(resolvents, dim=dim)


def test_sets_that_do_not_meet_never_converge():
    problem = fbdev.Inclusion([Box(0, 1), Box(2, 3)], dim=2)
    assert not fbdev.Solver(policy=fbdev.Anderson()).solve(problem, max_iterations=200).converged


def test_an_operator_that_gives_nan_stops_the_solve():
    solution = fbdev.Solver().solve(fbdev.Inclusion([lambda p, t: p / 0 * 0, Box(0, 1)], dim=2))
    assert (solution.converged, solution.iterations) == (False, 1)
    assert "NaN" in solution.message


@pytest.mark.parametrize(
    ("settings", "arguments", "cause"),
    [
        ({"scheme": "agbf"}, {}, "agbf"),
        ({"scheme": "davis-yin"}, {}, "2 resolvents"),
        ({"safeguard": "off"}, {}, "safeguard"),
        ({"scale": 0}, {}, "scale"),
        ({"policy": "anderson"}, {}, "callable"),
        ({"policy": fbdev.Anderson}, {}, r"Anderson\(\)"),
        ({"splitting": "three"}, {}, "splitting"),
        ({"policy": lambda it: fbdev.Proposal(it.u, it.r[0])}, {}, "policy's v"),
        ({"policy": lambda it: it.r}, {}, "Proposal"),
        ({"policy": lambda it: it}, {"engine": "numba"}, "Numba"),
        ({}, {"tol": np.nan}, "tol"),
        ({}, {"max_iterations": 0}, "max_iterations"),
        ({}, {"warm_start": np.zeros(5)}, "warm_start"),
        ({}, {"warm_start": np.full(8, np.nan)}, "warm_start"),
    ],
)
def test_bad_settings_are_named(batch, settings, arguments, cause):
    with pytest.raises(fbdev.InputError, match=cause):
        fbdev.Solver(**settings).solve(batch.problem, **arguments)


def test_solving_with_a_checkpoint_loads_no_training_library():
    program = """
import sys, numpy, fbdev
assert fbdev.load("fast-agfb").solve(fbdev.Portfolio(numpy.eye(2), [0, 0], [1, 0])).converged
print(*{"torch", "lightning", "hydra", "pandas"} & set(sys.modules))"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert result.stdout.split() == []
