"""From nearly feasible weights and their prices to feasible ones, with a duality gap."""

import math
from typing import NamedTuple

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.portfolio.kernels import certificate
from fbdev.portfolio.kernels.data import Data

FEASIBLE = 1e-12


class Certificate(NamedTuple):
    """Each has a leading batch axis."""

    weights: np.ndarray
    violation: np.ndarray  # of the limit that is missed most
    gap: np.ndarray
    asset_prices: np.ndarray  # (B, 2, dim): the multipliers of the bounds, and of max_trade


def certify(data: Data, x: np.ndarray, prices: np.ndarray, reach: np.ndarray) -> Certificate:
    """`x` becomes the weights. A priced limit within `reach` (B,) of it is made to hold exactly."""
    batch, dim = x.shape
    found = Certificate(x, np.empty(batch), np.empty(batch), np.empty((batch, 2, dim)))
    over_batch(certificate.certify, batch, dim, data, prices, reach, np.zeros(batch), tuple(found))
    return found


def sharpen(data: Data, prices: np.ndarray, found: Certificate) -> None:
    """Unbounded weights need the curvature of Λ itself, which is too costly to find always."""
    if math.inf in found.gap.tolist() and not data.factored:
        batch, dim = found.weights.shape
        values = np.linalg.eigvalsh(data.risk)
        modulus = (values[:, 0] - 1e-13 * values[:, -1]).clip(0) * np.ones(batch)
        arguments = data, prices, np.zeros(batch), modulus, tuple(found)
        over_batch(certificate.certify, batch, dim, *arguments)
