import numpy as np
import pytest

import fbdev
from fbdev.compiled.cholesky import PANEL


@pytest.mark.parametrize("dim", [1, 2, 3, 4, 5, 7, 8, PANEL, PANEL + 1, 2 * PANEL + 6])
def test_the_quadratic_resolvent_solves_its_linear_system(dim):
    rng = np.random.default_rng(dim)
    root, returns = rng.standard_normal((20, dim)), rng.standard_normal(dim)
    problem = fbdev.Portfolio(root.T @ root, returns, 0.0)
    trace = fbdev.Solver("douglas-rachford").solve(problem, 0, 1, record=True).trace
    H = root.T @ root + trace.scheme.S[0, 0] / 2 * np.eye(dim)
    system = np.block([[H, np.ones((dim, 1))], [np.ones(dim), 0]])
    np.testing.assert_allclose(
        trace.x[0, 0], np.linalg.solve(system, [*returns, 1])[:-1], atol=1e-9
    )


@pytest.mark.parametrize("dim", [1, 3, 4, 7, 8, 17, 40])
def test_a_negative_eigenvalue_is_found_at_every_pivot(dim):
    lower = np.eye(dim) + np.tril(np.random.default_rng(dim).normal(size=(dim, dim)), -1) / dim
    for signs in 1 - 2 * np.eye(dim):
        with pytest.raises(fbdev.InputError, match="indefinite"):
            fbdev.Portfolio(lower * signs @ lower.T, 0.0, 0.0)


@pytest.mark.parametrize("dim", [2, 3, 4, 5, 8, 9, 14, 19])
def test_every_entry_is_compared_with_its_mirror(dim):
    for i, j in np.ndindex(dim, dim):
        for value, cause in [(np.nan, "finite"), (np.inf, "finite"), (0.01, "not symmetric")]:
            covariance = np.eye(dim)
            covariance[i, j] = value
            if i != j or cause == "finite":
                with pytest.raises(fbdev.InputError, match=cause):
                    fbdev.Portfolio(covariance, 0.0, 0.0)
