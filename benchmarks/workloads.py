"""The problems that are timed. The real ones need the folder that FBDEV_SHARED names."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fbdev
from fbdev.families import generator
from fbdev.portfolio.family import Rebalancing
from fbdev.portfolio.files import read_returns
from fbdev.portfolio.generated.markets import generate_returns
from fbdev.portfolio.model.terms import HOLDINGS, RETURNS

MARKET: dict[str, Any] = {
    "risk_aversion": 5.0,
    "ridge": 0.0,
    "linear_cost": 5e-4,
    "impact_cost": 5e-3,
}
FILES = {"etf53": "etf53_returns.csv", "sp431": "sp431_returns.csv.gz"}
ASSETS = {"etf53": 53, "sp431": 431}  # The second file's last column, cash, is left out.


class Arrays(NamedTuple):
    """The positional arguments of `fbdev.Portfolio`, for a long-only problem."""

    covariance: Any
    returns: np.ndarray
    holdings: np.ndarray
    risk_aversion: float
    ridge: float
    linear_cost: float
    impact_cost: float


def path_of(name: str) -> str | None:
    shared = os.environ.get("FBDEV_SHARED")
    return str(Path(shared, "data", FILES[name])) if shared else None


def history(name: str) -> pd.DataFrame:
    """Ten years of daily returns: the real ones, or generated ones of the same size."""
    if path := path_of(name):
        return read_returns(path).iloc[:, : ASSETS[name]]
    returns = generate_returns(2519, ASSETS[name], generator(0, "test"))
    return pd.DataFrame(returns, pd.bdate_range("2010-01-01", periods=2519)).rename(columns=str)


def paper(count: int, assets: int = 53) -> list[Arrays]:
    """`count` starts of Case 1, then as many of Case 2. Other sizes than 53 are generated."""
    path = path_of("etf53") if assets == 53 else None
    return unbatched(Rebalancing(path=path, assets=None if path else assets, first_rows=[0]), count)


def market(name: str) -> list[Arrays]:
    """Three windows, from equal weights and then 20 rows later."""
    days, drop = (200, []) if name == "etf53" else (500, ["USDOLLAR"])
    path, rows = path_of(name), [100, 900, 1700]
    family = Rebalancing("market", path, ASSETS[name], days, rows, drop=drop, **MARKET)
    return unbatched(family, 3)


def dense(assets: int) -> list[Arrays]:
    """One generated market workload, from more days than assets."""
    return unbatched(Rebalancing("market", None, assets, assets + 500, **MARKET), 1)[:1]


def factor(assets: int, factors: int = 50) -> list[Arrays]:
    """A generated month's risk model: a market factor, smaller ones, and specific risk."""
    rng = generator(0, "test")
    loadings = 0.012 * rng.standard_normal((assets, factors)) / np.sqrt(np.arange(1, factors + 1))
    loadings[:, 0] += 0.045
    model = fbdev.FactorModel(loadings, (0.07 * np.exp(0.3 * rng.standard_normal(assets))) ** 2)
    returns = 1e-3 + 2e-3 * rng.standard_normal(assets)
    return [Arrays(model, returns, np.full(assets, 1 / assets), **MARKET)]


def unbatched(family: Rebalancing, count: int) -> list[Arrays]:
    terms = family.risk_aversion, family.ridge, family.linear_cost, family.impact_cost
    problems: list[Any] = [
        batch.problem
        for batches in family.cases(count, generator(0, "test"), "test").values()
        for batch in batches
    ]
    return [
        Arrays(risk, assets[RETURNS], assets[HOLDINGS], *terms)
        for problem in problems
        for risk, assets in zip(problem.data.risk, problem.data.assets, strict=True)
    ]
