"""The two engines are one method, and every pass of it obeys the paper's inequality."""

import pickle
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

import fbdev
from fbdev.families.programs.kinds import generate
from fbdev.support.constants import NEWTON_PASSES
from fbdev.terms import Abs, Between, Square

LOST = fbdev.Newton(reach=1e-3)  # It goes nowhere, so the careful policy has to finish.


@pytest.mark.parametrize("name", ["network", "newton", "anderson", "plain"])
@pytest.mark.parametrize("kind", ["control", "svm", "huber", "trend", "storage", "pursuit"])
def test_the_engines_agree_iterate_by_iterate(solvers, name, kind, rng):
    (problem,) = generate(kind, 1, rng, 0.5)
    runs = [solvers[name].solve(problem, 0, 5, True, engine=e) for e in ("numba", "torch")]
    assert [run.engine for run in runs] == ["numba", "torch"]
    first, second = (run.trace for run in runs)
    close = 1e-3 if name == "network" else 1e-7  # The network computes in float32.
    for field in ("x", "z", "v", "gamma"):
        a, b = getattr(first.lifted, field), getattr(second.lifted, field)
        np.testing.assert_allclose(a, b, atol=close * max(np.abs(a).max(), 1e-3))
    np.testing.assert_allclose(first.residual, second.residual, 10 * close, close)


def test_both_engines_hand_over_to_the_careful_policy_at_the_same_pass(solvers, rng):
    (problem,) = generate("qp", 1, rng, 0.4)
    lost = replace(solvers["newton"], policy=LOST)
    first, second = (lost.solve(problem, record=True, engine=e) for e in ("numba", "torch"))
    assert first.converged
    assert first.trace.restarts == second.trace.restarts == [NEWTON_PASSES + 1]
    np.testing.assert_allclose(first.trace.x, second.trace.x, atol=1e-7)
    np.testing.assert_array_equal(first.trace.x[-1, -1].round(12), first.x.round(12))


@pytest.mark.parametrize("safeguard", ["adaptive", "scale"])
@pytest.mark.parametrize("policy", ["network", "careful", LOST])
@pytest.mark.parametrize("kind", ["control", "quantile", "trend"])
def test_every_pass_obeys_the_inequality(solvers, safeguard, policy, kind, rng):
    solver = (
        solvers[policy] if isinstance(policy, str) else replace(solvers["newton"], policy=policy)
    )
    solution = replace(solver, safeguard=safeguard).solve(generate(kind, 1, rng)[0], record=True)
    t = solution.trace.lifted
    g, r = t.gamma, t.scheme.M.T @ t.x
    budget = t.xi * g / (1 - g) * np.square(t.v - (1 - g[:, None, None]) * r).sum((1, 2))
    spent = g / (1 - g) * np.square(t.v).sum((1, 2))
    assert solution.converged
    assert (spent[1:] <= budget[:-1] * (1 + 1e-6)).all()
    going_on = np.setdiff1d(range(1, len(g)), t.restarts)
    following = (t.z - g[:, None, None] * r)[going_on - 1]
    np.testing.assert_allclose(t.z[going_on], following, atol=1e-9 * np.abs(t.z).max())
    if safeguard == "adaptive":  # The careful policy's points are deviations, not fresh starts.
        assert len(t.restarts) <= 1
        assert (spent[-5:] > 0).all()


def test_your_own_policy_runs_behind_the_safeguard(solvers, rng):
    (problem,) = generate("box", 1, rng, 0.1)
    wild = replace(solvers["plain"], policy=lambda it: fbdev.Proposal(it.u, 1e6 * it.r))
    solution = wild.solve(problem, 1e-6)
    assert solution.engine == "torch"
    np.testing.assert_allclose(solution.x, fbdev.solve(problem).x, atol=1e-3)


def test_a_network_for_the_other_kind_of_problem_is_refused(rng):
    with pytest.raises(fbdev.InputError, match="another kind of problem"):
        fbdev.load("portfolio").solve(generate("box", 1, rng)[0])
    with pytest.raises(fbdev.InputError, match="another kind of problem"):
        fbdev.load("program").solve(fbdev.Portfolio(np.eye(2), [0.1, 0], [0.5, 0.5]))


