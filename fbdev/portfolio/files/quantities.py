"""Tell an asset's closing price from its open, high, low and volume, whatever the headings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.files.headers import FIELDS, PRICE_FIELDS, choose_field
from fbdev.portfolio.files.names import snake_case
from fbdev.portfolio.files.panel import Panel
from fbdev.portfolio.files.sheet import listed, quoted

EVERY_COLUMN = "all"
_SAMPLE = 500  # The latest rows are evidence enough.
_REACH = 5  # One asset's columns stand together.
_FEWEST_BARS = 8
_OVERRULE = f"--field {EVERY_COLUMN} reads every column as an asset"


@dataclass(frozen=True)
class _Bars:
    """The columns that hold one asset's prices through the day, and the one to read."""

    columns: frozenset[int]
    close: int


def only_assets(
    panel: Panel,
    field: str | None,
    preferred: tuple[str, ...],
    notes: list[str],
    doubts: list[str],
    *,
    alone: bool,
) -> Panel:
    """The panel with one column for each asset. `alone` says that no other file adds assets."""
    keys = [snake_case(name) for name in panel.names]
    if panel.field or field == EVERY_COLUMN:
        return panel
    if field and snake_case(field) in keys:
        return _one_asset(panel, choose_field(panel.names, field, preferred, notes))
    headed = {"open", "high", "low"} <= set(keys) or (len(keys) > 1 and set(keys) <= FIELDS)
    logs = _logarithms(panel.values[-_SAMPLE:])
    bars = list(_find_bars(logs, keys))
    spare = {j for found in bars for j in found.columns if j != found.close}
    volumes = [j for j in _volume_columns(panel, logs, keys) if j not in spare]
    kept = [j for j in range(len(keys)) if j not in spare and j not in volumes]
    # Quote pages add the day's change, and counts of trades or dividends, to an asset's prices.
    rivals = [j for j in kept if not (panel.values[:, j] <= 0).any()]
    single = headed or (len(bars) == 1 and (len(rivals) <= 1 or not alone))
    if field and (single or snake_case(field) not in preferred):
        raise InputError(f"it has no field {quoted(field)}; its columns are {listed(panel.names)}")
    if single and alone:
        raise InputError(
            f"the columns {listed(panel.names)} describe one asset; give one column per asset, "
            f"or one such file for each asset ({_OVERRULE})"
        )
    if single:
        by_numbers = tuple(keys[found.close] for found in bars)
        adjusted = tuple(key for key in preferred if "adj" in key)
        order = preferred if headed and set(keys) & set(preferred) else adjusted + by_numbers
        return _one_asset(panel, choose_field(panel.names, None, order, notes))
    for found in bars:
        others = listed(panel.names[j] for j in sorted(found.columns - {found.close}))
        doubts.append(
            f"skipped {others}, which look like the high, low or other prices of "
            f"{quoted(panel.names[found.close])}; {_OVERRULE}"
        )
    if volumes:
        message = f"skipped {listed(panel.names[j] for j in volumes)} as volume, not an asset"
        if all("volume" in keys[j] for j in volumes):
            notes.append(message)
        else:
            doubts.append(f"{message}: it jumps and falls back as no price does; {_OVERRULE}")
    if restless := _restless_columns(logs[:, kept]):
        doubts.append(
            f"{listed(panel.names[kept[j]] for j in restless)} moves over 5 times as much as the "
            "other columns, yet stays in a narrow range; remove it if it is volume, not a price"
        )
    return panel if len(kept) == len(keys) else panel.select(kept)


def named_after(panel: Panel, path: Path) -> Panel:
    """A file's only column takes the file's name, if its heading is that of a quantity."""
    if len(panel.names) > 1 or panel.names != [panel.field]:
        return panel
    return replace(panel, names=[file_stem(path)])


def file_stem(path: Path) -> str:
    """BRK.B for BRK.B.csv.gz."""
    return Path(path.stem).stem if path.suffix.lower() in (".gz", ".zip") else path.stem


def _one_asset(panel: Panel, field: str) -> Panel:
    return replace(panel.select([panel.names.index(field)]), field=field)


