"""The short way through the usual solve: one small instance, a built-in Newton policy, no trace.

At 50 assets the Python around the kernel takes as long as the kernel. So all that depends only on
the solver is prepared once, and a run that finishes is reported without further ado.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fbdev.compiled.engine import settings_of
from fbdev.method.newton import is_newton
from fbdev.method.request import Request
from fbdev.method.solution import Solution
from fbdev.portfolio.lifted.engines import (
    FIRST_RUN,
    LARGEST,
    NO_RECORD,
    is_compiled,
    kernel_of,
    method_of,
)
from fbdev.portfolio.lifted.kernels import metric
from fbdev.portfolio.lifted.start import start_of
from fbdev.portfolio.model.certificate import FEASIBLE, LOOSE, Outcome
from fbdev.portfolio.model.kernels.certificate import ITERATE, WEIGHTS
from fbdev.portfolio.model.kernels.data import RISK_PRICE
from fbdev.portfolio.model.packing import Packed
from fbdev.portfolio.model.plain import is_vector
from fbdev.portfolio.model.result import Prices


class Plan(NamedTuple):
    """The kernel, and its arguments that do not depend on the problem."""

    solve: Callable[..., None]
    method: tuple[Any, ...]
    settings: tuple[Any, ...]


def attempt(problem: Packed, request: Request) -> Solution | Outcome | None:
    """The solution; or a first run that needs more work; or None if this is no usual solve."""
    if "plan" not in request.memo:
        request.memo["plan"] = _plan(request)
    plan, data, earlier = request.memo["plan"], problem.data, request.warm_start
    batch, _, n = data.assets.shape
    if not plan or batch > 1 or n > LARGEST or problem.tensors or problem.max_risk is not None:
        return None
    vectors, figures, shape = np.empty((1, 4, n)), np.empty((1, 4)), (1, data.limits.shape[1] + 3)
    if earlier is None:
        prices, known = np.zeros(shape), metric.COLD
    elif _continues(earlier, n, shape):
        vectors[0, ITERATE], prices, known = (
            earlier.x,
            earlier._prices.values.copy(),
            metric.WEIGHTS,
        )
    else:
        vectors[0, ITERATE], prices, known = start_of(problem, earlier)
    solve, method, settings = plan
    solve(0, 1, tuple(data), method, settings, known, (vectors, figures, prices, *NO_RECORD))

    ((count, residual, violation, gap),) = figures.tolist()
    finished = residual <= request.tol and violation <= FEASIBLE and gap <= LOOSE
    if not finished or problem.batched or problem.assets is not None:
        return Outcome(vectors, figures, prices)
    limits, capped = problem.limits, problem.max_trade is not None
    solution = object.__new__(Solution)  # A frozen class's own constructor is slow.
    vars(solution).update(
        x=vectors[0, WEIGHTS],
        converged=True,
        iterations=int(count),
        residual=residual,
        gap=gap,
        engine="numba",
        trace=None,
        _tol=request.tol,
        _prices=Prices(prices, vectors, data.terms, limits, capped, False, None, None),
    )
    return solution


def _continues(earlier: Any, n: int, shape: tuple[int, int]) -> bool:
    """Whether it is one plain solution. A NaN in it spoils the run, and is then reported."""
    if type(earlier) is not Solution or earlier.converged is not True or earlier._prices is None:
        return False
    prices = earlier._prices.values
    return prices.shape == shape and not prices[0, RISK_PRICE] and is_vector(earlier.x, (n,))


def _plan(request: Request) -> Plan | None:
    policy = request.policy
    usual = request.tol > 0 and not request.record and request.engine != "torch"
    if not (usual and is_newton(policy) and is_compiled(policy)):
        return None
    _, method = method_of(request.steps, policy)
    return Plan(kernel_of(request.steps), method, tuple(settings_of(request.limited(FIRST_RUN))))
