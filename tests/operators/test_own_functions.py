"""A user's function may write in place and reuse its output, but must give real values."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import fbdev
from fbdev import operators as op
from fbdev.errors import InputError
from fbdev.evaluation import Fista

CENTRE = torch.tensor([[3.0, -2.0, 0.5]], dtype=torch.float64)
engines = pytest.mark.parametrize("engine", ["numba", "torch"])


def thrifty(function, out):
    """It writes into `out`, and spoils its argument."""

    def call(point, *step):
        out.copy_(function(point, *step))
        point.fill_(np.nan)
        return out

    return call


def near_centre(point, step):
    return (point + step * CENTRE) / (1 + step)


@engines
def test_operators_that_share_one_output_give_the_answer(engine):
    out = torch.empty_like(CENTRE)
    resolvents = [thrifty(each, out) for each in (near_centre, op.Box(-0.75, 1))]
    forwards = [op.Forward(thrifty(lambda x: x / 2, out), 0.5)] * 2
    problem = fbdev.Inclusion(resolvents, forwards, dim=3)
    solution = fbdev.Solver().solve(problem, engine=engine)
    np.testing.assert_allclose(solution.x, [1, -0.75, 0.25], atol=1e-7)
    assert fbdev.Solver().solve(problem, 1e-7, warm_start=solution, engine=engine).iterations == 1


def test_blocks_maps_checks_and_fista_keep_their_own_copies():
    out, step = torch.empty_like(CENTRE), torch.ones(1, 1, dtype=torch.float64)
    point, box = torch.cat([CENTRE, -CENTRE], 1), thrifty(op.Box(0, 1), out)
    assert op.Blocks([box, box], [3, 3])(point, step).tolist() == [[1, 0, 0.5, 0, 1, 0]]

    rolls = (thrifty(lambda x, k=k: x.roll(k, 1), out) for k in (1, -1))
    rolled = op.SquaredError(op.LinearMap.from_functions(*rolls, (3, 3)), 0.0)
    torch.testing.assert_close(rolled(CENTRE, step), CENTRE / 2)

    with pytest.raises(InputError, match="not firmly nonexpansive"):
        op.check_resolvent(lambda x, _: torch.mul(x, 2, out=out), 3)

    pull = op.Forward(thrifty(lambda x: x - CENTRE, out), 4.0)
    problem = fbdev.Inclusion([thrifty(op.L1(1.0), out)], [pull], dim=3)
    iterates = Fista().solve(problem, record=True).x[0]
    np.testing.assert_allclose(iterates[[0, -1]], [[0.5, -0.25, 0], [2, -1, 0]], atol=1e-7)


@engines
@pytest.mark.parametrize(
    ("resolvent", "forward"),
    [
        (lambda x, _: x * (1 + 1j), torch.tanh),
        (op.Zero(), lambda x: torch.fft.ifft(torch.fft.fft(x))),
        (op.Blocks([lambda x, _: 1j * x], [3]), torch.tanh),
        (op.FromPyProximal(SimpleNamespace(prox=lambda x, _: 1j * x)), torch.tanh),
    ],
    ids=["resolvent", "forward", "block", "PyProximal"],
)
def test_complex_values_are_refused(resolvent, forward, engine):
    problem = fbdev.Inclusion([resolvent], [op.Forward(forward, 1.0)], dim=3)
    with pytest.raises(InputError, match="gave complex values"):
        fbdev.Solver().solve(problem, engine=engine)
