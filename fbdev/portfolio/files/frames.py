"""A user's frames by date and asset: checked, put in order and matched with the returns."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.files.screening import show_date
from fbdev.portfolio.files.zones import DAY, are_offsets, spacing

Table = pd.DataFrame | pd.Series | Mapping[Any, float]  # by date and asset, or by asset alone


def in_time_order(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table as numbers, oldest row first. Periods and text such as 2024-01-31 are dates."""
    if table.empty:
        raise InputError(f"The {name} are empty.")
    index = table.index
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
    return table.sort_index() if isinstance(index, pd.DatetimeIndex) else table


def refuse_prices(values: NDArray, assets: pd.Index) -> None:
    """Nothing gains half of its value in every row."""
    count = (~np.isnan(values)).sum(axis=0)
    for asset in assets[(count >= 10) & ((values > 0.5).sum(axis=0) == count)][:1]:
        raise InputError(
            f"The returns of {asset!r} look like prices, or like gross returns. "
            "Pass prices.pct_change(), or subtract 1."
        )


def matched(returns: pd.DataFrame, table: Table, name: str) -> pd.DataFrame:
    """The table on its own dates, with the columns and the time zone of `returns`."""
    if isinstance(table, pd.Series | Mapping):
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
        table = table.tz_localize(returns.index.tz)
    spelling = {str(asset).casefold(): asset for asset in returns.columns}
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


def known_at(returns: pd.DataFrame, table: pd.DataFrame, name: str) -> NDArray:
    """The table's latest value for each date and asset of `returns`."""
    aligned = table.ffill().reindex(returns.index, method="ffill")
    if aligned.isna().all(axis=None):
        raise InputError(f"The {name} cover none of the assets on any date of the returns.")
    return np.ascontiguousarray(aligned.to_numpy(dtype=float))
