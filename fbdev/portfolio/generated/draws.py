"""Random terms for a batch of markets. All limits are drawn around weights that meet them."""

from typing import Any

import numpy as np

from fbdev.portfolio.generated.mandates import Book
from fbdev.portfolio.model.rows import Exposure


def log_uniform(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_terms(
    windows: list[Any], sectors: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    """Keywords of a batched `Portfolio`. Its instances share only their kinds of row."""
    (batch, n), books = sectors.shape, [Book.of(window, 0, 0) for window in windows]
    covariance, equal = np.stack([book.covariance for book in books]), np.full(n, 1 / n)

    def some(chance: Any, value: Any, otherwise: Any = 0.0) -> np.ndarray:
        """(B, 1) or (B, n): `value` in some instances."""
        return np.where(rng.random((batch, 1)) < chance, value, otherwise)

    def size(low: float, high: float) -> np.ndarray:
        return log_uniform(rng, low, high, (batch, 1))

    def cost(low: float, high: float) -> np.ndarray:
        return size(low, high) * np.exp(some(0.3, 0.6 * rng.standard_normal((batch, n))))

    held = rng.gamma(size(0.3, 10), size=(batch, n)) * (
        rng.random((batch, n)) > some(0.25, size(0.2, 0.8))
    )
    held = some(0.1, equal, (held + 1e-300) / (held + 1e-300).sum(1, keepdims=True)).round(14)
    banded = rng.random() < 0.5
    limited = some(1 if banded else 0.5, True, False)  # The others are long only, without caps.
    shorts, neutral = some(0.3, limited, False), some(0.25, True, False)
    centre = held + some(0.25, limited * rng.random((batch, 1))) * (equal - held)
    unlimited = np.where(limited, 0, np.inf)
    held, centre = (weights - (shorts & neutral) * equal for weights in (held, centre))
    budget, trades = 1.0 - (shorts & neutral), np.abs(centre - held) + unlimited
    costly = some(0.78, 1.0)
    forecast = some(np.where(costly, 0.93, 0.6), size(0.4, 2.5))
    linear, tracks = costly * some(0.95, cost(1e-4, 2e-3)), some(0.15, True, False) & (budget > 0)
    top = np.maximum(size(3, 16) / n, centre.max(1, keepdims=True))
    terms = {
        "covariance": covariance,
        "expected_returns": forecast * [book.expected_returns for book in books],
        "holdings": held,
        "risk_aversion": (size(1.5, 20) * np.where(tracks, 8, 1))[:, 0],
        "ridge": some(0.05, size(0.01, 10))[:, 0],
        "linear_cost": linear,
        "sell_cost": linear * some(0.2, size(1, 3), 1.0),
        "impact_cost": costly * some(0.5, cost(1e-3, 2e-2)),
        "borrow_cost": shorts * some(0.5, cost(1e-4, 1e-3)),
        "benchmark": tracks * equal,
        "lower": -size(1, 6) / n * shorts,
        "upper": np.where(shorts, top, some(0.5, top, np.inf)),
        "budget": (budget[:, 0] * some(0.9, 1.0)[:, 0], budget[:, 0]),
        "max_turnover": (trades.sum(1) + some(0.55, size(0.08, 0.8), np.inf)[:, 0]),
        "max_trade": trades.max(1, keepdims=True) + some(0.12, size(1, 5) / n, np.inf),
        "max_leverage": np.abs(centre).sum(1)
        + np.where(shorts, some(0.6, size(0.1, 1), np.inf), np.inf)[:, 0],
    }
    rows = [sectors == sector for sector in range(sectors.max() + 1)] if banded else []
    band, exposures = size(0.01, 0.08)[:, 0], []
    for row in rows:
        weight = (row * centre).sum(1)
        lower = np.where(weight >= 0, np.maximum(weight - band, 0), weight - band)
        exposures.append(Exposure("sector", row * 1.0, lower, weight + band))
    if rng.random() < 0.25:
        beta = covariance @ equal / (covariance @ equal @ equal)[:, None]
        now, band = (beta * centre).sum(1), some(0.7, size(0.01, 0.1))[:, 0]
        exposures.append(Exposure("beta", beta, now - band, now + band))
    return terms | {"exposures": exposures}
