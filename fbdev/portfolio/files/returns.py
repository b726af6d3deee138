"""Simple returns from a history of prices or of returns, in fractions or in percent."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files.currencies import CURRENCY, is_cash
from fbdev.portfolio.files.headers import PRICE_FIELDS
from fbdev.portfolio.files.joining import join
from fbdev.portfolio.files.options import DETECT, ReadOptions
from fbdev.portfolio.files.overlap import describe_overlap
from fbdev.portfolio.files.panel import Panel, parse_panel
from fbdev.portfolio.files.quantities import named_after, only_assets
from fbdev.portfolio.files.screening import describe_jumps, find_frozen, show_date
from fbdev.portfolio.files.sheet import quoted
from fbdev.portfolio.files.sources import FilePath, blaming
from fbdev.support.doubts import warn

_RETURN_FIELDS = ("return", "returns", "ret")
_MISSING_CODES = (-99.99, -999.0)  # Kenneth French's; no price or return can be either.
_SAMPLE = 1_000_000  # Cells enough to tell what a file holds.
_MIN_RETURNS = 2  # The fewest that have a sample covariance.


def read_returns(
    path: FilePath | Sequence[FilePath], options: ReadOptions = DETECT
) -> pd.DataFrame:
    """Read prices or returns as simple returns, in fractions, oldest row first.

    The index holds the dates, if the file has any. A gap is NaN. The first price after a gap gives
    the return since the last price before it, so compounding a column loses no move. Several files
    are joined by date.

    `attrs["kind"]` says what the file held, `attrs["notes"]` what was detected or skipped, and
    `attrs["warnings"]` what looks wrong; each of those is also issued as an `InputWarning`.
    `attrs["last_prices"]` has each asset's last price, and is empty for a file of returns.
    `attrs["aliases"]` is for `ReadOptions`, and `attrs["zone"]` is the times' hours ahead of UTC.
    For one file, `attrs["warning_rows"]` has the first and last row of each warning about dates.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise InputError("no file of prices or returns was given")
    frames = [_read_file(each, options, alone=len(paths) == 1) for each in paths]
    doubts = [doubt for frame in frames for doubt in frame.attrs["warnings"]]
    frame, more = join(frames, list(map(Path, paths))) if paths[1:] else (frames[0], [])
    more = more or describe_overlap(frame.to_numpy(), frame.columns)
    frame.attrs["warnings"] = warn(doubts + more)
    return frame


def prices_at(returns: pd.DataFrame, row: int) -> pd.Series | None:
    """Each asset's latest price at a row of what `read_returns` gave; None without prices."""
    if not (last := returns.attrs.get("last_prices")):
        return None
    return pd.Series(last)[returns.columns] / np.nanprod(1 + returns.to_numpy()[row:][1:], axis=0)


def _read_file(path: FilePath, options: ReadOptions, *, alone: bool) -> pd.DataFrame:
    notes, doubts = list[str](), list[str]()
    fields = _RETURN_FIELDS if options.kind == "returns" else PRICE_FIELDS + _RETURN_FIELDS
    # An absurd value may overflow in a statistic; the checks below report it properly.
    with blaming(path), np.errstate(all="ignore"):
        panel = _without_placeholders(parse_panel(path, options, fields, notes), notes)
        panel = only_assets(panel, options.field, fields, notes, doubts, alone=alone)
        panel = named_after(panel, Path(path))
        _check_length(panel, options.kind)
        kind = options.kind or _detect_kind(panel, options.units)
        _check_length(panel, kind)
        if kind == "prices":
            values, last_prices = _from_prices(panel, notes)
        else:
            values, last_prices = _from_returns(panel, options.units, notes).values, {}
        names = pd.Index(panel.names)
        frozen, stretches = find_frozen(values, panel.index, names)
        if kind == "prices":
            values[frozen] = np.nan
        dated = stretches | describe_jumps(values, panel.index, names)
        doubts += [*dated, *_never_moving(values, panel)]
    first = int(kind == "prices")
    frame = pd.DataFrame(values[first:], panel.index[first:], names, copy=False)
    if not isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(drop=True)
    warnings = [f"{Path(path).name}: {doubt}" for doubt in doubts]
    frame.attrs.update(kind=kind, notes=notes, warnings=warnings, last_prices=last_prices)
    frame.attrs.update(zone=panel.zone, aliases=panel.aliases)
    frame.attrs["warning_rows"] = {
        f"{Path(path).name}: {doubt}": [row - first for row in rows]
        for doubt, rows in dated.items()
    }
    return frame


