"""From a program's answer back to a portfolio's: feasible weights, prices and a duality gap.

At their multipliers, CVaR and the soft limits lie above linear functions of x. With these in their
place the problem is a plain portfolio, whose own certificate uses the true impact cost. That gap,
plus what the linear functions leave out at x, bounds the error in the whole objective.
"""

import numpy as np

from fbdev.portfolio.extended.refinement import Refinement
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import Outcome, certify, sharpen
from fbdev.portfolio.model.kernels.certificate import REACH
from fbdev.portfolio.model.kernels.data import LEVERAGE_PRICE, RISK_PRICE, TURNOVER_PRICE


def conclude(state: Refinement) -> Outcome:
    """The outcome of one instance."""
    data, mandate, tol = state.data.take(0), state.mandate, state.tol
    found = state.last.multipliers if state.last else {}
    prices, penalties = data.no_prices(), mandate.penalties
    prices[0, : len(penalties)] = found.get("rows", 0)
    for at, name in ((TURNOVER_PRICE, "max_turnover"), (LEVERAGE_PRICE, "max_leverage")):
        prices[0, at] = _price(found, name)
    prices[0, RISK_PRICE], cap_price = state.risk_price, _price(found, "max_cvar")

    soft = np.where(penalties < np.inf, prices[0, : len(penalties)], 0)
    weight, slope = mandate.terms[terms.CVAR_AVERSION] + cap_price, np.zeros(len(state.x))
    if weight > 0:
        slope = -_probabilities(state, found.get("scenarios")) @ mandate.scenarios
    data.assets[0, terms.RETURNS] -= soft @ mandate.rows + weight * slope
    outcome = Outcome.of(state.x[None], state.spent, state.residual, prices)
    outcome = outcome._replace(engine=state.last.engine) if state.last else outcome
    sharpen(data, certify(data, outcome, tol), tol)

    (x,), priced = outcome.weights, np.flatnonzero(soft)
    limits = mandate.limits[priced, (soft[priced] > 0) * 1]
    left_out = state.extras.breach_cost(data.rows, x) - soft[priced] @ (
        mandate.rows[priced] @ x - limits
    )
    if weight > 0 or mandate.terms[terms.MAX_CVAR] < np.inf:
        cvar, cap = state.cvar(x), mandate.terms[terms.MAX_CVAR]
        left_out += weight * (cvar - slope @ x) + (cap_price and cap_price * (cap - cvar))
        if cvar - cap > REACH * tol * np.abs(mandate.scenarios).max():
            outcome.violation[:] = cvar - cap
    outcome.gap[:] += left_out.clip(0)
    return outcome._replace(cvar_prices=np.array([cap_price]))


def _price(multipliers: dict[str, np.ndarray], name: str) -> float:
    return multipliers[name].item() if name in multipliers else 0.0


def _probabilities(state: Refinement, multipliers: np.ndarray | None) -> np.ndarray:
    """Of the scenarios, with none above 1/tail. No such mean of the losses is above their CVaR."""
    shares, most = np.zeros(len(state.mandate.scenarios)), 1 / state.mandate.tail()
    if multipliers is not None and multipliers.sum() > 0:
        shares[state.scenarios] = (multipliers / multipliers.sum()).clip(0, most)
    room = most - shares
    return shares + room * max(1 - shares.sum(), 0) / (room.sum() or 1)
