"""Nothing assumes the CPU. Tensors on the meta device have shapes and no values."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import fbdev
from fbdev import operators as op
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


class Uploads(TorchDispatchMode):
    """Counts the 5 × 5 matrices that are copied from the CPU to another device."""

    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        if function is torch.ops.aten._to_copy.default and args[0].shape == (5, 5):
            self.count += args[0].is_cpu and result.is_meta
        return result


@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("build", [op.Quadratic, op.SquaredError, op.LinearMonotone, op.AffineSet])
def test_a_linear_resolvent_uploads_its_matrices_once(build, learned):
    matrix = torch.eye(5, requires_grad=learned)
    resolvent, point = build(matrix, 1.0), torch.empty(3, 5, dtype=torch.float64, device="meta")
    with Uploads() as first:
        resolvent(point, point[:, :1])
    with Uploads() as second:
        x = resolvent(point, point[:, :1])
    assert first.count > second.count == 0
    assert x.requires_grad == learned


def test_the_checks_draw_on_the_cpu_whatever_the_default_device():
    with torch.device("meta"):
        op.check_resolvent(op.L1(1.0), 3)
        assert op.check_forward(op.LeastSquares(np.eye(3), 0.0), 3).item() == pytest.approx(1)


@pytest.mark.parametrize("name", ["market", "portfolio"])
def test_a_frozen_network_that_ran_elsewhere_in_inference_mode_still_passes_gradients(name):
    network = fbdev.load(name).policy
    with torch.inference_mode():
        moved = network.module_on(torch.device("meta"))
    for module, device in ((moved, "meta"), (network.module_on(torch.device("cpu")), "cpu")):
        for weight in module.parameters():
            assert weight.device.type == device
            (weight * torch.ones(1, device=device, requires_grad=True)).sum().backward()
