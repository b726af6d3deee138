"""Many instances' errors as a median and a band around it, for the figures and the JSON."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbdev.evaluation.comparison import Result


class Band(NamedTuple):
    """The errors' 10%, 50% and 90% quantiles at each position."""

    position: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray


def by_iteration(errors: np.ndarray, floor: float) -> Band:
    """It ends where 90% of the errors have come below `floor`."""
    low, median, high = np.quantile(errors, [0.1, 0.5, 0.9], axis=0)
    end = np.argmax(high < floor) + 1 if high.min() < floor else len(high)
    return Band(np.arange(1, end + 1), low[:end], median[:end], high[:end])


def by_time(results: Sequence[Result], floor: float) -> Band:
    """Each instance's latest error at each time. The times are those of the median iterations."""
    errors = np.concatenate([result.curves.errors for result in results])
    clocks = np.concatenate([result.clocks for result in results])
    seconds = np.unique(np.median(clocks, axis=0))
    done = np.array([np.searchsorted(clock, seconds, "right") for clock in clocks])
    band = by_iteration(np.take_along_axis(errors, (done - 1).clip(0), 1), floor)
    return band._replace(position=seconds[: len(band.position)])
