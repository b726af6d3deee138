"""A portfolio as the kernels see it: a few packed arrays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import allocating, inline, inner
from fbdev.portfolio.model.terms import RETURNS, RISK_AVERSION, SPECIFIC

SLACK = 1e-13  # a limit that is missed by less is met, up to rounding
CACHED = 200  # assets. A product with a larger Λ waits for memory, so it pays to read only half.

VARIANCE, MARKET = range(2)  # the rows of a profile

# Prices are the multipliers of the rows, and then these: λ on turnover, τ on leverage, and what
# the risk cap adds to the risk aversion.
TURNOVER_PRICE, LEVERAGE_PRICE, RISK_PRICE = range(-3, 0)


class Data(NamedTuple):
    """A batch of portfolios. A leading axis of length 1 is shared, and `instance` drops it."""

    risk: NDArray  # (B or 1, dim, dim): Λ. If `factored`, (1, k, dim): F in FᵀF + diag(specific)
    factored: bool
    profile: NDArray  # (B or 1, 2, dim): the diagonal and the row sums of Λ, or of FᵀF
    assets: NDArray  # (B, len(ROWS), dim)
    terms: NDArray  # (B, len(ENTRIES) + 2)
    rows: NDArray  # (B or 1, R, dim): the budget's, the groups' and the exposures'
    limits: NDArray  # (B, R, 2)

    def take(self, which: Any) -> "Data":
        """A batch of some instances, or of one. Its `assets`, `terms` and `limits` are copies."""
        which = np.atleast_1d(which)
        risk, profile, rows = (
            a if len(a) == 1 else a[which] for a in (self.risk, self.profile, self.rows)
        )
        assets, terms, limits = self.assets[which], self.terms[which], self.limits[which]
        return Data(risk, self.factored, profile, assets, terms, rows, limits)

    def no_prices(self) -> NDArray:
        return np.zeros((len(self.limits), self.limits.shape[1] + 3))

    def layers(self, groups: int) -> NDArray:
        """The groups in layers that do not overlap: each asset's group in each layer, or −1."""
        if not groups:
            return np.empty((0, self.rows.shape[2]), np.int64)
        layers: list[NDArray] = []
        for g, members in enumerate(self.rows[0, 1 : 1 + groups] > 0):
            layer = next((layer for layer in layers if (layer[members] < 0).all()), None)
            if layer is None:
                layers.append(layer := np.full(len(members), -1))
            layer[members] = g
        return np.array(layers, np.int64)


@allocating
def instance(data: Data, b: int) -> Data:
    own = b % len(data.risk)
    sums = data.rows[b % len(data.rows)], data.limits[b]
    return Data(
        data.risk[own], data.factored, data.profile[own], data.assets[b], data.terms[b], *sums
    )


@inline
def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@inline
def sign(value: float) -> float:
    return (1.0 if value > 0 else 0.0) - (1.0 if value < 0 else 0.0)


@inline
def variance(data: Data, i: int) -> float:
    """Λᵢᵢ."""
    return data.profile[VARIANCE, i] + data.assets[SPECIFIC, i]


@inner
def aversion(data: Data, prices: NDArray) -> float:
    """The risk aversion, with what the risk cap adds to it."""
    return data.terms[RISK_AVERSION] + prices[RISK_PRICE]


@inner
def row_size(row: NDArray) -> float:
    """A row's typical loading: 1 for the budget and for a group."""
    squares = sizes = 0.0
    for i in range(len(row)):
        squares += row[i] ** 2
        sizes += abs(row[i])
    return squares / sizes if squares > 0 else 1.0


@inner
def count_nonzero(x: NDArray) -> int:
    count = 0
    for i in range(len(x)):
        count += x[i] != 0
    return count


@inner
def add_risk_product(data: Data, weight: float, x: NDArray, out: NDArray) -> None:
    """out ← out + weight·Λx. A dense Λ costs at most a row for each entry of x but the zeros."""
    if weight == 0:
        return
    if not data.factored and len(x) > CACHED and 2 * count_nonzero(x) > len(x):
        blas.add_symmetric(weight, data.risk, x, out)
        return
    waiting, rows, shares = 0, (0, 0, 0, 0), (0.0, 0.0, 0.0, 0.0)
    for k in range(len(data.risk)):
        share = blas.dot(data.risk[k], x) if data.factored else x[k]
        if share != 0:
            waiting += 1
            rows = k, rows[0], rows[1], rows[2]
            shares = weight * share, shares[0], shares[1], shares[2]
            if waiting % 4 == 0:
                blas.add_four(shares, data.risk, rows, out)
    for k in range(waiting % 4):
        blas.add(shares[k], data.risk[rows[k]], out)
    for i in range(len(out) if data.factored else 0):
        out[i] += weight * data.assets[SPECIFIC, i] * x[i]


@inner
def spread_of_returns(assets: NDArray) -> float:
    """The mean absolute deviation of the expected returns."""
    returns, spread = assets[RETURNS], 0.0
    mean = blas.total(returns) / len(returns)
    for i in range(len(returns)):
        spread += abs(returns[i] - mean)
    return spread / len(returns)


@inner
def mean_and_low_variance(data: Data) -> tuple[float, float]:
    """The mean variance, and the second smallest that is more than rounding noise."""
    trace = blas.total(data.profile[VARIANCE]) + blas.total(data.assets[SPECIFIC])
    least, second = trace, trace
    for i in range(data.assets.shape[1]):
        own = variance(data, i)
        if 1e-16 * trace < own < second:
            second = max(own, least)
            least = min(own, least)
    return trace / data.assets.shape[1], second
