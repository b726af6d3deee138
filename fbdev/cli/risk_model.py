"""The user's own covariance or factor model, brought to one year."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.cli.display import note, relay_notes
from fbdev.cli.values import ESTIMATES
from fbdev.errors import InputError
from fbdev.portfolio.desk import estimates
from fbdev.portfolio.files import ReadOptions, read_covariance, read_factor_model
from fbdev.portfolio.history import History
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.strategy import Strategy
from fbdev.support.doubts import warn

# Of variances. Below √12, so that no file passes for both a month's and a year's.
CLOSE = 3


def risk_file(flags: Namespace) -> Path | None:
    return flags.covariance if isinstance(flags.covariance, Path) else flags.factor_model


def read_risk_model(
    flags: Namespace, history: History, strategy: Strategy, row: int, options: ReadOptions
) -> NDArray | FactorModel | None:
    """A year's risk of all the history's assets. Cash has none, and the files need not list it."""
    if (file := risk_file(flags)) is None:
        return None
    risky = ~history.assets.isin([strategy.cash])
    window = history.returns[max(0, row + 1 - strategy.window) : row + 1, risky]
    per_year = {"year": 1.0, "month": 12.0, "week": 52.0, "row": history.periods_per_year}
    per_year["horizon"] = history.periods_per_year / strategy.horizon

    def to_year(variances: NDArray) -> float:
        seen = history.periods_per_year * estimates.volatility(window) ** 2
        return per_year[_period(flags.risk_period, per_year, variances, seen, file)]

    if flags.factor_model is None:
        matrix = _covariance(file, history.assets[risky], options)
        whole = np.zeros((len(risky), len(risky)))
        whole[np.ix_(risky, risky)] = to_year(np.diag(matrix)) * matrix
        return whole
    more = {"factor_covariance": flags.factor_covariance, "specific": flags.specific_risk}
    model = read_factor_model(file, history.assets[risky], options, **more)
    relay_notes(model.loadings, None)
    root, own = model.root().T, model.specific_variance.to_numpy()
    scale = to_year((root**2).sum(axis=1) + own)
    loadings, specific = np.zeros((len(risky), root.shape[1])), np.zeros(len(risky))
    loadings[risky], specific[risky] = np.sqrt(scale) * root, scale * own
    return FactorModel(loadings, specific)


def _covariance(file: Path, assets: pd.Index, options: ReadOptions) -> NDArray:
    if not file.suffix and not file.exists():
        raise InputError(
            f"--covariance {file} is neither a file nor one of {', '.join(ESTIMATES)}."
        )
    return relay_notes(read_covariance(file, assets, options), file).to_numpy()


def _period(
    stated: str | None, per_year: dict[str, float], variances: NDArray, seen: NDArray, file: Path
) -> str:
    """The time that the file's variances cover, judged by the yearly ones that the window has."""
    if not (known := (variances > 0) & (seen > 0)).any():
        return stated or "year"
    implied = np.median(seen[known] / variances[known])
    misfit = {name: abs(np.log(implied / count)) for name, count in per_year.items()}
    # A week lies too near both a day and a month to be told from them.
    best = min(("year", "month", "row"), key=misfit.__getitem__)
    period = stated or (best if misfit[best] < np.log(CLOSE) else "year")
    ratio = np.sqrt(per_year[period] / implied)
    reading = (
        f"{file.name} is read as the risk of one {period}, which makes the typical volatility "
        f"{ratio:.3g} times the window's"
    )
    if misfit[period] >= np.log(CLOSE):
        warn([f"{reading}; check its units, and --risk-period."])
    elif stated is None:
        note(f"{reading}; --risk-period states another.")
    return period
