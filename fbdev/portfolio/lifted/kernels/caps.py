"""J₂: the costs, the bounds and the rows' limits, at the prices that meet the two caps."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.lifted.kernels.state import Metric, Pass
from fbdev.portfolio.model.kernels import costs
from fbdev.portfolio.model.kernels.costs import Caps
from fbdev.portfolio.model.kernels.data import (
    LEVERAGE_PRICE,
    SLACK,
    TURNOVER_PRICE,
    Data,
    clip,
    sign,
)
from fbdev.portfolio.model.terms import BORROW, HOLDINGS, IMPACT, MAX_LEVERAGE, MAX_TURNOVER

Bracket = tuple[float, float]
FIRST_TRY = 0.1  # Where no weight responds to a price, it moves by as much as would trade this sum.


@inner
def resolve(data: Data, caps: Caps, steps: NDArray, point: NDArray, out: NDArray) -> None:
    """J₂ at fixed prices."""
    assets, n = data.assets, data.assets.shape[1]
    if caps[1] or blas.total(assets[BORROW]):
        for i in range(n):
            out[i] = costs.prox(assets, i, caps, steps[i], point[i])
    elif blas.total(assets[IMPACT]):
        for i in range(n):
            out[i] = costs.one_kink_prox(assets, i, caps, steps[i], point[i], np.True_)
    else:
        for i in range(n):
            out[i] = costs.one_kink_prox(assets, i, caps, steps[i], point[i], np.False_)
    for j in range(len(data.limits)):
        out[n + j] = clip(point[n + j], data.limits[j, 0], data.limits[j, 1])


@inner
def resolve_with_derivative(data: Data, caps: Caps, steps: NDArray, now: Pass) -> None:
    """Compute w₂ = J₂(p) and J₂'s derivative at p, at fixed prices."""
    assets, n, x, out = data.assets, data.assets.shape[1], now.second, now.derivative
    resolve(data, caps, steps, now.point, x)
    if blas.total(assets[IMPACT]):
        for i in range(n):
            out[i] = costs.slope(assets, i, caps, steps[i], x[i])
    else:
        for i in range(n):
            out[i] = 1.0 if costs.moves(assets, i, caps, x[i]) else 0.0
    for j in range(len(data.limits)):
        out[n + j] = data.limits[j, 0] < x[n + j] < data.limits[j, 1]


@inner
def reflect(steps: NDArray, now: Pass) -> None:
    """Compute p = w₁ − g/ρ."""
    for i in range(len(steps)):
        now.point[i] = now.first[i] - now.gradient[i] * steps[i]


@inner
def finish_pass(data: Data, prices: NDArray, metric: Metric, now: Pass) -> float:
    """Compute p, w₂ and r from w₁ and g, and give the weighted norm of r."""
    reflect(metric.step, now)
    meet_caps(data, prices, metric.step, now)
    r, error = now.residual, 0.0
    for i in range(len(r)):
        r[i] = now.first[i] - now.second[i]
        error += (metric.weight[i] * r[i]) ** 2 + 0 * now.point[i]  # A clip would hide a NaN.
    return np.sqrt(error)


@inner
def meet_caps(data: Data, prices: NDArray, steps: NDArray, now: Pass) -> None:
    """Compute w₂ and its derivative at the prices λ and τ at which it meets the two caps.

    The search for λ, the price of turnover, runs inside that for τ, the price of leverage.
    """
    turnover_cap, leverage_cap = data.terms[MAX_TURNOVER], data.terms[MAX_LEVERAGE]
    lam = prices[TURNOVER_PRICE] if turnover_cap < np.inf else 0.0
    tau, outer = prices[LEVERAGE_PRICE] if leverage_cap < np.inf else 0.0, (-np.inf, np.inf)
    for _ in range(200):
        bracket = -np.inf, np.inf
        for _ in range(200):
            resolve_with_derivative(data, (lam, tau), steps, now)
            prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE] = lam, tau
            if min(turnover_cap, leverage_cap) == np.inf:
                return
            turnover, leverage, fall, cross, total_step = _totals(data, steps, now)
            unit = FIRST_TRY / total_step
            lam, bracket = _next_price(lam, turnover, turnover_cap, fall, bracket, unit)
            if lam == prices[TURNOVER_PRICE]:
                break
        if lam > 0 and fall > 0:  # λ falls as τ rises, which takes back some of τ's effect.
            fall = fall - cross**2 / fall if abs(cross) < fall * (1 - 1e-12) else 0.0
        tau, outer = _next_price(tau, leverage, leverage_cap, fall, outer, unit)
        if tau == prices[LEVERAGE_PRICE]:
            return


@inner
def _totals(data: Data, steps: NDArray, now: Pass) -> tuple[float, float, float, float, float]:
    """Turnover and leverage; how fast each falls with its own price and the other's; Σ1/ρ."""
    held, x, slopes = data.assets[HOLDINGS], now.second, now.derivative
    turnover = leverage = fall = cross = total_step = 0.0
    for i in range(len(held)):
        turnover += abs(x[i] - held[i])
        leverage += abs(x[i])
        fall += slopes[i] * steps[i]
        cross += slopes[i] * steps[i] * sign(x[i] - held[i]) * sign(x[i])
        total_step += steps[i]
    return turnover, leverage, fall, cross, total_step


@inner
def _next_price(
    price: float, used: float, cap: float, fall: float, bracket: Bracket, unit: float
) -> tuple[float, Bracket]:
    """The next guess of a cap's price, which is the same one if that is right."""
    excess = used - cap
    noise = 2 * SLACK if fall == 0 else 1e-14 * max(used, 1.0)
    if (price == 0 and excess < 0) or not abs(excess) > noise:
        return price, bracket
    guess, bracket = next_guess(price, excess, fall, bracket, unit)
    return max(guess, 0.0), bracket


@inner
def next_guess(
    now: float, excess: float, fall: float, bracket: Bracket, unit: float
) -> tuple[float, Bracket]:
    """Newton's step to the root of a falling function, kept inside the bracket that it narrows.

    At `now` its value is `excess`, and its slope −`fall`. `unit` is a move to try if it is flat.
    """
    low, high = (now, bracket[1]) if excess > 0 else (bracket[0], now)
    guess = now + excess / fall
    # At the kink of an impact cost the slope is almost 0, and Newton's step absurdly long.
    if guess != now and not (low < guess < high and abs(guess - now) < 1e9 * max(unit, abs(now))):
        far = now + np.copysign(max(unit, 3 * abs(now)), excess)
        guess = (low + high) / 2 if high - low < np.inf else far
    return guess if low < guess < high else now, (low, high)
