"""When a backtest starts, and on which rows it rebalances."""

from collections.abc import Iterable
from datetime import date
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from fbdev.errors import InputError
from fbdev.portfolio.history import History, Mask

When = int | str | date | None
Every: TypeAlias = int | str | pd.offsets.BaseOffset | Iterable[Any]


def rows_before(dates: pd.Index, day: Any, name: str, inclusive: bool = False) -> int:
    """How many rows come before that day or time, or with `inclusive` before that day's end."""
    moment = _moments([day], dates, name)[0]
    if inclusive:
        moment = moment.normalize() + pd.Timedelta(days=1)
    return int(np.sum(dates.tz_localize(None) < moment))


def start_row(dates: pd.Index, start: When, window: int) -> int:
    """The row that `start` names, or else the last of the first full window."""
    if start is None:
        return window - 1
    return int(start) if isinstance(start, Integral) else rows_before(dates, start, "--start")


def trading_rows(history: History, window: int, start: When, every: Every) -> tuple[range, Mask]:
    """The rows from the first trade on, and for all the history's rows, whether a trade is due."""
    first = start_row(history.dates, start, window)
    if first < window - 1:
        raise InputError(
            f"The first window of {window} rows is not full until {history.date(window - 1)}: "
            "start later, or shorten the window."
        )
    if isinstance(every, Integral):
        if every < 1:
            raise InputError(f"every must be at least 1 row, not {every}.")
        due = (np.arange(len(history)) - first) % int(every) == 0
    else:
        due = np.isin(np.arange(len(history)), _calendar_rows(history.dates, every))
        if not due[first:-1].any():
            raise InputError("The calendar has no date after the first window and the start.")
        if start is None:
            first += int(due[first:].argmax())
        due[first] = True
    rows = range(first, len(history) - 1)
    if len(rows) < 2:
        raise InputError(
            f"Too few rows: a backtest needs 2 returns after its first window of "
            f"{window} rows and after its start, and has {len(rows)}."
        )
    return rows, due


def _calendar_rows(dates: pd.Index, every: Any) -> np.ndarray:
    """A closed day gives way to the last row before it; a period's start, to the first after it."""
    _moments([], dates, "--every with a calendar")
    clock, opens = dates.tz_localize(None), False
    if isinstance(every, str | pd.offsets.BaseOffset) or not np.iterable(every):
        try:
            offset = to_offset("" if every is None else every)
        except (ValueError, TypeError):
            raise InputError(
                f"{every!r} is no calendar. every takes a number of rows, a list of dates, or W, "
                "ME, QE or YE for the ends of weeks, months, quarters or years."
            ) from None
        moments = pd.date_range(clock[0].normalize(), clock[-1], freq=offset)
        opens = type(offset).__name__.endswith("Begin")
    else:
        moments = _moments(list(every), dates, "every")
    if (moments == moments.normalize()).all():
        clock = clock.normalize()
    moments = moments[(moments >= clock[0]) & (moments <= clock[-1])]
    return clock.searchsorted(moments) if opens else clock.searchsorted(moments, side="right") - 1


def _moments(given: list[Any], dates: pd.Index, name: str) -> pd.DatetimeIndex:
    """The given dates, on the clock of the history's."""
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError(f"{name} needs a history with dates.")
    try:
        if any(isinstance(each, int | float | np.number) for each in given):
            raise ValueError("a number is no date")
        moments = pd.DatetimeIndex([pd.Timestamp(each) for each in given])
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} takes dates such as 2024-12-31: {error}.") from None
    if moments.tz and dates.tz:
        moments = moments.tz_convert(dates.tz)
    return moments.tz_localize(None)
