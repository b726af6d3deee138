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
