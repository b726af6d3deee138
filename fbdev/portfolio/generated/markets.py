"""Where windows of daily returns come from: a seeded generator, or a file split by time."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.families import Split
from fbdev.support.doubts import InputWarning, warn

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


def generate_sector_returns(days: int, sectors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A generated market whose assets also move with their sector, which is a number from 0.

    Some are markets of stocks. Others are of funds, which have little risk of their own, differ
    widely in volatility, and may move against the market as bonds do. Some funds track others.
    """
    assets, count, funds = len(sectors), sectors.max() + 1, rng.random() < 0.6
    beta = 1 + rng.uniform(0.15, 0.4) * rng.standard_normal(assets)
    spread = rng.uniform(0.15, 0.5) * rng.standard_normal(assets)
    if funds:
        beta *= np.where(rng.random(count) < 0.25, rng.uniform(-0.3, 0.4, count), 1)[sectors]
        spread += rng.uniform(0, 0.8) * rng.standard_normal(count).clip(-2.5, 1)[sectors]
    styles = rng.uniform(0.1, 0.4) * rng.standard_normal((SECTORS, assets))
    styles /= np.sqrt(np.arange(1, SECTORS + 1))[:, None]
    industry = rng.uniform(0.3, 0.9) * np.eye(count)[:, sectors]
    loadings = np.vstack([beta, styles, industry])
    loadings /= np.linalg.norm(loadings, axis=0)
    centre, width = (rng.uniform(-3.5, -0.5), 1.5) if funds else (rng.uniform(-1, 1), 0.7)
    odds = np.exp(centre + rng.uniform(0.4, 1) * width * rng.standard_normal(assets))
    own = odds / (1 + odds)

    returns = rng.standard_normal((days, assets)) * np.sqrt(own)
    returns += rng.standard_normal((days, len(loadings))) @ (loadings * np.sqrt(1 - own))
    turbulence = np.exp(rng.uniform(0.1, 0.6) * rng.standard_normal((days, 1)))
    volatility = np.exp(rng.uniform(np.log(0.006), np.log(0.035)) + spread)
    returns *= turbulence / turbulence.mean()
    returns += rng.uniform(-0.08, 0.12) * loadings[0]
    returns *= volatility
    if funds:
        _add_trackers(returns, rng)
    if rng.random() < (0.5 if funds else 0.25):  # cash, or short bonds
        returns[:, -1] = rng.normal(rng.uniform(0, 1e-4), 10 ** rng.uniform(-5.5, -3), days)
    return returns


def _add_trackers(returns: np.ndarray, rng: np.random.Generator) -> None:
    """Make some funds follow another or a basket of others, at times geared or inverse."""
    days, assets = returns.shape
    for fund in rng.choice(assets, int(rng.uniform(0, 0.35) * assets), replace=False):
        members = rng.integers(assets, size=(1, 1, 3, 8)[rng.integers(4)])
        index = returns[:, members].mean(1)
        gearing = 1 if rng.random() < 0.85 else rng.choice([2, -1, -2])
        error = 10 ** rng.uniform(-1.7, -0.5) * index.std()
        returns[:, fund] = gearing * (index + error * rng.standard_normal(days))


@dataclass(frozen=True, eq=False)
class TimeSplit:
    """A file's returns, oldest first. No row is in two splits: train, validation, then test."""

    returns: np.ndarray
    span: int  # the rows in a window
    # Warnings with their first and last rows. Each waits for a window that holds one of those rows.
    pending: dict[str, list[int]] = field(default_factory=dict)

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
        for message, (first, last) in list(self.pending.items()):
            if any(first - self.span < start <= last for start in starts):
                del self.pending[message]
                warn([message])
        windows = np.stack([self.returns[start : start + self.span] for start in starts])
        complete = np.flatnonzero(np.isfinite(windows).all((0, 1)))
        if len(complete) < (assets or 2):
            raise InputError(
                f"Only {len(complete)} assets have no gaps in the windows from rows "
                f"{sorted(set(starts))}, but {assets or 2} are needed."
            )
        return windows[..., np.sort(rng.choice(complete, assets, False)) if assets else complete]


def read_history(path: str, reader: dict[str, Any] | None, drop: Any, span: int) -> TimeSplit:
    from fbdev.portfolio.files import ReadOptions, read_returns

    with warnings.catch_warnings(action="ignore", category=InputWarning):
        returns = read_returns(str(path), ReadOptions(**(reader or {})))
    dated = returns.attrs["warning_rows"]
    warn(message for message in returns.attrs["warnings"] if message not in dated)
    if unknown := set(listed(drop)) - set(returns.columns):
        raise InputError(f"data.drop names columns that {path} lacks: {sorted(unknown)}.")
    return TimeSplit(returns.drop(columns=listed(drop)).to_numpy(), span, dated)


def listed(value: Any) -> list[Any]:
    if isinstance(value, Sequence) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]
