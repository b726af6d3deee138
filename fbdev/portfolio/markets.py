"""Where windows of daily returns come from: a seeded generator, or a file split by time."""

from dataclasses import dataclass

import numpy as np

from fbdev.errors import InputError
from fbdev.families import Split

SECTORS = 8


def generate_returns(days: int, assets: int, rng: np.random.Generator) -> np.ndarray:
    """One generated market: a market factor, eight smaller ones, and log-normal volatilities.

    Markets range from calm to turbulent, and from single stocks, whose risk is mostly their own,
    to funds that nearly replicate one another.
    """
    level = np.exp(rng.uniform(np.log(0.007), np.log(0.028)))
    volatility = level * np.exp(rng.uniform(0.2, 0.7) * rng.standard_normal(assets).clip(-4, 2.5))
    loadings = rng.standard_normal((SECTORS + 1, assets))
    loadings[0] = 1 + rng.uniform(0.1, 0.6) * loadings[0]
    loadings[1:] *= rng.uniform(0.2, 0.6) / np.sqrt(np.arange(1, SECTORS + 1))[:, None]
    loadings /= np.linalg.norm(loadings, axis=0)
    odds = np.exp(rng.uniform(-2.3, 1.0) + rng.uniform(0.3, 1.2) * rng.standard_normal(assets))
    own = odds / (1 + odds)  # the share of each asset's variance that no factor explains

    returns = rng.standard_normal((days, assets)) * np.sqrt(own)
    returns += rng.standard_normal((days, SECTORS + 1)) @ (loadings * np.sqrt(1 - own))
    turbulence = np.exp(0.3 * rng.standard_normal((days, 1)) - 0.09)
    if rng.random() < 0.3:
        volatility[-1] = 1e-5  # cash
    return 3e-4 * volatility / level + returns * turbulence * volatility


@dataclass(frozen=True, eq=False)
class TimeSplit:
    """A file's returns, oldest first. No row is in two splits: train, validation, then test."""

    returns: np.ndarray
    span: int  # the rows in a window

    def rows(self, split: Split) -> range:
        """The rows on which a window of this split may start. Empty if the file is too short."""
        total = len(self.returns)
        held = max(total // 5, self.span + self.span // 5)
        if total - 2 * held < self.span:
            return range(0)
        cuts = {"train": 0, "validation": total - 2 * held, "test": total - held}
        end = total - 2 * held if split == "train" else cuts[split] + held
        return range(cuts[split], end - self.span + 1)

    def starts(self, count: int, rng: np.random.Generator, split: Split) -> list[int]:
        if not (rows := self.rows(split)):
            raise InputError(
                f"The file's {len(self.returns)} rows are too few for separate training, "
                f"validation and test windows of {self.span} rows. Lower data.days."
            )
        return rng.integers(rows.start, rows.stop, count).tolist()

    def windows(
        self, starts: list[int], assets: int | None, rng: np.random.Generator
    ) -> np.ndarray:
        """(windows, span, assets), of assets that have no gap in any of them."""
        if not all(0 <= start <= len(self.returns) - self.span for start in starts):
            raise InputError(
                f"Windows of {self.span} rows from data.first_rows = {sorted(set(starts))} do not "
                f"fit in the file's {len(self.returns)} rows. Lower data.days or data.first_rows."
            )
        windows = np.stack([self.returns[start : start + self.span] for start in starts])
        complete = np.flatnonzero(np.isfinite(windows).all((0, 1)))
        if len(complete) < (assets or 2):
            raise InputError(
                f"Only {len(complete)} assets have no gaps in the windows from rows "
                f"{sorted(set(starts))}, but {assets or 2} are needed."
            )
        return windows[..., np.sort(rng.choice(complete, assets, False)) if assets else complete]