def _never_moving(returns: np.ndarray, panel: Panel) -> list[str]:
    """Cash may stand still throughout, so such a column is kept, but it may be a dead quote."""
    zeros = (returns == 0).sum(axis=0)
    still = np.flatnonzero((zeros >= 10) & (zeros == np.isfinite(returns).sum(axis=0)))
    span = f"from {show_date(panel.index[0])} to {show_date(panel.index[-1])}"
    return [
        f"{name} never moves {span}, so it counts as riskless; remove it unless it is cash"
        for j in still
        if not (is_cash(name := panel.names[j]) or CURRENCY.fullmatch(name))
        and _median(panel.values[:, j]) != 1
    ]


def _without_placeholders(panel: Panel, notes: list[str]) -> Panel:
    """Turn codes for missing values into gaps, and drop rows that are all gap, such as holidays."""
    coded = np.isin(panel.values, _MISSING_CODES)
    if coded.any():
        notes.append(f"read {panel.values[coded][0]:g} as missing")
        panel = replace(panel, values=np.where(coded, np.nan, panel.values))
    empty = np.isnan(panel.values).all(axis=1)
    if empty.any():
        notes.append(f"skipped {empty.sum()} of {len(empty)} rows that have no values")
        panel = panel.take(~empty)
    return panel


def _check_length(panel: Panel, kind: str | None) -> None:
    rows, needed = len(panel.index), _MIN_RETURNS + (kind == "prices")
    if rows < needed:
        raise InputError(f"too few rows: it has {rows} with values, and needs at least {needed}")


def _detect_kind(panel: Panel, units: str | None) -> str:
    if units or panel.scaled.any() or _often_negative(panel.values):
        return "returns"
    if doubt := _why_not_prices(panel.values):
        raise InputError(f"{doubt}; pass --kind prices or --kind returns if it is one of them")
    return "prices"


def _often_negative(values: np.ndarray) -> bool:
    """Returns are negative about half of the time; a rare negative value is a bad price."""
    return bool((values < 0).sum() > 0.05 * ((values < 0) | (values > 0)).sum())


