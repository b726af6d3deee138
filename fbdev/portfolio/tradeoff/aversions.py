"""One instance at other risk aversions. The efficient frontier consists of their answers."""

from typing import Any

import numpy as np

from fbdev.checkpoint import shipped
from fbdev.errors import InputError
from fbdev.method.request import Request
from fbdev.portfolio.lifted.kernels.aversion import typical_aversion
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import Outcome
from fbdev.portfolio.problem import Portfolio


def require_portfolio(problem: Any, call: str) -> None:
    if not isinstance(problem, Portfolio):
        raise InputError(f"fbdev.{call} takes a Portfolio, not {type(problem).__name__}.")
    if problem.needs_gradient():
        raise InputError(f"fbdev.{call} gives no gradients. Call it under torch.no_grad().")


def request_of(tol: float, max_iterations: int) -> Request:
    """What `fbdev.solve` asks of the engine."""
    if tol == 0:
        raise InputError("A search over solves needs a tol above 0.")
    return shipped("portfolio")._request(tol, max_iterations, False, "auto")


def bare(problem: Portfolio, instance: int) -> Portfolio:
    """A copy of one instance, in arrays, with no aversion and no ridge."""
    one = problem.taken([instance])
    one.tensors, one.batched = {}, False
    one.data.terms[:, [terms.RISK_AVERSION, terms.RIDGE, terms.CVAR_AVERSION]] = 0
    return one


def typical(one: Portfolio) -> float:
    """The risk aversion at which a typical return pays for the variance of the riskiest asset."""
    return typical_aversion(0, *one.data)


def solve_at(one: Portfolio, aversions: Any, request: Request, start: Start | None) -> Outcome:
    """A batch, with an instance for each risk aversion."""
    batch = one.taken(np.zeros(len(aversions), int))
    batch.data.terms[:, terms.RISK_AVERSION] = aversions
    return batch.outcome(request.starting(start))


def net_return(one: Portfolio, x: np.ndarray) -> Any:
    """The expected return, less what trading, borrowing and breaches of soft limits cost."""
    return x @ one.data.assets[0, terms.RETURNS] - one.cost(x) - one.penalty(x)
