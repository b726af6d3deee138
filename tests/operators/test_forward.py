"""Forward operators against autograd of the losses that they are gradients of."""

import numpy as np
import pytest
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, huber_loss
from torch.testing import assert_close

from fbdev import operators as op

rng = np.random.default_rng(0)
POINT = torch.tensor(rng.normal(size=(3, 4)))
TALL = torch.tensor(rng.normal(size=(3, 6, 4)))
TARGET = torch.tensor(rng.uniform(0.1, 0.9, size=(3, 6)))
DELTA = torch.tensor([[0.5], [1], [2]], dtype=torch.float64)

# The operator, its parameters, and its loss for one instance.
CASES = {
    "quadratic": (
        op.QuadraticGradient,
        [TALL.mT @ TALL, TARGET[:, :4]],
        lambda x, A, q: x @ A @ x / 2 + q @ x,
    ),
    "least squares": (
        op.LeastSquares,
        [TALL, TARGET],
        lambda x, A, b: ((A @ x - b) ** 2).sum() / 2,
    ),
    "underdetermined": (
        op.LeastSquares,
        [TALL[:, :2], TARGET[:, :2]],
        lambda x, A, b: ((A @ x - b) ** 2).sum() / 2,
    ),
    "huber": (
        op.Huber,
        [TALL, TARGET / 10, DELTA],
        lambda x, A, b, delta: huber_loss(A @ x, b, reduction="sum", delta=float(delta)),
    ),
    "logistic": (
        op.Logistic,
        [TALL, TARGET],
        lambda x, A, y: binary_cross_entropy_with_logits(A @ x, y, reduction="sum"),
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def test_is_the_gradient_of_its_loss_batched_or_shared(case):
    build, parameters, loss = case
    together = build(*parameters)(POINT)
    for i, x in enumerate(POINT):
        own = [parameter[i] for parameter in parameters]
        assert_close(together[i], torch.func.grad(loss)(x, *own))
        assert_close(build(*own)(POINT)[i], together[i])


def test_gradients_match_finite_differences(case):
    build, parameters, _ = case
    inputs = [tensor.clone().requires_grad_() for tensor in (POINT, *parameters)]
    assert torch.autograd.gradcheck(lambda point, *rest: build(*rest)(point), inputs)


def test_lipschitz_is_a_tight_upper_bound(case):
    build, parameters, _ = case
    operator = build(*parameters)
    measured = op.check_forward(operator, 4, batch=3)
    assert_close(measured, operator.lipschitz, rtol=1e-3, atol=0)
    assert (measured <= operator.lipschitz).all()
    assert build(*(parameter[0] for parameter in parameters)).lipschitz.shape == ()


def test_one_operator_serves_many_backward_passes(case):
    build, parameters, _ = case
    inputs = [tensor.clone().requires_grad_() for tensor in parameters]
    operator = build(*inputs)
    assert_close(*(torch.autograd.grad(operator(POINT).sum(), inputs) for _ in range(2)))


@pytest.mark.parametrize(("lipschitz", "shape"), [(2, ()), ([2, 3, 4], (3,)), (DELTA + 2, (3,))])
def test_forward_wraps_a_function(lipschitz, shape):
    operator = op.Forward(lambda x: 2 * x, lipschitz)
    assert operator.lipschitz.shape == shape
    assert_close(operator(POINT), 2 * POINT)
