import numpy as np
import pytest

from fbdev.unrolled import gmres


@pytest.mark.parametrize("dim", [1, 7, 300])
def test_each_system_is_solved_alone_and_a_singular_one_is_named(dim):
    rng = np.random.default_rng(0)
    A = np.eye(dim) + 0.95 * rng.standard_normal((4, dim, dim)) / np.sqrt(dim)
    b = rng.standard_normal((4, dim)) * [[1], [1], [1e-30], [0]]
    expected = np.linalg.solve(A, b[..., None])[..., 0]
    A[1, 0] = 0
    x, failed = gmres.solve(lambda v: (A @ v[..., None])[..., 0], b, 1e-10)
    assert failed.tolist() == [1]
    np.testing.assert_allclose(x[[0, 2, 3]], expected[[0, 2, 3]], rtol=1e-5)
