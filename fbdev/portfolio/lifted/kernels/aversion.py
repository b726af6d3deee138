"""What the search for a risk cap's price measures. `fields` are those of a `Data`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import kernel
from fbdev.portfolio.model.kernels.data import RISK_PRICE, VARIANCE, Data, clip, instance
from fbdev.portfolio.model.kernels.repair import risk_and_gradient
from fbdev.portfolio.model.terms import MAX_RISK, RETURNS, RISK_AVERSION, SPECIFIC


@kernel
def write_first_prices(prices: NDArray, *fields: Any) -> None:
    """Keep an earlier price. With neither that nor a risk aversion, there may be no optimum."""
    terms = Data(*fields).terms
    for b in range(len(prices)):
        if terms[b, MAX_RISK] == np.inf:
            prices[b, RISK_PRICE] = 0
        elif not prices[b, RISK_PRICE] > 0:
            prices[b, RISK_PRICE] = 0 if terms[b, RISK_AVERSION] else typical_aversion(b, *fields)


@kernel
def typical_aversion(b: int, *fields: Any) -> float:
    """The risk aversion at which the cap's variance costs as much as a typical return brings."""
    data = instance(Data(*fields), b)
    returns, n = data.assets[RETURNS], data.assets.shape[1]
    mean, squares, sizes, common, specific = blas.total(returns) / n, 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        squares += (returns[i] - mean) ** 2
        sizes += abs(returns[i])
        common = max(common, data.profile[VARIANCE, i])
        specific = max(specific, data.assets[SPECIFIC, i])
    size, largest = np.sqrt(squares / n) + 0.1 * sizes / n, common + specific or 1.0
    return size / clip(data.terms[MAX_RISK] ** 2, 1e-8 * largest, largest) if size > 0 else 1e-3


@kernel
def risk_of(x: NDArray, *fields: Any) -> float:
    """√((x−b)ᵀΛ(x−b)), for a batch of one."""
    data = instance(Data(*fields), np.int64(0))
    return risk_and_gradient(data, x, np.empty(len(x)), np.empty(len(x)))
