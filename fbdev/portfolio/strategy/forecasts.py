"""Doubts about dated forecasts: assets that have none, and forecasts that have gone stale."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.portfolio.files.screening import show_date
from fbdev.portfolio.files.sheet import listed
from fbdev.portfolio.strategy.planner import Planner

MISSED_UPDATES = 2.2  # two, and the slack that months of unequal length need
LONGEST_HOLIDAY = 10  # days
_NAMED = 5


def forecast_doubts(planner: Planner, rows: Sequence[int]) -> Iterator[str]:
    """What is wrong with the forecasts of the assets that could be traded on these rows."""
    history, at = planner.history, np.asarray(rows)
    if (table := history.forecast_table) is None or history.forecasts is None:
        return
    used = np.array([planner.eligible(row) for row in rows])
    lacking = used & np.isnan(history.forecasts[at])
    never = table.isna().all().to_numpy()
    mean = f"{planner.strategy.mean_weight:g} x the window's mean"
    if (absent := lacking.any(axis=0) & never).any():
        yield f"There is no forecast for {_some(history.assets[absent])}, so {mean} is used."
    if (late := lacking.any(axis=0) & ~never).any():
        last = at[lacking[:, late].any(axis=1)][-1]
        yield (
            f"The forecasts for {_some(history.assets[late])} start late, so {mean} is used as "
            f"late as {history.date(last)}."
        )
    stale = list(_stale(table, _days(history.dates)[at], used))
    if stale:
        more = f" and {len(stale) - _NAMED} more" if len(stale) > _NAMED else ""
        ends = ", ".join(
            f"{asset} on {show_date(date)} (still used on {history.date(at[step])})"
            for asset, date, step in stale[:_NAMED]
        )
        yield f"The forecasts stop for {ends}{more}. Each applies until a newer one is given."


def _stale(table: pd.DataFrame, today: NDArray, used: NDArray) -> Iterator[tuple]:
    """Each asset whose forecast outlives its usual updates, its date, and its last use."""
    days, given = _days(table.index), table.notna().to_numpy().T
    own = [np.median(np.diff(days[rows])) if rows.sum() > 1 else np.nan for rows in given]
    if np.isnan(own).all():
        return  # A single forecast is meant for every date.
    patience = np.maximum(MISSED_UPDATES * np.fmax(own, np.nanmedian(own)), LONGEST_HOLIDAY)
    for j in np.flatnonzero(given.any(axis=1)):
        rows = np.flatnonzero(given[j])
        latest = rows[(np.searchsorted(days[rows], today, side="right") - 1).clip(0)]
        for step in np.flatnonzero(used[:, j] & (today - days[latest] > patience[j]))[-1:]:
            yield table.columns[j], table.index[latest[step]], step


def _days(dates: pd.Index) -> NDArray:
    """Rows without dates count as days."""
    if not isinstance(dates, pd.DatetimeIndex):
        return np.arange(len(dates), dtype=float)
    return dates.as_unit("s").asi8 / 86_400


def _some(assets: pd.Index) -> str:
    return listed(map(str, assets))
