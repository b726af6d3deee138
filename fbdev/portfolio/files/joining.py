"""Join the histories of several files by date."""

from collections import Counter
from pathlib import Path

import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files import limits
from fbdev.portfolio.files.headers import FIELDS
from fbdev.portfolio.files.names import name_key, snake_case
from fbdev.portfolio.files.quantities import file_stem
from fbdev.portfolio.files.sheet import quoted

_DAY = pd.Timedelta(hours=22)  # Clocks change, so a day may be short.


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
    spacings = [frame.index.to_series().diff().median() for frame in frames]
    daily = min(spacings) >= _DAY  # Each exchange stamps its close with its own hour.
    indexes = [frame.index.normalize() if daily else frame.index for frame in frames]
    if any(index.has_duplicates for index in indexes):
        indexes = [frame.index for frame in frames]
    dates = indexes[0].append(indexes[1:]).unique().sort_values()
    limits.check_shape(len(dates), len(names))
    parts = [f.set_axis(index).reindex(dates) for f, index in zip(frames, indexes, strict=True)]
    joined = pd.concat(parts, axis=1).set_axis(names, axis=1)
    prices = [price for frame in frames for price in frame.attrs["last_prices"].values()]
    joined.attrs = {
        "kind": kind,
        "last_prices": dict(zip(names, prices, strict=True)) if prices else {},
        "notes": [
            f"{path.name}: {note}"
            for frame, path in zip(frames, paths, strict=True)
            for note in frame.attrs["notes"]
        ],
    }
    doubts = []
    for index, path in zip(indexes, paths, strict=True):
        during = dates[(dates >= index[0]) & (dates <= index[-1])]
        if len(index) < 0.6 * len(during):
            doubts.append(
                f"{path.name} has only {len(index)} of the {len(during)} dates that the files "
                f"have from {index[0].date()} to {index[-1].date()}, so its correlations come out "
                "too low; give every file the same calendar"
            )
    return joined, doubts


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
