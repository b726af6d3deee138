"""J₂: the costs, the bounds and the rows' limits, at the prices that meet the two caps."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import inner
from fbdev.portfolio.lifted.kernels.workspace import (
    DERIVATIVE,
    FIRST,
    FORCE,
    GAP,
    POINT,
    SECOND,
    STEP,
    WEIGHT,
)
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
def evaluate(data: Data, caps: Caps, w: NDArray) -> None:
    """From POINT, write SECOND and DERIVATIVE."""
    assets, n, steps, x, out = data.assets, data.assets.shape[1], w[STEP], w[SECOND], w[DERIVATIVE]
    resolve(data, caps, steps, w[POINT], x)
    if blas.total(assets[IMPACT]):
        for i in range(n):
            out[i] = costs.slope(assets, i, caps, steps[i], x[i])
    else:
        for i in range(n):
            out[i] = 1.0 if costs.moves(assets, i, caps, x[i]) else 0.0
    for j in range(len(data.limits)):
        out[n + j] = data.limits[j, 0] < x[n + j] < data.limits[j, 1]


@inner
def second_half(data: Data, prices: NDArray, w: NDArray) -> float:
    """From w₁ and g, finish the pass: reflect, apply J₂, and give the residual."""
    for i in range(w.shape[1]):
        w[POINT, i] = w[FIRST, i] - w[FORCE, i] * w[STEP, i]
    meet_caps(data, w, prices)
    error = 0.0
    for i in range(w.shape[1]):
        w[GAP, i] = w[FIRST, i] - w[SECOND, i]
        error += (w[WEIGHT, i] * w[GAP, i]) ** 2 + 0 * w[POINT, i]  # A clip would hide a NaN.
    return np.sqrt(error)


@inner
def meet_caps(data: Data, w: NDArray, prices: NDArray) -> None:
    """`evaluate` at the right prices. The search for λ runs inside that for τ."""
    turnover_cap, leverage_cap = data.terms[MAX_TURNOVER], data.terms[MAX_LEVERAGE]
    lam = prices[TURNOVER_PRICE] if turnover_cap < np.inf else 0.0
    tau, outer = prices[LEVERAGE_PRICE] if leverage_cap < np.inf else 0.0, (-np.inf, np.inf)
    for _ in range(200):
        bracket = -np.inf, np.inf
        for _ in range(200):
            evaluate(data, (lam, tau), w)
            prices[TURNOVER_PRICE], prices[LEVERAGE_PRICE] = lam, tau
            if min(turnover_cap, leverage_cap) == np.inf:
                return
            turnover, leverage, give, shared, room = _totals(data, w)
            lam, bracket = _next_price(lam, turnover, turnover_cap, give, bracket, 0.1 / room)
            if lam == prices[TURNOVER_PRICE]:
                break
        if lam > 0 and give > 0:  # λ falls as τ rises, which takes back some of τ's effect.
            give = give - shared**2 / give if abs(shared) < give * (1 - 1e-12) else 0.0
        tau, outer = _next_price(tau, leverage, leverage_cap, give, outer, 0.1 / room)
        if tau == prices[LEVERAGE_PRICE]:
            return


@inner
def _totals(data: Data, w: NDArray) -> tuple[float, float, float, float, float]:
    """Turnover and leverage; how fast each falls with its own price and the other's; Σ1/ρ."""
    held, x, slopes, steps = data.assets[HOLDINGS], w[SECOND], w[DERIVATIVE], w[STEP]
    turnover = leverage = give = shared = room = 0.0
    for i in range(len(held)):
        turnover += abs(x[i] - held[i])
        leverage += abs(x[i])
        give += slopes[i] * steps[i]
        shared += slopes[i] * steps[i] * sign(x[i] - held[i]) * sign(x[i])
        room += steps[i]
    return turnover, leverage, give, shared, room


@inner
def _next_price(
    price: float, used: float, cap: float, give: float, bracket: Bracket, unit: float
) -> tuple[float, Bracket]:
    """The same price, if it is right."""
    excess = used - cap
    noise = 2 * SLACK if give == 0 else 1e-14 * max(used, 1.0)
    if (price == 0 and excess < 0) or not abs(excess) > noise:
        return price, bracket
    guess, bracket = next_guess(price, excess, give, bracket, unit)
    return max(guess, 0.0), bracket


@inner
def next_guess(
    now: float, excess: float, give: float, bracket: Bracket, unit: float
) -> tuple[float, Bracket]:
    """Newton's step to the root of a falling function, kept inside the bracket that it narrows."""
    low, high = (now, bracket[1]) if excess > 0 else (bracket[0], now)
    guess = now + excess / give
    # At the kink of an impact cost the slope is almost 0, and Newton's step absurdly long.
    if guess != now and not (low < guess < high and abs(guess - now) < 1e9 * max(unit, abs(now))):
        far = now + np.copysign(max(unit, 3 * abs(now)), excess)
        guess = (low + high) / 2 if high - low < np.inf else far
    return guess if low < guess < high else now, (low, high)