def _why_not_prices(values: np.ndarray) -> str | None:
    """Prices wander, whereas volumes, volatilities and gross returns jump and fall back."""
    if not (values > 0).any():
        return "no value is positive"
    if (step := values.size // _SAMPLE) > 1:
        values = values[:, ::step]
    positive = np.where(values > 0, values, np.nan)
    moves = np.diff(np.log(positive), axis=0)
    size = _median(np.abs(moves))
    if size > 0:
        moves = moves.clip(-10 * size, 10 * size)  # One wrong price also jumps and falls back.
    # Their lag-one autocorrelation is near 0 for a random walk and -1/2 for noise around a level.
    reversal = _median(np.nansum(moves[1:] * moves[:-1], axis=0) / np.nansum(moves**2, axis=0))
    reverts = len(moves) >= 20 and reversal < -0.25
    if size > 0.3 or (reverts and size > 0.1):
        return (
            f"the values are positive but typically jump by {np.expm1(size):.0%} a row, "
            "like volumes or volatilities rather than prices or returns"
        )
    if len(moves) < 20 and np.nanmax(positive) < 0.25:
        return "so few small positive values could be prices or returns"
    if reverts and abs(_median(positive) - 1) < 0.03:
        return "the values hover around 1, like gross returns, from which 1 must be subtracted"
    return None


def _from_prices(panel: Panel, notes: list[str]) -> tuple[np.ndarray, dict[str, float]]:
    """The returns, of which the first row is NaN, and the last prices."""
    prices = panel.values
    if panel.scaled.any() or _often_negative(prices):
        sign = "it has percent signs" if panel.scaled.any() else panel.first(prices < 0)
        raise InputError(f"these look like returns, not prices ({sign}); pass --kind returns")
    if (prices <= 0).any():
        raise InputError(
            f"{panel.first(prices <= 0)}, but a price must be positive; "
            "leave a missing price empty, or pass --kind returns if these are returns"
        )
    returns, last_prices = np.full(prices.shape, np.nan, order="F"), {}
    for j, name in enumerate(panel.names):
        rows = np.flatnonzero(~np.isnan(prices[:, j]))
        known = prices[rows, j]
        returns[rows[1:], j] = known[1:] / known[:-1] - 1
        last_prices[name] = float(known[-1]) if len(rows) else np.nan
    if np.isinf(returns).any():
        raise InputError(f"{panel.first(np.isinf(returns))}, which makes the return infinite")
    if np.isnan(returns).all():
        raise InputError("too few rows: no asset has two prices")
    if bridged := int((np.isnan(prices[:-1]) & ~np.isnan(returns[1:])).sum()):
        notes.append(f"gaps in the prices: {bridged}; the return after each spans it")
    return returns, last_prices


def _from_returns(panel: Panel, units: str | None, notes: list[str]) -> Panel:
    values = panel.values
    bare = ~panel.scaled & ((values < 0) | (values > 0))
    if units is None and panel.scaled.any() and bare.any():
        raise InputError(
            f"{panel.first(bare)}, while other cells have a percent sign; "
            "pass --units percent or --units fraction for those without"
        )
    _check_not_prices(panel, 100 if units == "percent" else 1, whole_file=True)
    if units is None and bare.any():
        units = _detect_units(panel)
    if units == "percent" or panel.scaled.any():
        notes.append("returns in percent")
    if units == "percent":
        panel = replace(panel, values=np.where(bare, values / 100, values))
    _check_not_prices(panel, 1, whole_file=False)
    if (panel.values < -1).any():
        raise InputError(
            f"{panel.first(panel.values < -1)} as a fraction, a loss of over 100%; "
            "correct it, or check --units"
        )
    return panel


def _check_not_prices(panel: Panel, divisor: float, *, whole_file: bool) -> None:
    """No asset gains a large share of its value in nearly every period and never loses."""
    never_negative = ~(panel.values < 0).any(axis=0)
    if whole_file and not never_negative.all():
        return
    for j in np.flatnonzero(never_negative):
        column = panel.values[:, [j]]
        level = _median(column / np.where(panel.scaled[:, [j]], 1, divisor))
        long = np.isfinite(column).sum() >= 10
        if (level > 0.5 and (long or whole_file)) or (
            level > 0.02 and long and whole_file and not _why_not_prices(column)
        ):
            remedy = "pass --kind prices" if whole_file else "remove it"
            if abs(level - 1) < 0.03:
                remedy = f"subtract 1 if they are gross returns, or else {remedy}"
            raise InputError(
                f"column {quoted(panel.names[j])} looks like prices, not returns (never "
                f"negative, and typically {_median(column):g}); {remedy}, or check --units"
            )


def _detect_units(panel: Panel) -> str:
    moves = np.abs(panel.values)
    size = _median(np.nansum(moves, axis=0) / (moves > 0).sum(axis=0))
    # The wildest plausible typical move: 8% a day, 15% a week, 25% a month, 50% a year.
    if size <= min(0.08 * _days_per_row(panel.index) ** (1 / 3), 0.5):
        return "fraction"
    if (panel.values < -1).any():  # No fraction can be.
        return "percent"
    raise InputError(
        f"a typical return of {size:.2g} could be a fraction or a percentage; "
        "pass --units fraction or --units percent"
    )


def _days_per_row(index: pd.Index) -> float:
    if not isinstance(index, pd.DatetimeIndex):
        return 7  # Between daily and monthly data.
    return max(1, _median(np.diff(index.to_numpy()) / np.timedelta64(1, "D")))


def _median(values: np.ndarray) -> float:
    """The median of the finite values, or NaN, which fails every comparison, if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan
