"""Join the histories of several files by date."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files import limits
from fbdev.portfolio.files.headers import FIELDS
from fbdev.portfolio.files.names import name_key, snake_case
from fbdev.portfolio.files.overlap import ENOUGH
from fbdev.portfolio.files.quantities import file_stem
from fbdev.portfolio.files.sheet import quoted
from fbdev.portfolio.files.zones import (
    DAY,
    Zone,
    are_offsets,
    hours,
    nearest_utc,
    show_zone,
    spacing,
)


def join(frames: list[pd.DataFrame], paths: list[Path]) -> tuple[pd.DataFrame, list[str]]:
    """One frame of returns from those of `read_returns`, and the doubts that joining raises."""
    kind = frames[0].attrs["kind"]
    for frame, path in zip(frames, paths, strict=True):
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise InputError(f"{path}: it has no dates, by which several files are joined")
        if frame.attrs["kind"] != kind:
            raise InputError(
                f"{paths[0]} holds {kind}, but {path} holds {frame.attrs['kind']}; "
                "give the same kind in every file"
            )
    names = _asset_names(frames, paths)
    indexes, zone, doubts = _on_one_calendar(frames, paths)
    dates = indexes[0].append(indexes[1:]).unique().sort_values()
    limits.check_shape(len(dates), len(names))
    parts = [f.set_axis(index).reindex(dates) for f, index in zip(frames, indexes, strict=True)]
    joined = pd.concat(parts, axis=1).set_axis(names, axis=1)
    prices = [price for frame in frames for price in frame.attrs["last_prices"].values()]
    joined.attrs = {
        "kind": kind,
        "zone": zone,
        "aliases": sum((frame.attrs["aliases"] for frame in frames), ()),
        "last_prices": dict(zip(names, prices, strict=True)) if prices else {},
        "notes": [
            f"{path.name}: {note}"
            for frame, path in zip(frames, paths, strict=True)
            for note in frame.attrs["notes"]
        ],
    }
    for index, path in zip(indexes, paths, strict=True):
        during = dates[(dates >= index[0]) & (dates <= index[-1])]
        if len(index) < ENOUGH * len(during):
            doubts.append(
                f"{path.name} has only {len(index)} of the {len(during)} dates that the files "
                f"have from {index[0].date()} to {index[-1].date()}, so its correlations come out "
                "too low; give every file the same calendar"
            )
    return joined, doubts


def _on_one_calendar(
    frames: list[pd.DataFrame], paths: list[Path]
) -> tuple[list[pd.DatetimeIndex], Zone, list[str]]:
    """Each file's days, or its times in a common zone; that zone; and any doubts."""
    stamps, zones = [f.index for f in frames], [f.attrs["zone"] for f in frames]
    daily = min(map(spacing, stamps)) >= DAY
    days = [each.normalize() for each in stamps]  # Each exchange closes at its own hour.
    if daily and not any(each.has_duplicates for each in days):
        return days, None, list(_maybe_a_day_off(stamps, paths))
    if len(distinct := set(zones)) == 1:
        return stamps, zones[0], []
    if are_offsets(distinct):
        common = nearest_utc(distinct)
        moved = [at + pd.Timedelta(hours=common - z) for at, z in zip(stamps, zones, strict=True)]
        return moved, common, []
    other = next(k for k, zone in enumerate(zones) if zone != zones[0])
    doubt = (
        f"{paths[0].name} ({show_zone(zones[0])}) and {paths[other].name} "
        f"({show_zone(zones[other])}) are joined by their clock times; if their zones differ, "
        "give every time an offset such as -05:00"
    )
    return stamps, None, [doubt]


def _maybe_a_day_off(stamps: list[pd.DatetimeIndex], paths: list[Path]) -> Iterator[str]:
    """Weekend rows with a time of day may be those of a weekday in another zone."""
    times = [float(np.median(hours(each))) for each in stamps]
    for each, time, path in zip(stamps, times, paths, strict=True):
        suspect = time >= 11 or (time > 0 and 0 not in each.day_of_week and 5 in each.day_of_week)
        if suspect and np.ptp(times) > 1 and time < 23.9 and np.mean(each.day_of_week >= 5) > 0.1:
            yield (
                f"{path.name} is joined by the date of stamps such as {each[0]}; if that is "
                "another day at its exchange, give the exchange's own dates"
            )


def _like_a_ticker(name: str) -> bool:
    return name.isascii() and name.isupper() and len(name) <= 6


def _asset_names(frames: list[pd.DataFrame], paths: list[Path]) -> list[str]:
    """A file of one column names its asset, unless only the heading looks like a ticker."""
    counts = Counter(name_key(name) for frame in frames for name in frame.columns)

    def is_ticker(heading: str, stem: str) -> bool:
        unique = counts[name_key(heading)] == 1 and snake_case(heading) not in FIELDS
        # In BMW.csv, KURS is a word for price.
        return unique and _like_a_ticker(heading) and (heading in stem or not _like_a_ticker(stem))

    sources: dict[str, Path] = {}
    names = []
    for frame, path in zip(frames, paths, strict=True):
        own, stem = list(frame.columns), file_stem(path)
        for name in own if len(own) > 1 or is_ticker(own[0], stem) else [stem]:
            if name_key(name) in sources:
                raise InputError(
                    f"{sources[name_key(name)]} and {path} both have the asset {quoted(name)}"
                )
            sources[name_key(name)] = path
            names.append(name)
    return names
