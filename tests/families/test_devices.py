"""No family assumes the CPU. Tensors on the meta device have shapes and no values."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from fbdev.families.covariance import CovarianceSelection
from fbdev.families.deblurring import Deblurring
from fbdev.families.games import MatrixGames
from fbdev.families.lasso import Lasso


class OneDevice(TorchDispatchMode):
    """Refuses to mix devices, as a GPU does. Some of the meta device's own kernels let it pass."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor) and t.ndim]
        assert len({tensor.device for tensor in tensors}) <= 1, function
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("built_on", ["cpu", "meta"])
@pytest.mark.parametrize(
    ("family", "shape"),
    [
        (MatrixGames(5), (3, 5, 5)),
        (Deblurring(12, 2), (3, 12)),
        (Lasso(6, 9), (3, 6)),
        (Lasso(6, 9, gradient=True), (3, 6)),
        (CovarianceSelection(5), (3, 5, 5)),
    ],
    ids=["game", "deblurring", "lasso", "lasso by gradient", "covariance"],
)
def test_operators_and_hints_follow_the_point_to_its_device(family, shape, built_on):
    data = torch.tensor(np.random.default_rng(0).normal(size=shape), device=built_on)
    with OneDevice():
        problem = family.problem(data)
        point = torch.empty(3, problem.dim, dtype=torch.float64, device="meta")
        # Twice, as an operator may keep something from its first call.
        x = [resolvent(point, point[:, :1]) for resolvent in [*problem.resolvents] * 2]
        x += [forward(point) for forward in problem.forwards]
        hints = problem.hints(torch.stack(x[:2], 1))
    assert torch.device(problem.device).type == built_on
    assert {(each.device.type, each.shape) for each in x} == {("meta", point.shape)}
    assert hints.is_meta
