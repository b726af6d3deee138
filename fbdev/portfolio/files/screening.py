"""Find the marks that bad prices leave in returns: spikes, unadjusted splits and frozen stretches.

Returns are (rows, assets), with NaN for gaps. A move is the logarithm of a price's ratio to the
last one, and is judged against the same asset's moves around it, so that a crash is not a fault.
"""

from collections.abc import Iterator
from math import log

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_NEIGHBOURS = 20  # on each side of a move
_SMALLEST_SPIKE = log(1.25)
_SMALLEST_SPLIT = log(1.75)  # Two for one, on a day when the stock also gains 14%.
_BEYOND_NEWS = log(1.65)  # for an asset that is otherwise calm
_NEVER_USUAL = log(8)
_SHORTEST_FREEZE = 5
_LONGEST_HOLIDAY = 14
_BY_CHANCE = 1e-9  # Far below a usual test's level, because quiet days come in clusters.
_MOST_PER_ASSET = 5

Findings = dict[str, tuple[int, int]]  # each message, with the first and last row that it is about


def show_date(label: object) -> str:
    """A row's label as a message should show it."""
    if isinstance(label, pd.Timestamp):
        return str(label).removesuffix(" 00:00:00")
    return f"row {label}"


def describe_jumps(returns: NDArray, dates: pd.Index, assets: pd.Index) -> Findings:
    """A message for each move that looks more like a wrong price or a split than like trading."""
    with np.errstate(invalid="ignore"):
        large = (returns > np.expm1(_SMALLEST_SPIKE)) | (returns < np.expm1(-_SMALLEST_SPIKE))
    messages: Findings = {}
    for j in np.flatnonzero(large.any(axis=0)):
        found = list(_jumps(returns[:, j], dates))
        messages |= {f"{assets[j]} {text}": (a, b) for text, a, b in found[:_MOST_PER_ASSET]}
        if more := found[_MOST_PER_ASSET:]:
            text = f"{assets[j]} has {len(more)} more such jumps after those"
            messages[text] = more[0][1], more[-1][2]
    return messages


def _jumps(returns: NDArray, dates: pd.Index) -> Iterator[tuple[str, int, int]]:
    rows = np.flatnonzero(np.isfinite(returns))
    moves = np.log(np.maximum(1 + returns[rows], 1e-300))
    spans = np.diff(rows, prepend=rows[0] - 1)
    large = np.flatnonzero(np.abs(moves) > _SMALLEST_SPIKE).tolist()
    usual = {k: _usual_move(moves, k) * spans[k] ** 0.5 for k in large}
    suspects = [k for k in large if _is_suspect(moves, k, usual[k])][::-1]
    while suspects:
        k = suspects.pop()
        ratio, date = np.exp(moves[k]), show_date(dates[rows[k]])
        back = k + 1 if _undoes(moves, k, k + 1, usual[k]) else suspects[-1] if suspects else k
        if back - k <= _NEIGHBOURS and _undoes(moves, k, back, usual[k]):
            suspects = [other for other in suspects if other != back]
            until = show_date(dates[rows[back - 1]])
            when = f"on {date}" if back == k + 1 else f"from {date} to {until}"
            text = f"is at {ratio:.3g} times its price before and after, {when}: a wrong price?"
            yield text, int(rows[k]), int(rows[back])
        else:
            since = f" since {show_date(dates[rows[k] - 1])}" if k == 0 < rows[k] else ""
            text = (
                f"moves by a factor of {round(ratio, 12):.3g}{since} on {date}: "
                "a wrong price, or a split that was not adjusted for?"
            )
            yield text, int(rows[k]), int(rows[k])


def _usual_move(moves: NDArray, k: int) -> float:
    """The standard deviation around move `k`, from a median, which other faults do not inflate."""
    around = np.abs(np.r_[moves[max(0, k - _NEIGHBOURS) : k], moves[k + 1 : k + 1 + _NEIGHBOURS]])
    return 1.48 * float(np.median(around[around > 0])) if around.any() else 0.0


def _is_suspect(moves: NDArray, k: int, usual: float) -> bool:
    size = abs(moves[k])
    if size > max(_SMALLEST_SPLIT, min(8 * usual, _NEVER_USUAL)):
        return True
    # Real news moves a price this much too, so a smaller move needs a second sign.
    three_for_two = abs(moves[k] - log(2 / 3)) < 2 * usual
    second_sign = three_for_two or size > _BEYOND_NEWS or _undoes(moves, k, k + 1, usual)
    return size > 15 * usual and second_sign


def _undoes(moves: NDArray, k: int, later: int, usual: float) -> bool:
    if not k < later < len(moves):
        return False
    return abs(moves[k] + moves[later]) < min(max(5 * usual, 0.01), abs(moves[k]) / 3)


def find_frozen(
    returns: NDArray, dates: pd.Index, assets: pd.Index
) -> tuple[NDArray[np.bool_], Findings]:
    """Where a price repeats for too long to be chance, and a message for each asset with such."""
    still, messages = returns == 0, Findings()
    frozen = np.zeros(returns.shape, bool)
    market_open = np.count_nonzero((returns > 0) | (returns < 0), axis=1) > 0
    for j in np.flatnonzero(still.sum(axis=0) >= _SHORTEST_FREEZE):
        rows = np.flatnonzero(~np.isnan(returns[:, j]))
        runs = [rows[run] for run in _frozen_runs(returns[rows, j], market_open[rows])]
        if runs:
            frozen[np.concatenate(runs), j] = True
            spans = [
                f"for {len(run)} rows from {show_date(dates[run[0]])} "
                f"to {show_date(dates[run[-1]])}"
                for run in runs[:_MOST_PER_ASSET]
            ]
            more = f", and {len(runs) - len(spans)} more times" if len(runs) > len(spans) else ""
            text = (
                f"{assets[j]} does not move {', '.join(spans)}{more}: "
                "that would pass for no risk, so the estimates take it as a gap"
            )
            messages[text] = int(runs[0][0]), int(runs[-1][-1])
    return frozen, messages


def _frozen_runs(returns: NDArray, market_open: NDArray) -> Iterator[slice]:
    moving = returns[returns != 0]
    if not len(moving) or _accrues(moving):
        return
    edges = np.flatnonzero(np.diff(returns == 0, prepend=False, append=False))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    # The chance that a price repeats, with every long stretch cut short so as not to excuse itself.
    repeats = 1 + np.minimum(lengths, _SHORTEST_FREEZE).sum()
    for start, length in zip(starts, lengths, strict=True):
        if length < _SHORTEST_FREEZE:
            continue
        run, others = slice(start, start + length), repeats - _SHORTEST_FREEZE
        holiday = length <= _LONGEST_HOLIDAY and market_open[run].sum() < _SHORTEST_FREEZE
        if not holiday and len(returns) * (others / (others + len(moving))) ** length < _BY_CHANCE:
            yield run


def _accrues(moving: NDArray) -> bool:
    """Cash earns small amounts of one sign for years, and nothing while rates are zero."""
    turns = np.count_nonzero(np.diff(moving > 0))
    return bool(turns < 0.2 * len(moving) and np.median(np.abs(moving)) < 0.005)
