"""A market's past, arranged so that each row holds only what was known at that row's close."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.files.frames import Table, in_time_order, known_at, matched, require_returns
from fbdev.portfolio.files.overlap import describe_overlap
from fbdev.portfolio.files.screening import describe_jumps, find_frozen, show_date
from fbdev.support.doubts import warn

Mask = NDArray[np.bool_]

TRADING_DAYS = 252
CALENDARS = (365, TRADING_DAYS, 52, 26, 12, 4, 2, 1)


@dataclass(frozen=True, eq=False)
class History:
    """Returns and what goes with them. Every array is (rows, assets), with NaN where unknown.

    Attributes:
        returns: Simple returns, oldest first.
        volumes: The money traded in one row's time.
        volatilities: The standard deviation of one row's return.
        forecasts: Expected returns per year.
        spans_gaps: Whether the return after a gap covers the gap too, as one from prices does.
        forecast_table: The forecasts on their own dates, NaN where none was given.
    """

    dates: pd.Index
    assets: pd.Index
    returns: NDArray
    periods_per_year: float = TRADING_DAYS
    volumes: NDArray | None = None
    volatilities: NDArray | None = None
    forecasts: NDArray | None = None
    spans_gaps: bool = False
    forecast_table: pd.DataFrame | None = None

    @classmethod
    def from_frames(
        cls,
        returns: pd.DataFrame,
        *,
        volumes: Table | None = None,
        volatilities: Table | None = None,
        forecasts: Table | None = None,
        periods_per_year: float | None = None,
    ) -> "History":
        """Align dated tables with `returns`, by asset name and by their latest row at each date.

        A Series or a dict by asset applies at every date. Rows may come in any order.

        One day's volume or volatility is noisy, so these are averaged over the past month. They
        are also converted if their calendar differs, as for daily volumes and monthly returns.

        A long stretch of zero returns in an asset that otherwise moves becomes a gap. That and
        suspect jumps get an `InputWarning`, unless `read_returns` has already given one.
        """
        returns = in_time_order(returns, "returns")
        values = np.ascontiguousarray(returns.to_numpy(dtype=float))
        require_returns(values, returns.columns)
        frozen, stretches = find_frozen(values, returns.index, returns.columns)
        if stretches:
            values = np.where(frozen, np.nan, values)
        if "warnings" not in returns.attrs:
            warn([*stretches, *describe_jumps(values, returns.index, returns.columns)])
            warn(describe_overlap(values, returns.columns))
        periods = periods_per_year or infer_periods_per_year(returns.index)

        def per_row(given: Table | None, name: str, power: float) -> NDArray | None:
            if given is None:
                return None
            table = matched(returns, given, name)
            if (table < 0).any(axis=None):
                raise InputError(f"The {name} include a negative number.")
            own = infer_periods_per_year(
                (table if isinstance(given, pd.DataFrame) else returns).index
            )
            monthly_mean = table.rolling(max(1, round(own / 12)), min_periods=1).mean()
            conversion = (own / infer_periods_per_year(returns.index)) ** power
            return known_at(returns, monthly_mean, name) * conversion

        table = None if forecasts is None else matched(returns, forecasts, "forecasts")
        return cls(
            dates=returns.index,
            assets=returns.columns,
            returns=values,
            periods_per_year=periods,
            volumes=per_row(volumes, "volumes", 1.0),
            volatilities=per_row(volatilities, "volatilities", 0.5),
            forecasts=None if table is None else known_at(returns, table, "forecasts"),
            forecast_table=table,
            spans_gaps=returns.attrs.get("kind") == "prices",
        )

    def __len__(self) -> int:
        return len(self.returns)

    def date(self, row: int) -> str:
        """The row's date as a message should show it."""
        return show_date(self.dates[row])

    def count(self, row: int, rows: int) -> NDArray[np.int32]:
        """How many returns each asset has in the `rows` rows that end with `row`."""
        return self._running_count[row + 1] - self._running_count[max(0, row + 1 - rows)]

    def rows_per_return(self, row: int, rows: int) -> NDArray:
        """How many rows those returns cover on average: 7/5 for a stock beside a weekend market."""
        if not self.spans_gaps:
            return np.ones(len(self.assets))
        covered = self._rows_covered[row + 1] - self._rows_covered[max(0, row + 1 - rows)]
        return np.maximum(covered, 1) / np.maximum(self.count(row, rows), 1)

    def quoted(self, row: int) -> Mask:
        """The assets that have a return on this row."""
        return ~np.isnan(self.returns[row])

    def listed(self, row: int) -> Mask:
        """The assets with a recent return. A silence of over two weeks is no holiday."""
        return self.count(row, 1 + max(1, round(self.periods_per_year / 26))) > 0

    @cached_property
    def _running_count(self) -> NDArray[np.int32]:
        counts = np.cumsum(~np.isnan(self.returns), axis=0, dtype=np.int32)
        return np.pad(counts, ((1, 0), (0, 0)))

    @cached_property
    def _rows_covered(self) -> NDArray[np.int64]:
        """Before each row, the rows from an asset's first return to its latest."""
        quoted = ~np.isnan(self.returns)
        age = np.arange(1, len(self) + 1)[:, None] - quoted.argmax(axis=0)
        return np.pad(np.maximum.accumulate(np.where(quoted, age, 0), axis=0), ((1, 0), (0, 0)))


def infer_periods_per_year(dates: pd.Index) -> float:
    """Rows per year, from the spacing of the dates. Rows without dates count as trading days."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return TRADING_DAYS
    days = np.asarray((dates[1:] - dates[:-1]) / pd.Timedelta(days=1))
    typical = float(np.median(days))
    if typical < 0.9:
        return _intraday_rows_per_year(dates, typical)
    if typical < 3:
        return 365 if np.mean(dates.day_of_week >= 5) > 0.25 else TRADING_DAYS
    rate = 365.25 / typical
    return next((usual for usual in CALENDARS if abs(rate / usual - 1) < 0.15), rate)


def _intraday_rows_per_year(dates: pd.DatetimeIndex, spacing: float) -> float:
    days, counts = np.unique(dates.normalize(), return_counts=True)
    # The file may start and end in the middle of a day.
    per_day = float(np.median(counts[1:-1]) if len(counts) > 2 else counts.max())
    span = (dates[-1] - dates[0]) / pd.Timedelta(days=1)
    if span >= 1 and len(dates) * spacing > 0.95 * span:
        return round(365.25 / spacing, 6)
    weekends = {5, 6} <= set(dates.day_of_week) and len(days) > 0.93 * (span + 1)
    return per_day * (365.25 if weekends else TRADING_DAYS)
