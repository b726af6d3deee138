"""The markets on which the mandates are timed: real ones from FBDEV_SHARED, or generated ones."""

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import workloads
from fbdev.families import generator
from fbdev.portfolio.generated.mandates import Book, Terms, mandate
from fbdev.portfolio.generated.markets import generate_returns

SIZES = {53: ("etf53", 250, 6), 431: ("sp431", 500, 11)}  # by assets: data, days and sectors
MONTH = 21  # days that follow each window


class Window(NamedTuple):
    returns: np.ndarray  # (days + MONTH, assets)
    holdings: np.ndarray
    sectors: np.ndarray
    optimal_values: dict[str, float]  # by mandate; none for a generated market

    def terms(self, name: str) -> Terms:
        return mandate(name, self.returns[:-MONTH], self.holdings, self.sectors)

    def news(self, day: int, weights: np.ndarray) -> Terms:
        """What has changed by `day`, from 1: the day before's `weights` drift, and the forecast."""
        returns = self.returns[day:][: len(self.returns) - MONTH]
        drifted = weights * (1 + returns[-1])
        forecast = Book.of(returns, drifted, self.sectors).expected_returns
        return {"expected_returns": forecast, "holdings": drifted / drifted.sum()}


def reference_file() -> Path | None:
    shared = os.environ.get("FBDEV_SHARED")
    path = Path(shared or "", "reference", "mandates.json")
    return path if shared and path.exists() else None


def windows(assets: int) -> list[Window]:
    data, days, sectors = SIZES[assets]
    if path := reference_file():
        returns = workloads.history(data).to_numpy()
        return [
            Window(
                returns[case["first_row"] :][: case["days"] + MONTH],
                np.array(case["holdings"]),
                np.array(case["sectors"]),
                case["optimal_value"],
            )
            for case in json.loads(path.read_text())["windows"]
            if case["data"] == data
        ]
    rng = generator(0, "test")
    return [
        Window(generate_returns(days + MONTH, assets, rng), *_positions(assets, sectors, rng), {})
        for _ in range(6)
    ]


def factor_desk(assets: int) -> Terms:
    """The desk mandate on a generated model of 50 factors."""
    (arrays,) = workloads.factor(assets)
    positions = _positions(assets, 11, generator(1, "test"))
    return Book(arrays.covariance, arrays.returns, *positions).terms("desk")


def _positions(assets: int, sectors: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    return rng.dirichlet(np.full(assets, 4.0)), rng.integers(sectors, size=assets)
