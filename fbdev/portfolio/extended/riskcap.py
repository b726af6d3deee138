"""One instance with its risk cap, which is met by a search for its price; and caps out of reach."""

import math

import numpy as np

from fbdev.method.solution import Status
from fbdev.portfolio.extended.refinement import Refinement
from fbdev.portfolio.lifted.kernels.aversion import risk_of, typical_aversion
from fbdev.portfolio.lifted.riskcap import LEAST_CAP, LINEAR_ROWS, out_of_reach
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.feasibility import CvarCapError, RiskCapError
from fbdev.portfolio.model.findings import UNBOUNDED, Fault
from fbdev.portfolio.model.kernels.data import VARIANCE
from fbdev.portfolio.model.roots import falling_root

RANGE = 1e8  # The price of risk is sought up to this many times a typical one.


class _UnsolvedError(Exception):
    """A solve in the search ended with the status that this holds."""


def solve_instance(state: Refinement) -> Fault | None:
    """Leave the answer in `state`, or say why there is none."""
    data, status = state.data, state.settle(0.0)
    cap = max(data.terms[0, terms.MAX_RISK], LEAST_CAP)
    too_risky = status == Status.SOLVED and risk_of(state.x, *data) > cap
    if too_risky or (status == Status.UNBOUNDED and cap < math.inf):
        safest = _without_aims(state, terms.RISK_AVERSION)
        if safest.settle(0.0) == Status.SOLVED:
            least, noise = risk_of(safest.x, *data), 1e-7 * data.profile[0, VARIANCE].max() ** 0.5
            if least > cap * (1 + 1e-7) + noise:
                return Fault(Status.INFEASIBLE, f"{out_of_reach(data, least)}.", RiskCapError)
        status = _search(state, cap)
    if status == Status.INFEASIBLE:
        return _least_cvar(state)
    return UNBOUNDED if status == Status.UNBOUNDED else None


def _search(state: Refinement, cap: float) -> Status:
    own, typical = state.data.terms[0, terms.RISK_AVERSION], typical_aversion(0, *state.data)
    least = math.log(own or 0.1 * state.tol * typical)  # Below it, `tol` sees no price.

    def price(level: float) -> float:
        return math.exp(level) - own if level > least or not own else 0.0

    def excess(level: float) -> float:
        if (status := state.settle(price(level))) != Status.SOLVED:
            raise _UnsolvedError(status)
        return math.log(max(risk_of(state.x, *state.data) / cap, 1e-6))

    span = least, math.log(RANGE * max(own, typical))
    try:
        level = falling_root(excess, math.log(own or typical), span, state.tol)
        if state.risk_price != price(level):
            excess(level)
    except _UnsolvedError as stop:
        return stop.args[0]
    missed = risk_of(state.x, *state.data) / cap - 1
    if level == least and missed < 0:
        state.risk_price = 0.0
    elif level == span[1]:
        state.residual = max(state.residual, missed)
    return Status.SOLVED


def _least_cvar(state: Refinement) -> Fault:
    """The other limits were checked when the problem was made, so it is the cap on CVaR."""
    cap, safest = state.data.terms[0, terms.MAX_CVAR], _without_aims(state, terms.CVAR_AVERSION)
    if cap == math.inf or safest.settle(0.0) != Status.SOLVED:
        return Fault(Status.INFEASIBLE, "The limits cannot be met together.")
    return Fault(
        Status.INFEASIBLE,
        f"max_cvar = {100 * cap:.4g}% cannot be met: within the other limits, the least possible "
        f"CVaR is {100 * safest.cvar(safest.x):.4g}%.",
        CvarCapError,
    )


def _without_aims(state: Refinement, aversion: int) -> Refinement:
    """The same hard limits, with nothing to minimise but the risk or the CVaR."""
    data, extras = state.data.take(0), state.extras
    data.assets[:, LINEAR_ROWS] = 0
    data.terms[:, [terms.RISK_AVERSION, terms.RIDGE, terms.CVAR_AVERSION]] = 0
    data.terms[:, aversion] = 1
    if aversion == terms.CVAR_AVERSION:
        data.terms[:, terms.MAX_CVAR] = math.inf
    extras = extras._replace(penalties=np.where(extras.penalties < np.inf, 0, np.inf))
    return Refinement(data, extras, state.solve, state.tol, state.passes, state.x)