@pytest.mark.parametrize("shared", [True, False])
def test_a_batch_gives_what_its_instances_give_alone(shared, rng):
    batch, n = 70, 30
    A = rng.standard_normal((40, n) if shared else (batch, 40, n))
    q, upper, weight = (
        rng.standard_normal((batch, n)),
        rng.random((batch, 40)),
        rng.random((batch, 1)),
    )
    whole = fbdev.solve(
        fbdev.Program(np.eye(n), q, [Between(None, upper, A, "rows"), Abs(0, weight)])
    )
    assert whole.status.tolist() == ["solved"] * batch
    for b in (0, 33, 69):
        terms = [Between(None, upper[b], A if shared else A[b], "rows"), Abs(0, weight[b])]
        alone = fbdev.solve(fbdev.Program(np.eye(n), q[b], terms))
        np.testing.assert_array_equal(whole.x[b], alone.x)
        np.testing.assert_array_equal(whole.multipliers["rows"][b], alone.multipliers["rows"])


def test_a_warm_start_saves_passes(rng):
    (problem,) = generate("qp", 1, rng)
    cold, nearby = fbdev.solve(problem), problem.replace(q=problem.q * 1.01)
    assert fbdev.solve(problem, warm_start=cold).iterations == 1
    warm = fbdev.solve(nearby, warm_start=cold)
    assert warm.iterations < 0.7 * fbdev.solve(nearby).iterations
    for start in (cold, cold.x):
        np.testing.assert_allclose(fbdev.solve(nearby, warm_start=start).x, warm.x, atol=1e-6)


def test_a_failed_solve_is_no_start():
    problem = fbdev.Program(np.eye(2), [1, 1], [Between(0, 1), Between(3, None, [1, 1], "sum")])
    easier = problem.replace(sum={"lower": 1})
    warm = fbdev.solve(easier, warm_start=fbdev.solve(problem))
    assert warm.iterations == fbdev.solve(easier).iterations


def test_replace_keeps_the_work_on_unchanged_matrices_only(rng):
    X, y = rng.standard_normal((20, 8)), rng.standard_normal(20)
    problem = fbdev.Program(terms=[Square(y, A=X, name="fit"), Abs(name="size")])
    for changes in (
        {"fit": {"centre": 2 * y}},
        {"q": y[:8]},
        {"terms": [Square(-y, A=X), Abs(0, 3)]},
    ):
        new = problem.replace(**changes)
        assert new._layout is problem._layout
        np.testing.assert_array_equal(
            fbdev.solve(new).x, fbdev.solve(fbdev.Program(new.P, new.q, new.terms)).x
        )
    before = fbdev.solve(problem).x
    X *= 2
    np.testing.assert_array_equal(fbdev.solve(problem.replace(q=None)).x, before)
    for changes in ({"fit": {"A": X}}, {"fit": {"weight": 2, "A": X}}, {"terms": problem.terms}):
        new = problem.replace(**changes)
        np.testing.assert_array_equal(
            fbdev.solve(new).x, fbdev.solve(fbdev.Program(terms=new.terms)).x
        )


@pytest.mark.parametrize("kind", ["control", "trend"])
def test_programs_and_solutions_pickle(kind, rng):
    (problem,) = generate(kind, 1, rng)
    solution = pickle.loads(pickle.dumps(fbdev.solve(problem)))
    copy = pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(fbdev.solve(copy).x, solution.x)
    assert fbdev.solve(copy, warm_start=solution).iterations <= 2


def test_a_compiled_solve_imports_no_pytorch_and_hears_ctrl_c():
    script = """
import signal, sys, numpy as np, fbdev
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits none.
problem = fbdev.Program(np.eye(300) + 1, np.arange(300.0), fbdev.terms.Between(0, 1))
print(fbdev.solve(problem).status, "torch" in sys.modules, flush=True)
fbdev.solve(problem, tol=0, max_iterations=10**12)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        assert process.stdout.readline().split() == ["solved", "False"]
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        process.send_signal(signal.SIGINT)
        try:
            assert "KeyboardInterrupt" in process.communicate(timeout=20)[1]
        finally:
            process.kill()


def test_with_tol_zero_the_gradient_reaches_the_network(solvers, rng):
    from fbdev.models.program import ProgramCNN

    network = ProgramCNN()
    x = replace(solvers["plain"], policy=network).solve(generate("svm", 1, rng)[0], 0, 4).x
    x.square().sum().backward()
    assert all(torch.isfinite(w.grad).all() and w.grad.any() for w in network.parameters())
