"""The sampling checks find what is wrong with an operator, and say so."""

import pytest
import torch

from fbdev import operators as op
from fbdev.errors import InputError


def one_curvature_differs(first, rest, seed=0, dim=400):
    """A linear map with curvature `first` along one random direction and `rest` elsewhere."""
    generator = torch.Generator().manual_seed(100 + seed)
    axis = torch.randn(dim, 1, generator=generator, dtype=torch.float64)
    axis /= axis.norm()
    return lambda x: rest * x + (first - rest) * (x @ axis) * axis.T


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rest", [0.0, 1.0, 8.9])
def test_finds_a_constant_that_is_ten_percent_short_in_one_of_400_directions(rest, seed):
    function = one_curvature_differs(10.0, rest, seed)
    with pytest.raises(InputError, match=r"declares 9, but needs at least (9\.9|10)"):
        op.check_forward(op.Forward(function, 9), 400, seed=seed)
    assert 9.9 < op.check_forward(op.Forward(function, 10), 400, seed=seed) <= 10


def test_names_the_instance_whose_constant_is_short():
    with pytest.raises(InputError, match=r"instance 1 declares 0\.5, but needs at least 1"):
        op.check_forward(op.Forward(torch.tanh, [1, 0.5, 2]), 3, batch=3)


def test_samples_around_the_given_point():
    distant = op.Forward(lambda x: (x - 1e4).tanh(), 0.5)
    assert op.check_forward(distant, 3) == 0
    with pytest.raises(InputError, match="too small"):
        op.check_forward(distant, 3, around=1e4)


@pytest.mark.parametrize(
    ("function", "dim"),
    [(lambda x: x.flip(1) * torch.tensor([1, -1]), 2), (one_curvature_differs(-0.2, 0.9), 400)],
    ids=["rotation", "one concave direction"],
)
def test_refuses_an_operator_that_no_constant_would_fix(function, dim):
    with pytest.raises(InputError, match="may not be cocoercive"):
        op.check_forward(op.Forward(function, 1), dim)


def test_accepts_a_constant_operator_with_constant_zero():
    assert op.check_forward(op.Forward(torch.ones_like, 0), 3) == 0


def test_is_seeded_and_leaves_the_global_generator_alone():
    operator, state = op.Forward(torch.tanh, 1), torch.get_rng_state()
    assert op.check_forward(operator, 5) == op.check_forward(operator, 5)
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    ("resolvent", "cause"),
    [
        (lambda x, step: 1.01 * x, r"firmly nonexpansive.* 1\.01 > 1"),
        (lambda x, step: -x, "firmly nonexpansive"),
        (lambda x, step: x * (x.abs() > step), "firmly nonexpansive"),
        (lambda x, step: x / x.norm(dim=1, keepdim=True), "firmly nonexpansive"),
        (lambda x, step: x - step * x, "at step 100"),
        (lambda x, step: x.sqrt(), "NaN"),
        (lambda x, step: x[0], "shape"),
        (lambda x, step: x.float(), "float64"),
        (lambda x, step: x.clamp_(min=0), "overwrites"),
    ],
)
def test_refuses_a_faulty_resolvent(resolvent, cause):
    with pytest.raises(InputError, match=cause):
        op.check_resolvent(resolvent, 20)
