"""A user's frames by date and asset: checked, put in order and matched with the returns."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.files.screening import show_date
from fbdev.portfolio.files.zones import DAY, are_offsets, spacing

# By date and asset, or by asset alone.
Table: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, float]


def in_time_order(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table as numbers, oldest row first. Periods and text such as 2024-01-31 are dates."""
    if table.empty:
        raise InputError(f"The {name} are empty.")
    if isinstance(index := table.index, pd.MultiIndex) or isinstance(table.columns, pd.MultiIndex):
        raise InputError(
            f"The {name} need one level of dates as rows, and one of assets as columns."
        )
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end").normalize()
    elif index.inferred_type in ("string", "date", "datetime"):
        with suppress(ValueError):
            if index.astype(str).str.match(r"\d{4}-\d\d-\d\d").all():
                index = pd.DatetimeIndex(index)
    for labels, what in ((index, "date"), (table.columns, "asset")):
        for label in labels[labels.duplicated()][:1]:
            shown = show_date(label) if what == "date" else repr(label)
            raise InputError(f"The {name} have the {what} {shown} more than once.")
    try:
        table = table.set_axis(index).astype(float)
    except (TypeError, ValueError):
        text = table.select_dtypes(exclude="number").columns[0]
        raise InputError(
            f"The {name} must be numbers, but the column {text!r} is not. Put dates in the index."
        ) from None
    for i, j in np.argwhere(np.isinf(table.to_numpy()))[:1]:
        raise InputError(
            f"The {name} of {table.columns[j]!r} are infinite on {show_date(index[i])}."
        )
    return table.sort_index() if isinstance(index, pd.DatetimeIndex) else table


def require_returns(values: NDArray, assets: pd.Index) -> None:
    """Nothing gains half of its value in every row, or often loses more than all of it."""
    count = (~np.isnan(values)).sum(axis=0)
    for asset in assets[(count >= 10) & ((values > 0.5).sum(axis=0) == count)][:1]:
        raise InputError(
            f"The returns of {asset!r} look like prices, or like gross returns. "
            "Pass prices.pct_change(), or subtract 1."
        )
    if (values < -1).sum() > max(2, 0.01 * count.sum()):
        raise InputError(
            "Many returns are below -1, so they look like percent. Divide them by 100."
        )


def matched(returns: pd.DataFrame, table: Table, name: str) -> pd.DataFrame:
    """The table on its own dates, with the columns and the time zone of `returns`."""
    if isinstance(table, Mapping) or (isinstance(table, pd.Series) and _is_by_asset(table)):
        rest = table.default_factory if isinstance(table, defaultdict) else None
        given = dict.fromkeys(returns.columns, rest()) if rest else {}
        rows = returns.index[:1] if isinstance(returns.index, pd.DatetimeIndex) else returns.index
        table = pd.DataFrame([given | dict(table.items())] * len(rows), rows)
    elif not isinstance(table, pd.DataFrame):
        raise InputError(f"The {name} must be a DataFrame by date and asset, or a Series by asset.")
    zones = [frame.attrs.get("zone") for frame in (returns, table)]
    table = in_time_order(table, name)
    if are_offsets(set(zones)) and spacing(returns.index) < DAY:
        table = table.set_axis(table.index + pd.Timedelta(hours=zones[0] - zones[1]))
    if not all(isinstance(frame.index, pd.DatetimeIndex) for frame in (returns, table)):
        if not returns.index.equals(table.index):
            raise InputError(
                f"The {name} and the returns both need dates, to be matched row by row."
            )
    elif (table.index.tz is None) != (returns.index.tz is None):
        table = table.tz_localize(returns.index.tz, ambiguous=False, nonexistent="shift_forward")
    spelling = {str(asset).casefold(): asset for asset in returns.columns if asset not in table}
    table = table.rename(
        columns=lambda own: own if own in returns else spelling.get(str(own).casefold(), own)
    )
    known = table.columns.isin(returns.columns)
    absent = returns.columns.difference(table.columns, sort=False)
    if name == "forecasts" and known.any() and not known.all() and len(absent):
        raise InputError(
            f"The forecasts name the unknown asset {table.columns[~known][0]!r}, and have none for "
            f"{absent[0]!r}. Correct the name, or remove that column."
        )
    return table.loc[:, known].reindex(columns=returns.columns)


def _is_by_asset(series: pd.Series) -> bool:
    return not isinstance(series.index, pd.MultiIndex | pd.DatetimeIndex | pd.PeriodIndex)


def known_at(returns: pd.DataFrame, table: pd.DataFrame, name: str) -> NDArray:
    """The table's latest value for each date and asset of `returns`."""
    aligned = table.ffill().reindex(returns.index, method="ffill")
    if aligned.isna().all(axis=None):
        raise InputError(f"The {name} cover none of the assets on any date of the returns.")
    return np.ascontiguousarray(aligned.to_numpy(dtype=float))
