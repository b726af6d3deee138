"""PyProximal's operators work as resolvents, and agree with ours."""

import numpy as np
import pyproximal
import pytest
import torch

from fbdev import operators as op
from fbdev.errors import InputError

POINT = torch.tensor(np.random.default_rng(0).normal(size=(2, 6)))
STEP = torch.tensor([[0.5], [2.0]], dtype=torch.float64)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pyproximal.L1(sigma=0.3), op.L1(0.3)),
        (pyproximal.Box(-0.2, 0.4), op.Box(-0.2, 0.4)),
        (pyproximal.Euclidean(sigma=0.3), op.GroupL2(0.3, [0] * 6)),
        (pyproximal.Nuclear((2, 3), sigma=0.3), op.NuclearNorm(0.3, (2, 3))),
    ],
)
def test_agrees_with_the_native_operator(theirs, ours):
    torch.testing.assert_close(op.FromPyProximal(theirs)(POINT, STEP), ours(POINT, STEP))


def test_refuses_to_drop_a_gradient_silently():
    resolvent, point = op.FromPyProximal(pyproximal.L1()), POINT.clone().requires_grad_()
    with pytest.raises(InputError, match="no gradient"):
        resolvent(point, STEP)
    with torch.no_grad():
        torch.testing.assert_close(resolvent(point, STEP), op.L1(1)(POINT, STEP))
