"""Thirteen mandates, from minimum variance to market neutral, on which solvers are compared."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.model.rows import Exposure, Group

Terms = dict[str, Any]  # keywords of `Portfolio`
BAND = 0.03  # how far a sector's weight may stray


@dataclass(frozen=True, eq=False)
class Book:
    """What a mandate is written for: a month's risk and returns, holdings, and sector labels."""

    covariance: Any
    expected_returns: np.ndarray
    holdings: np.ndarray
    sectors: np.ndarray

    @classmethod
    def of(cls, returns: Any, holdings: Any, sectors: Any) -> "Book":
        """From daily returns: the horizon is 21 days, and a tenth of the mean is expected."""
        returns = np.asarray(returns, float)
        covariance, expected = 21 * np.cov(returns.T, ddof=0), 2.1 * returns.mean(0)
        return cls(covariance, expected, np.asarray(holdings, float), np.asarray(sectors))

    @property
    def n(self) -> int:
        return len(self.holdings)

    @property
    def equal(self) -> np.ndarray:
        return np.full(self.n, 1 / self.n)

    @property
    def top(self) -> float:
        return max(8 / self.n, float(self.holdings.max()))

    def beta(self, lower: float, upper: float) -> list[Exposure]:
        """A limit on the beta to equal weights."""
        market = self.covariance @ self.equal
        return [Exposure("beta", market / (market @ self.equal), lower, upper)]

    def bands(self, centre: np.ndarray) -> list[Group]:
        """Limits that keep each sector near its weight in `centre`."""
        groups = []
        for sector in np.unique(self.sectors):
            members = np.flatnonzero(self.sectors == sector).tolist()
            weight = float(centre[members].sum())
            groups.append(Group(f"sector {sector}", members, max(weight - BAND, 0), weight + BAND))
        return groups

    def terms(self, name: str) -> Terms:
        if name not in _TABLE:
            raise InputError(f"Unknown mandate {name!r}. Choose from {', '.join(MANDATES)}.")
        return {
            "covariance": self.covariance,
            "expected_returns": self.expected_returns,
            "holdings": self.holdings,
            "risk_aversion": 5.0,
            "linear_cost": 5e-4,
            "impact_cost": 5e-3,
            **_TABLE[name](self),
        }


def _sectors(b: Book) -> Terms:
    return {"upper": b.top, "groups": b.bands(b.holdings)}


def _shorts(b: Book) -> Terms:
    return {"lower": -4 / b.n, "upper": b.top, "borrow_cost": 4e-4}


_FREE = {"linear_cost": 0.0, "impact_cost": 0.0}
_TABLE: dict[str, Callable[[Book], Terms]] = {
    "minimum-variance": lambda b: {**_FREE, "expected_returns": np.zeros(b.n)},
    "no-costs": lambda b: _FREE,
    "linear": lambda b: {"impact_cost": 0.0},
    "impact": lambda b: {},
    "turnover": lambda b: {"max_turnover": 0.3},
    "sectors": _sectors,
    "long-short": lambda b: {**_sectors(b), "lower": -4 / b.n},
    "desk": lambda b: {**_sectors(b), "max_turnover": 0.3},
    "desk-linear": lambda b: {**_sectors(b), "max_turnover": 0.3, "impact_cost": 0.0},
    "index": lambda b: {
        "benchmark": b.equal,
        "risk_aversion": 50.0,
        "groups": b.bands(b.equal),
        "exposures": b.beta(0.98, 1.02),
        "max_turnover": 0.6,
        "sell_cost": 1e-3,
    },
    "130-30": lambda b: {**_shorts(b), "max_leverage": 1.3, "max_trade": 3 / b.n},
    "neutral": lambda b: {
        **_shorts(b),
        "holdings": b.holdings - b.equal,
        "budget": 0.0,
        "exposures": b.beta(0.0, 0.0),
        "max_leverage": 1.0,
    },
    "risk-cap": lambda b: {
        "budget": (0.0, 1.0),
        "risk_aversion": 0.0,
        "max_risk": 0.6 * float(np.sqrt(b.holdings @ b.covariance @ b.holdings)),
    },
}
MANDATES = tuple(_TABLE)


def mandate(name: str, returns: Any, holdings: Any, sectors: Any) -> Terms:
    """The keywords of `Portfolio`, from daily `returns` (days, assets) and each asset's sector."""
    return Book.of(returns, holdings, sectors).terms(name)
