"""Resolvents that are plain functions declare neither their units nor their forces."""

import numpy as np
import pytest
import torch

import fbdev
from fbdev.families.covariance import CovarianceSelection
from fbdev.families.lasso import Lasso

CENTRE = torch.tensor([3.0, -0.2, -2.0, 0.7], dtype=torch.float64)
ANSWER = [2.5, 0, -1.5, 0.2]
ENGINES = pytest.mark.parametrize("engine", ["numba", "torch"])


def denoising(unit, **options):
    """unit·(½‖x − CENTRE‖² + ½‖x‖₁)."""

    def pull(point, step):
        return (point + step * unit * CENTRE) / (1 + step * unit)

    def shrink(point, step):
        return point - point.clamp(-step * unit / 2, step * unit / 2)

    return fbdev.Inclusion([pull, shrink], dim=4, **options)


@ENGINES
@pytest.mark.filterwarnings("ignore:The operators' slope")
@pytest.mark.parametrize("policy", [None, fbdev.Anderson()])
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1, 1e6, 1e12])
def test_converged_means_the_same_in_any_units(unit, policy, engine):
    solver = fbdev.Solver("douglas-rachford", policy=policy)
    solution = solver.solve(denoising(unit), 1e-8, 100, engine=engine)
    assert solution.converged or unit != 1
    assert not solution.converged or np.abs(solution.x.numpy() - ANSWER).max() < 1e-6


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_declared_curvature_makes_the_run_independent_of_the_units(unit):
    solver = fbdev.Solver("douglas-rachford", relative=True)
    solution, usual = (solver.solve(denoising(each, curvature=each)) for each in (unit, 1))
    assert solution.converged
    assert solution.iterations == usual.iterations
    np.testing.assert_allclose(solution.x, ANSWER, atol=1e-7)


def test_a_faint_objective_is_told_its_curvature():
    with pytest.warns(RuntimeWarning, match=r"curvature=\de-1[23]"):
        assert not fbdev.Solver("douglas-rachford").solve(denoising(1e-12), 1e-8, 20).converged


@ENGINES
@pytest.mark.parametrize("family", [Lasso(20, 40), CovarianceSelection(5, 20)])
def test_douglas_rachford_stops_at_once_when_it_starts_from_the_solution(family, engine):
    problem, solutions = family.sample(2, np.random.default_rng(0), "test")
    solver = fbdev.Solver("douglas-rachford")
    cold = solver.solve(problem, 1e-6)
    warm = solver.solve(problem, 1e-6, warm_start=solutions, engine=engine)
    assert warm.iterations.max() <= 2 < 20 < cold.iterations.min()
    np.testing.assert_allclose(warm.x, solutions, atol=1e-6)
