"""Cash: what the other weights leave, and how its returns look."""

import numpy as np
from numpy.typing import NDArray

_SAFE = 0.003  # a year: far below the losses of short bonds, and above those of negative rates


def uninvested(weights: NDArray) -> float:
    """What the weights leave of 1, without the rounding of their sum."""
    rest = 1 - float(weights.sum())
    return rest if abs(rest) > 1e-12 else 0.0


def riskless(returns: NDArray, periods_per_year: float) -> NDArray[np.bool_]:
    """The columns that hardly ever lose. Their gains may vary, as interest rates do."""
    count = (~np.isnan(returns)).sum(axis=0)
    losses = np.fmin(returns, 0)
    downside = np.einsum("ti,ti->i", losses, losses) * periods_per_year / np.maximum(count, 1)
    return (count > 0) & (downside < _SAFE**2)
