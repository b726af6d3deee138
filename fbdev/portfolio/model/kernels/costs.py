"""The terms that concern one asset at a time: trading costs, borrowing, bounds and max_trade.

Each function takes `caps`, the prices (λ, τ) that the caps put on |x − x₀| and on |x|. The cost
has two kinks, at x₀ and at 0. So x is found for each sign, and is 0 if neither fits.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled.jit import inline, kernel
from fbdev.portfolio.model.kernels.data import clip
from fbdev.portfolio.model.terms import (
    BORROW,
    HOLDINGS,
    IMPACT,
    LINEAR,
    LOWER,
    MAX_TRADE,
    SELL,
    UPPER,
    trading_cost,
)

Caps = tuple[float, float]
_trading_cost = inline(trading_cost)


@inline
def bounds(assets: NDArray, i: int) -> tuple[float, float]:
    held, reach = assets[HOLDINGS, i], assets[MAX_TRADE, i]
    lower, upper = assets[LOWER, i], assets[UPPER, i]
    return clip(held - reach, lower, upper), clip(held + reach, lower, upper)


@kernel
def all_bounds(batch: NDArray) -> tuple[NDArray, NDArray]:
    """`bounds` for Python, (B, dim) each, from a batch's `assets`."""
    low, high = np.empty((2, len(batch), batch.shape[2]))
    for b in range(len(batch)):
        for i in range(batch.shape[2]):
            low[b, i], high[b, i] = bounds(batch[b], i)
    return low, high


@inline
def value(assets: NDArray, i: int, caps: Caps, x: float) -> float:
    buy, sell = assets[LINEAR, i] + caps[0], assets[SELL, i] + caps[0]
    cost = _trading_cost(x, assets[HOLDINGS, i], buy, sell, assets[IMPACT, i], assets[BORROW, i])
    return cost + caps[1] * abs(x)


@inline
def marginal(assets: NDArray, i: int, caps: Caps, x: float, side: float) -> float:
    """The cost's derivative just above x, or with `side` = −1 just below."""
    trade = x - assets[HOLDINGS, i]
    curve = 1.5 * assets[IMPACT, i] * np.copysign(np.sqrt(abs(trade)), trade)
    buys, long = (trade if trade else side) > 0, (x if x else side) > 0
    linear = assets[LINEAR, i] + caps[0] if buys else -assets[SELL, i] - caps[0]
    return curve + linear + (caps[1] if long else -caps[1] - assets[BORROW, i])


@inline
def prox(assets: NDArray, i: int, caps: Caps, step: float, point: float) -> float:
    held, bend = assets[HOLDINGS, i], step * assets[IMPACT, i]
    buy, sell = step * (assets[LINEAR, i] + caps[0]), step * (assets[SELL, i] + caps[0])
    long = _beyond(point - held - step * caps[1], buy, sell)
    short = _beyond(point - held + step * (caps[1] + assets[BORROW, i]), buy, sell)
    x = max(held + three_halves(long, bend), 0.0) + min(held + three_halves(short, bend), 0.0)
    low, high = bounds(assets, i)
    return clip(x, low, high)


@inline
def one_kink_prox(
    assets: NDArray, i: int, caps: Caps, step: float, point: float, curved: bool
) -> float:
    """`prox` where |x| has no price: at half the work, or less if no asset's cost is `curved`."""
    held, (low, high) = assets[HOLDINGS, i], bounds(assets, i)
    buy, sell = step * (assets[LINEAR, i] + caps[0]), step * (assets[SELL, i] + caps[0])
    trade = _beyond(point - held, buy, sell)
    trade = three_halves(trade, step * assets[IMPACT, i]) if curved else trade
    return clip(held + trade, low, high)


@inline
def slope(assets: NDArray, i: int, caps: Caps, step: float, x: float) -> float:
    """The derivative of `prox` where it gives x."""
    root = np.sqrt(abs(x - assets[HOLDINGS, i])) + 1e-150
    return root / (root + 0.75 * step * assets[IMPACT, i]) if moves(assets, i, caps, x) else 0.0


@inline
def moves(assets: NDArray, i: int, caps: Caps, x: float) -> bool:
    low, high = bounds(assets, i)
    return (low < x) & (x < high) & ~at_kink(assets, i, caps, x)


@inline
def at_kink(assets: NDArray, i: int, caps: Caps, x: float) -> bool:
    untraded = (x == assets[HOLDINGS, i]) & (assets[LINEAR, i] + assets[SELL, i] + caps[0] > 0)
    return untraded | ((x == 0) & (assets[BORROW, i] + caps[1] > 0))


@inline
def to_kink(assets: NDArray, i: int, caps: Caps, x: float, side: float) -> float:
    """How far x can go up, or with `side` = −1 down, before a kink or a bound."""
    low, high = bounds(assets, i)
    room, held, zero = (
        high - x if side > 0 else x - low,
        side * (assets[HOLDINGS, i] - x),
        -side * x,
    )
    costly = assets[LINEAR, i] + assets[SELL, i] + caps[0] > 0
    room = min(room, held) if costly & (held > 0) else room
    return min(room, zero) if (assets[BORROW, i] + caps[1] > 0) & (zero > 0) else room


@inline
def cheapest(assets: NDArray, i: int, caps: Caps, pull: float) -> float:
    """The x, without bounds, that minimises cost − pull·x. It may be infinite."""
    held, bend = assets[HOLDINGS, i], 1.5 * assets[IMPACT, i]
    buy, sell = assets[LINEAR, i] + caps[0], assets[SELL, i] + caps[0]
    long = _beyond(pull - caps[1], buy, sell)
    short = _beyond(pull + caps[1] + assets[BORROW, i], buy, sell)
    long = long / bend * abs(long / bend) if long else 0.0
    short = short / bend * abs(short / bend) if short else 0.0
    return max(held + long, 0.0) + min(held + short, 0.0)


@inline
def three_halves(w: float, t: float) -> float:
    """The prox of t·|w|^1.5, without cancellation."""
    h = 0.75 * t
    s = w / max(h + np.sqrt(h * h + abs(w)), 1e-300)
    return s * abs(s)


@inline
def _beyond(w: float, above: float, below: float) -> float:
    """How far w lies outside [−below, above]."""
    return max(w - above, 0.0) + min(w + below, 0.0)
