"""Portfolios with every kind of term: the family that the `portfolio` network learns from."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.families import Cases, Instances, Split
from fbdev.method.newton import Newton
from fbdev.portfolio.generated.draws import log_uniform, random_terms
from fbdev.portfolio.generated.mandates import MANDATES, Book, mandate
from fbdev.portfolio.generated.markets import (
    TimeSplit,
    generate_sector_returns,
    listed,
    read_history,
)
from fbdev.portfolio.lifted.start import start_of
from fbdev.portfolio.model.terms import DEFAULTS
from fbdev.portfolio.problem import Portfolio
from fbdev.solver import Solver
from fbdev.support.checks import require

REFERENCE = Solver("douglas-rachford", splitting="lifted", policy=Newton())
# Shares of the batches. Both kinds start from the answer to a nearby problem. On a next day that
# answer has also drifted into the holdings, and a third start cold all the same.
NEXT_DAY, WARM = 0.15, 0.1


@dataclass(frozen=True)
class Desks:
    """Training draws each instance's terms at random. Validation and tests take named mandates.

    path: a file of returns or prices, read with `reader`, without the columns in `drop`.
        None generates markets.
    assets: how many, or a range from which each batch draws its size. None is all of a file's.
    days: the rows in a window. None draws 0.8 to 6 for each asset, or takes 250 of a file.
    terms: keywords of `Portfolio`, such as {upper: 0.05}, in place of both the random terms and
        the mandates.
    mandates: the names from `generated.mandates` to validate and test on. None is all.
    """

    path: str | None = None
    assets: int | Sequence[int] | None = (24, 320)
    days: int | None = None
    terms: Mapping[str, Any] | None = None
    mandates: Sequence[str] | None = None
    drop: Sequence[str] = ()
    reader: dict[str, str] | None = None

    def __post_init__(self) -> None:
        for size in listed(self.assets):
            require("data.assets", size, int, 2, 10_000)
        require("data.days", 2 if self.days is None else self.days, int, 2, 100_000)
        if unknown := set(self.terms or ()) - set(list(DEFAULTS)[3:]):
            raise InputError(f"data.terms has no term {', '.join(sorted(unknown))}.")
        if unknown := set(listed(self.mandates)) - set(MANDATES):
            raise InputError(f"data.mandates must be from {', '.join(MANDATES)}, not {unknown}.")

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        sectors = self._sectors(size, rng)
        windows = self._windows(sectors, rng, split)
        terms = self._own(windows, rng) if self.terms else random_terms(windows, sectors, rng)
        problem = Portfolio(**terms)
        earlier, draw = None, rng.random()
        if draw < NEXT_DAY + WARM:
            earlier = REFERENCE.solve(_nearby(problem, rng), 1e-6, 100)
        if earlier and draw < NEXT_DAY:
            gains = 0.015 * earlier.x * rng.standard_normal(earlier.x.shape)
            drifted = (earlier.x + gains) / (1 + gains.sum(1, keepdims=True))
            with suppress(InputError):  # Drift may have taken a limit out of reach.
                problem = problem.replace(holdings=drifted)
        solution = REFERENCE.solve(problem, 1e-11, 1000)
        if problem.max_risk is not None:  # The unrolled run is the search's last.
            aversion = problem.risk_aversion + solution._prices.values[:, -1]
            problem = problem.replace(risk_aversion=aversion, max_risk=None)
        if draw > NEXT_DAY / 3:
            problem.beginning = start_of(problem, earlier)
        return Instances(problem, solution.x)

    def cases(self, size: int, rng: np.random.Generator, split: Split) -> Cases:
        """Each mandate on the same `size` markets, leaving out those where it cannot be met."""
        names = ["own terms"] if self.terms else listed(self.mandates) or MANDATES
        cases: dict[str, list[Instances]] = {name: [] for name in names}
        for _ in range(size):
            sectors = self._sectors(1, rng)
            windows = self._windows(sectors, rng, split)
            held = rng.dirichlet(np.full(sectors.shape[1], log_uniform(rng, 0.5, 4)))
            for name, batches in cases.items():
                own = self._own(windows, rng) if self.terms else None
                terms = own or mandate(name, windows[0], held, sectors[0])
                with suppress(*(() if own else (InputError,))):
                    terms["holdings"] = np.atleast_2d(terms["holdings"])  # a batch of one
                    problem = Portfolio(**terms)
                    batches.append(Instances(problem, REFERENCE.solve(problem, 1e-12).x))
        return {name: batches for name, batches in cases.items() if batches}

    @cached_property
    def history(self) -> TimeSplit | None:
        return (
            read_history(self.path, self.reader, self.drop, self.days or 250) if self.path else None
        )

    def _sectors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        sizes = listed(self.assets) or [self.history.returns.shape[1] if self.history else 53]
        assets, kinds = round(log_uniform(rng, min(sizes), max(sizes))), rng.integers(4, 13)
        shares = rng.dirichlet(np.full(kinds, 3.0), count)
        return np.stack([rng.choice(kinds, assets, p=each) for each in shares])

    def _windows(self, sectors: np.ndarray, rng: np.random.Generator, split: Split) -> list[Any]:
        count, assets = sectors.shape
        if self.history:
            return list(self.history.windows(self.history.starts(count, rng, split), assets, rng))
        days = [self.days or round(assets * log_uniform(rng, 0.8, 6)) + 2 for _ in sectors]
        # A mandate's sectors need not be those that move together.
        industries = [each if rng.random() < 0.7 else rng.permutation(each) for each in sectors]
        return [generate_sector_returns(*at, rng) for at in zip(days, industries, strict=True)]

    def _own(self, windows: list[Any], rng: np.random.Generator) -> dict[str, Any]:
        """The user's terms, on holdings between equal weights and random ones."""
        books = [Book.of(window, 0, 0) for window in windows]
        assets = len(books[0].expected_returns)
        return {
            "covariance": np.stack([book.covariance for book in books]),
            "expected_returns": np.stack([book.expected_returns for book in books]),
            "holdings": rng.dirichlet(np.full(assets, 10.0), len(books)),
            **(self.terms or {}),
        }


def _nearby(problem: Portfolio, rng: np.random.Generator) -> Portfolio:
    """The problem with other returns and another risk aversion, as on another day."""
    returns = np.asarray(problem.expected_returns)
    size = 10 ** rng.uniform(-3, -0.3, (len(returns), 1))
    noise = size * returns.std(1, keepdims=True) * rng.standard_normal(returns.shape)
    aversion = problem.risk_aversion * np.exp(size[:, 0] * rng.standard_normal(len(size)))
    return problem.replace(expected_returns=returns + noise, risk_aversion=aversion)
