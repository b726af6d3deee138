"""The risk cap: a search for the risk aversion at which the answer has just the allowed risk.

Risk falls as the risk aversion rises, and nearly as a power of it. So the search is the secant
method on their logs, inside a bracket. The repair takes the last step, which is below `tol`.
"""

import math

import numpy as np

from fbdev.portfolio.lifted.engines import FIRST_RUN
from fbdev.portfolio.lifted.kernels.aversion import risk_of, typical_aversion
from fbdev.portfolio.lifted.kernels.start import WARM, WEIGHTS
from fbdev.portfolio.lifted.pursuit import Pursuit
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import certify, sharpen
from fbdev.portfolio.model.feasibility import RiskCapError
from fbdev.portfolio.model.kernels.certificate import GAP
from fbdev.portfolio.model.kernels.data import RISK_PRICE, VARIANCE, Data

LEAST_CAP = 5e-13  # A cap of 0 is met to rounding, like every limit.
LONGEST = math.log(1e3)
HIGHEST = 200.0  # the log of a risk aversion at which risk is the whole objective
ROUNDING = 1e-14  # of the largest variance: a smaller excess does not show that a cap is missed
STIFF = 1e3  # times the slope of the returns and costs: a larger curvature can hide them from `tol`
LINEAR_ROWS = [terms.RETURNS, terms.LINEAR, terms.SELL, terms.IMPACT, terms.BORROW]


def meet_risk_cap(pursuit: Pursuit) -> None:
    """Raise `RiskCapError`, without a full stop, if no weights have so little risk."""
    data, tol = pursuit.data, pursuit.request.tol
    entries = data.terms[0].tolist()
    own, cap = entries[terms.RISK_AVERSION], max(entries[terms.MAX_RISK], LEAST_CAP)
    if cap == math.inf:
        return
    # Below `least` the cap's price changes nothing that `tol` can see.
    least = math.log(own or 1e-3 * tol * typical_aversion(0, *data))
    points: list[tuple[float, float]] = []
    low, high, checked = -math.inf, math.inf, False
    while pursuit.solved:
        extra, risk = pursuit.last.prices[0, RISK_PRICE], risk_of(pursuit.last.x[0], *data)
        now, excess = math.log(own + extra), math.log(max(risk / cap, 1e-6))
        if excess < 0 and now <= least + 1e-12:
            _drop_price(pursuit)
            return
        low, high = (now, high) if excess > 0 else (low, now)
        if abs(excess) <= tol or high - low <= tol:
            return
        points.append((now, excess))
        step = _secant(points)
        if high == math.inf and not checked and len(points) > 2 and step > 1:
            checked = _require_reachable(pursuit, cap)
        guess = now + min(max(step, -LONGEST), LONGEST)
        if not low < guess < high or _is_slow(points, high - low):
            guess = (low + high) / 2
        if guess > HIGHEST and risk**2 - cap**2 > ROUNDING * data.profile[0, VARIANCE].max():
            raise out_of_reach(data, risk)
        if guess > HIGHEST or not pursuit.can_go_on:
            pursuit.residual = max(abs(excess), 2 * tol)
            if guess > HIGHEST:
                pursuit.obstacle = _too_small(data, f"the risk stays at {100 * risk:.2g}%")
            return
        # After a long fall, the other prices may be too large to leave the objective any digits.
        prices = pursuit.last.prices * (step > -LONGEST)
        prices[0, RISK_PRICE] = math.exp(max(guess, least)) - own if guess > least or not own else 0
        pursuit.resolve(Start(pursuit.last.x, prices, WARM if abs(step) < 1 else WEIGHTS), tol)


def check_gap(pursuit: Pursuit) -> None:
    """Count a solve as unfinished if the cap's price is so high that its residual proves little.

    The steps shrink as the price grows. Along a riskless direction, the iterate then hardly moves
    however far it is from the optimum, and only the duality gap shows that.
    """
    (assets,), (entries,), last = pursuit.data.assets, pursuit.data.terms, pursuit.last
    slope = np.abs(assets[LINEAR_ROWS]).sum(0).mean() + entries[terms.RIDGE] / assets.shape[1]
    variance = (pursuit.data.profile[0, VARIANCE] + assets[terms.SPECIFIC]).mean()
    if pursuit.solved and last.prices[0, RISK_PRICE] * variance > STIFF * slope > 0:
        sharpen(pursuit.data, last, pursuit.request.tol)
        if last.gap[0] > math.sqrt(pursuit.request.tol) * slope:
            pursuit.residual = min(last.gap[0] / slope, 1.0)
            sign = f"the objective may be {last.gap[0]:.1e} above its optimum"
            pursuit.obstacle = _too_small(pursuit.data, sign)


def _too_small(data: Data, sign: str) -> str:
    return (
        f"max_risk = {100 * data.terms[0, terms.MAX_RISK]:.4g}% is too near the least possible "
        f"risk to be solved accurately: {sign}. Raise max_risk; more iterations would not help."
    )


def _drop_price(pursuit: Pursuit) -> None:
    """The cap does not bind. Its last price, times all the room that is left, is in the gap."""
    last, gap = pursuit.last, pursuit.last.gap[0]
    last.prices[0, RISK_PRICE] = 0
    if gap > pursuit.request.tol:
        last.figures[0, GAP] = min(gap, certify(pursuit.data, last, pursuit.request.tol).gap[0])


def _secant(points: list[tuple[float, float]]) -> float:
    """The step in the log of the risk aversion. Without limits the slope would be −1."""
    (before, earlier), (now, excess) = points[max(len(points) - 2, 0)], points[-1]
    slope = (excess - earlier) / (now - before) if now != before else -0.5
    return excess / max(-slope, 1e-9)


def _is_slow(points: list[tuple[float, float]], width: float) -> bool:
    """Whether the secant has stalled inside a bracket, as it does where the risk is flat."""
    return width < math.inf and len(points) > 3 and abs(points[-1][1]) > 0.5 * abs(points[-3][1])


def _require_reachable(pursuit: Pursuit, cap: float) -> bool:
    """Solve for the least risk alone. Its passes count, but its iterates are not the problem's."""
    data = pursuit.data.take(0)
    data.assets[:, LINEAR_ROWS] = 0
    data.terms[:, [terms.RISK_AVERSION, terms.RIDGE, terms.MAX_RISK]] = 1, 0, math.inf
    start = Start(pursuit.last.x, data.no_prices(), WEIGHTS)
    request = pursuit.request._replace(record=False, tol=min(pursuit.request.tol, 1e-9))
    safest = Pursuit(
        data, request, pursuit.run, start, pursuit.run(data, request.limited(FIRST_RUN), start)
    )
    safest.converge()
    risk = risk_of(safest.last.weights[0], *data)
    if safest.solved and risk > cap * (1 + 1e-7) + 1e-7 * math.sqrt(data.profile[0, 0].max()):
        raise out_of_reach(pursuit.data, risk)
    return True


def out_of_reach(data: Data, least: float) -> RiskCapError:
    return RiskCapError(
        f"max_risk = {100 * data.terms[0, terms.MAX_RISK]:.4g}% cannot be met: within the other "
        f"limits, the least possible risk is {100 * least:.4g}%"
    )