def _logarithms(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _medians(values: np.ndarray) -> np.ndarray:
    """Each column's median over its numbers, NaN if it has none."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    middle = (~np.isnan(values)).sum(axis=0, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0]


def _volume_columns(panel: Panel, logs: np.ndarray, keys: list[str]) -> list[int]:
    """A price wanders in small steps. A volume takes large ones, and the next step undoes half."""
    values, moves = panel.values[-_SAMPLE:], np.diff(logs, axis=0)
    size, level = _medians(np.abs(moves)), _medians(values)
    moves = moves.clip(-3 * size, 3 * size)  # One wrong price is undone too.
    reversal = np.nansum(moves[1:] * moves[:-1], axis=0) / np.nansum(moves**2, axis=0)
    signed = (values < 0).any(axis=0)
    counts = (level >= 1000) & ~(values % 1 > 0).any(axis=0)
    reverts = (np.isfinite(moves).sum(axis=0) >= 15) & (reversal < -0.2) & (level > 1)
    noisy = ~signed & (size > 0.08) & (counts | reverts)
    if signed.any():  # Beside returns, only its size shows that a column is none.
        noisy &= level > 100
    elif (calm := size[~noisy & (size > 0)]).size and calm.min() < 0.15:
        noisy &= size > np.where(counts & reverts, 2, 5) * np.median(calm)
    else:
        noisy[:] = False
    headed = np.array(["volume" in key.split("_") for key in keys]) & ~signed & ~(level < 1000)
    found = noisy | headed | (np.array(keys) == "volume")
    return [] if found.all() else np.flatnonzero(found).tolist()


def _restless_columns(logs: np.ndarray) -> list[int]:
    """Those that are like a volume in a busy spell, which falls back too slowly to be sure."""
    moves = np.diff(logs, axis=0)
    size = _medians(np.abs(moves))
    # Returns have no logarithm on half of the rows.
    usable = np.isfinite(moves).sum(axis=0) >= max(15, 0.8 * len(moves))
    if not (calm := size[usable & (size > 0.002) & (size <= 0.08)]).size:
        return []
    spread = _medians(np.abs(logs - _medians(logs)))
    wild = usable & (size > max(0.08, 5 * np.median(calm)))
    return np.flatnonzero(wild & (spread < 2 * size)).tolist()


def _find_bars(logs: np.ndarray, keys: list[str]) -> Iterator[_Bars]:
    """A high and a low stay a few daily moves apart, with other columns always between them."""
    if len(logs) < _FEWEST_BARS:
        return
    size, taken = _medians(np.abs(np.diff(logs, axis=0))), set[int]()
    pairs = []
    for offset in range(1, min(_REACH, len(keys))):
        gap = logs[:, offset:] - logs[:, :-offset]
        width = _medians(gap)
        crossings = (gap * np.sign(width) < 0).mean(axis=0)
        calm, wild = np.sort([size[offset:], size[:-offset]], axis=0)
        close_by = (
            (width != 0) & (np.abs(width) < 8 * calm) & (wild < 3 * calm) & (crossings < 0.02)
        )
        for j in np.flatnonzero(close_by).tolist():
            high, low = (j + offset, j) if width[j] > 0 else (j, j + offset)
            pairs.append((-abs(width[j]), high, low))
    for _, high, low in sorted(pairs):
        if not {high, low} & taken and (found := _bars_between(logs, keys, high, low, size[high])):
            taken |= found.columns
            yield found


def _bars_between(
    logs: np.ndarray, keys: list[str], high: int, low: int, size: float
) -> _Bars | None:
    around = range(max(0, min(high, low) - _REACH), min(len(keys), max(high, low) + _REACH))
    near = [j for j in around if j not in (high, low)]
    logs = logs[np.isfinite(logs[:, high] - logs[:, low])]
    top, bottom = logs[:, high], logs[:, low]
    inside = [j for j in near if np.mean((bottom <= logs[:, j]) & (logs[:, j] <= top)) > 0.97]
    if len(logs) < _FEWEST_BARS or not inside:
        return None

    def step(today: int, tomorrow: int) -> float:
        return np.nanmean(np.abs(logs[1:, tomorrow] - logs[:-1, today]))

    def overnight(j: int) -> float:
        """The next day opens, and trades, around the close."""
        return min(step(j, k) for k in inside if k != j or len(inside) == 1)

    close = min([j for j in inside if keys[j] in PRICE_FIELDS] or inside, key=overnight)
    # No asset's price foretells another's far better than it foretells its own.
    opens_there = overnight(close) < (0.7 if len(logs) >= 20 else 0.5) * step(close, close)
    if not (opens_there or _is_daily_range(top, bottom, logs[:, inside], size)):
        return None
    # An adjusted close makes the same moves, except on the days of dividends and splits.
    twins = [j for j in near if _spread(np.diff(logs[:, j] - logs[:, close])) < 0.05 * size]
    close = max(
        [close, *twins],
        key=lambda j: (j not in inside, round(np.nansum(np.diff(logs[:, j])), 3)),
    )
    return _Bars(frozenset({high, low, *inside, *twins}), close)


def _is_daily_range(top: np.ndarray, bottom: np.ndarray, inside: np.ndarray, size: float) -> bool:
    """The distances between separate assets wander, whereas each day's range is drawn afresh."""
    distances = [top - bottom, *(top - column for column in inside.T)]
    fixed = [_spread(distance) < 0.1 * size for distance in distances]
    if all(fixed):
        return len(top) >= 15 and len(distances) > 2
    afresh = [np.diff(distance).std() > distance.std() for distance in distances]
    robustly = [_spread(np.diff(distance)) > 0.9 * _spread(distance) for distance in distances]
    # A few rows of separate assets can pass by chance, the more easily the wider apart they are.
    fewest = {1: 30, 2: 20}.get(inside.shape[1], 40) if np.median(top - bottom) < 4.5 * size else 40
    if len(top) < fewest:
        return False
    return bool(np.any([fixed, afresh, robustly], axis=0).all())


def _spread(values: np.ndarray) -> float:
    """The median distance from the median."""
    return float(_medians(np.abs(values - _medians(values))))
