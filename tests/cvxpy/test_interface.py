"""Statuses, options, parameters and training, as a user of CVXPY meets them."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import fbdev
from fbdev.cvxpy import FBDEV, family
from fbdev.program.folding import maxima


class Fit:
    """A lasso on generated data, with a parameter in each of P, q, A and b."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.X, self.x = rng.normal(size=(20, 6)), cp.Variable(6)
        self.y = cp.Parameter(20, "y", rng.normal(size=20))
        self.weight = cp.Parameter(name="weight", value=2, nonneg=True)
        self.ridge = cp.Parameter(value=1, nonneg=True)
        self.scales, self.cap = cp.Parameter(6, value=np.ones(6)), cp.Parameter(value=0.1)
        cost = cp.sum_squares(self.X @ self.x - self.y) + self.weight * cp.norm1(self.x)
        cost += self.ridge * cp.sum_squares(self.x) + cp.sum(
            cp.pos(cp.multiply(self.scales, self.x))
        )
        self.model = cp.Problem(cp.Minimize(cost), [self.x <= self.cap, self.x >= -0.2])

    def agrees_with_clarabel(self):
        self.model.solve(solver=FBDEV())
        ours, twin = self.x.value, cp.Problem(self.model.objective, self.model.constraints)
        twin.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        return self.model.status == twin.status and (
            ours is None or np.allclose(ours, self.x.value, atol=1e-6)
        )


@pytest.fixture
def fit():
    return Fit()


def test_parameters_may_become_zero_change_sign_or_make_the_model_infeasible(fit):
    assert fit.agrees_with_clarabel()
    for parameter, values in (
        (fit.weight, [0, 5]),
        (fit.ridge, [0, 3]),
        (fit.scales, [np.arange(-2, 4), np.zeros(6), -np.ones(6)]),
        (fit.cap, [-0.2, -0.3, np.inf, 0]),
    ):
        for parameter.value in values:
            assert fit.agrees_with_clarabel()


def test_a_slack_whose_weight_turns_negative_is_not_folded():
    x, slack, weight = cp.Variable(), cp.Variable(), cp.Parameter()
    model = cp.Problem(cp.Minimize((x - 3) ** 2 + weight * slack), [slack >= x, slack >= -x])
    for weight.value, value in ((2, 5), (-1, -np.inf), (0, 0), (2, 5)):
        assert model.solve(solver=FBDEV()) == pytest.approx(value, abs=1e-7)


def test_a_repeated_solve_neither_compiles_nor_folds_the_matrices_again(fit, monkeypatch):
    calls = []
    for name in ("_columns_of_two", "_choose", "_combine"):
        work = getattr(maxima, name)
        monkeypatch.setattr(maxima, name, lambda *a, w=work, n=name: calls.append(n) or w(*a))
    fit.model.solve(solver=FBDEV())
    calls.clear()
    fit.y.value, fit.weight.value, fit.ridge.value = -fit.y.value, 3, 2
    fit.model.solve(solver=FBDEV())
    assert calls == []
    fit.scales.value = np.full(6, 2)
    fit.model.solve(solver=FBDEV())
    assert calls == ["_combine"]


def test_a_warm_start_saves_passes_and_can_be_turned_off(fit):
    passes = []
    for warm_start in (True, True, False):
        fit.model.solve(solver=FBDEV(), warm_start=warm_start)
        passes.append(fit.model.solver_stats.num_iters)
    assert passes[1] < passes[0] == passes[2]


def test_the_options_reach_the_solve_and_its_statistics_come_back(fit, capsys):
    with pytest.warns(UserWarning, match="inaccurate"):
        fit.model.solve(solver=FBDEV(), max_iterations=1)
    assert (fit.model.status, fit.x.value.shape) == (cp.USER_LIMIT, (6,))
    fit.model.solve(solver=FBDEV(), tol=1e-12, record=True, solver_verbose=True)
    stats = fit.model.solver_stats
    assert stats.solver_name == "FBDEV"
    assert min(stats.setup_time, stats.solve_time) > 0
    assert stats.extra_stats.residual <= 1e-12
    assert len(stats.extra_stats.trace.x) == stats.num_iters
    assert "folded 38 variables and 56 rows into 6 and 6" in capsys.readouterr().out
    with pytest.raises(fbdev.InputError, match="no option eps_abs"):
        fit.model.solve(solver=FBDEV(), eps_abs=1e-3)


def test_cones_and_integers_are_refused_in_cvxpys_way():
    x = cp.Variable(2)
    for cost in (cp.norm2(x - 1), cp.sum(cp.exp(x)), cp.sum_squares(cp.Variable(2, integer=True))):
        with pytest.raises(cp.SolverError, match="FBDEV"):
            cp.Problem(cp.Minimize(cost)).solve(solver=FBDEV())


def test_bad_numbers_get_an_error_that_names_them():
    x = cp.Variable(2)
    for cost, limit, error, words in (
        (cp.quad_form(x, cp.psd_wrap(np.diag([1, -1]))), 1, cp.SolverError, "not convex"),
        (cp.sum_squares(x), -np.inf, cp.SolverError, "infinite"),
        (cp.sum_squares(x), np.nan, ValueError, "NaN"),
    ):
        with pytest.raises(error, match=words):
            cp.Problem(cp.Minimize(cost), [x <= limit]).solve(solver=FBDEV())


def test_a_checkpoint_is_the_solver_that_runs(fit, tmp_path):
    fbdev.save(
        plain := fbdev.Solver("douglas-rachford", splitting="lifted"),
        tmp_path / "plain.safetensors",
    )
    passes = []
    for checkpoint in (None, plain, tmp_path / "plain.safetensors"):
        fit.model.solve(solver=FBDEV(checkpoint), warm_start=False)
        passes.append(fit.model.solver_stats.num_iters)
    assert passes[0] < passes[1] == passes[2]


def test_a_family_draws_the_programs_that_are_solved_and_leaves_the_model_alone(fit):
    draw = family(fit.model, lambda rng: {"y": rng.normal(size=20), fit.weight: 1})
    before, programs = fit.y.value, [draw(np.random.default_rng(seed)) for seed in (1, 2)]
    assert np.array_equal(fit.y.value, before)
    for seed, program in enumerate(programs, 1):
        fit.y.value, fit.weight.value = np.random.default_rng(seed).normal(size=20), 1
        fit.model.solve(solver=cp.CLARABEL)
        np.testing.assert_allclose(fbdev.solve(program).x, fit.x.value, atol=1e-5)


@pytest.mark.parametrize(
    ("drawn", "words"),
    [({"z": 1}, "z, which is not one"), (None, "a dict"), ({}, "y has no value")],
)
def test_a_faulty_draw_is_explained(fit, drawn, words):
    fit.y.value = None
    with pytest.raises(fbdev.InputError, match=words):
        family(fit.model, lambda rng: drawn)(np.random.default_rng(0))


def test_a_solve_imports_no_pytorch():
    script = """
import sys, fbdev
assert "cvxpy" not in sys.modules
sys.modules["moreau"] = None  # CVXPY imports every installed solver, and this one imports PyTorch.
solver = fbdev.cvxpy.FBDEV()
import cvxpy as cp
x = cp.Variable(2)
assert abs(cp.Problem(cp.Minimize(cp.norm1(x - 1)), [x <= 0]).solve(solver=solver) - 2) < 1e-7
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
