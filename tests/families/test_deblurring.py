"""The deblurring family against CVXPY and a convolution in NumPy."""

import cvxpy as cp
import numpy as np
import pytest
import torch

import fbdev
from fbdev.families import sizes
from fbdev.families.deblurring import Deblurring
from fbdev.operators import check_forward

SOLVER = fbdev.Solver("davis-yin", scale=14.0, relative=True, policy=fbdev.Anderson(16))


def test_the_blur_is_a_gaussian_convolution_with_mirrored_ends():
    signal = np.random.default_rng(0).normal(size=128)
    kernel = np.exp(-(np.arange(-8, 9) ** 2) / 8)
    blurred = np.convolve(np.pad(signal, 8, "symmetric"), kernel / kernel.sum(), "valid")
    np.testing.assert_allclose(signal @ Deblurring().matrix, blurred, atol=1e-14)


@pytest.mark.parametrize(
    "family",
    [Deblurring(), Deblurring(length=33, jumps=3, blur=1.0), Deblurring(length=20, weight=50.0)],
    ids=["default", "odd length", "flat solution"],
)
def test_the_solver_and_the_familys_solutions_agree_with_cvxpy(family):
    observed = family.observe(3, np.random.default_rng(0))
    exact, solution = family.solutions(observed), SOLVER.solve(family.problem(observed), 1e-13)
    assert solution.converged.all()
    # Iterations are counted to 1e-8, so the solutions must be far better than that.
    np.testing.assert_allclose(solution.x, exact, rtol=0, atol=1e-10)

    x = cp.Variable(family.length)
    for b, answer in zip(observed, exact, strict=True):
        objective = cp.sum_squares(family.matrix @ x - b) / 2 + family.weight * cp.tv(x)
        cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        np.testing.assert_allclose(answer, x.value, rtol=0, atol=1e-6)


def test_a_sample_is_seeded_and_declares_a_true_constant():
    first, again, other = (
        Deblurring().sample(2, np.random.default_rng(seed), "test") for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first.solutions, again.solutions)
    assert not np.allclose(first.solutions, other.solutions)
    check_forward(first.problem.forwards[0], dim=128, batch=2)
    assert sizes(Deblurring()) == {"resolvents": 2, "forwards": 1, "hints": 3}


def test_the_hints_mark_the_pairs_that_each_resolvent_fused():
    x = torch.tensor([[[1.0, 1, 2, 3, 3], [1, 1, 2, 3, 3]]])
    parity, even, odd = Deblurring(length=5, jumps=1).problem(np.zeros((1, 5))).hints(x)[0].tolist()
    assert parity == [1, -1, 1, -1, 1]
    assert even == [1, 1, 0, 0, 1]  # A sample without a partner counts as fused.
    assert odd == [1, 0, 0, 1, 1]


@pytest.mark.parametrize("setting", [{"length": 2}, {"blur": 0}, {"weight": 0}, {"noise": -1}])
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(fbdev.InputError, match=f"data.{next(iter(setting))}"):
        Deblurring(**setting)
