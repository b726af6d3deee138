"""A start from weights alone: the multipliers that they would have if they were optimal."""

import numpy as np

from fbdev.method.request import Guess
from fbdev.portfolio.model.terms import (
    HOLDINGS,
    IMPACT,
    LINEAR,
    LOWER,
    RETURNS,
    RIDGE,
    RISK_AVERSION,
    SPECIFIC,
    UPPER,
)
from fbdev.portfolio.unlifted.kernels.tags import QUADRATIC, Program


def guess_from_weights(program: Program, x: np.ndarray) -> Guess:
    """`x` is (B, dim). Groups and the turnover cap are taken not to bind."""
    data, tags = program.data, program.resolvents
    rows = RETURNS, HOLDINGS, LINEAR, IMPACT, LOWER, UPPER, SPECIFIC
    returns, held, linear, impact, lower, upper, specific = (data.assets[:, row] for row in rows)
    product = data.risk @ x[..., None]
    product = (data.risk.mT @ product if data.factored else product)[..., 0] + specific * x
    risk = data.terms[:, [RISK_AVERSION]] * product - returns
    ridge = data.terms[:, [RIDGE]] * x

    # Every asset that trades inside its bounds has the same total slope: minus the budget's price.
    side = np.sign(x - held)
    curve = 1.5 * impact * side * np.sqrt(np.abs(x - held))
    slopes, free = risk + ridge + curve + linear * side, (x != held) & (lower < x) & (x < upper)
    level = slopes.mean(1, keepdims=True, where=free | ~free.any(1, keepdims=True))
    # If there is none and the budget is off, the cheapest trade that mends it sets the price.
    short = 1 - x.sum(1, keepdims=True)
    room = np.where(short > 0, x < upper, x > lower)
    margins = np.sign(short) * slopes + linear * (side == 0)
    prices = np.where(room, margins, np.inf).min(1, keepdims=True)
    stuck = ~free.any(1, keepdims=True) & (np.abs(short) > 1e-12) & np.isfinite(prices)
    net = risk + ridge - np.where(stuck, np.where(short > 0, prices, -prices), level)

    forces = np.zeros((len(x), len(tags), x.shape[1]))
    if tags[0] == QUADRATIC:
        forces[:, 0], forces[:, -1] = net, -net
        return Guess(x, forces)
    kink = np.where(side != 0, linear * side, (-net).clip(-linear, linear))
    forces[:, 0], forces[:, 1], forces[:, -1] = kink, curve, -(risk + ridge + kink + curve)
    return Guess(x, forces, np.stack([risk, ridge], 1))
