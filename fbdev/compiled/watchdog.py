"""`fbdev.watchdog`, for one instance."""

from typing import NamedTuple

import numpy as np

from fbdev.compiled.jit import inner
from fbdev.constants import FIRST_RATE, MAX_RESTARTS, PATIENCE


class Watch(NamedTuple):
    best: float
    mark: float  # the best residual when this trial or rest began
    rate: float
    age: int
    stale: int  # iterations since `best` fell
    restarts: int
    resting: bool


@inner
def begin(residual: float) -> Watch:
    return Watch(residual, residual, FIRST_RATE, 0, 0, 0, False)


@inner
def observe(watch: Watch, residual: float) -> Watch:
    """The state after one more iteration. A restart shows as a rise in `restarts`."""
    best, mark, rate, age, stale, restarts, resting = watch
    best, stale = (residual, 0) if residual < best else (best, stale + 1)
    age += 1
    if resting:
        if age >= PATIENCE * restarts and restarts < MAX_RESTARTS:
            return Watch(best, best, (best / mark) ** (1 / age), 0, 0, restarts, False)
    else:
        patience = PATIENCE * (restarts + 1)
        slow = best > mark * rate**age or stale >= patience
        if (age >= patience and slow) or not np.isfinite(residual):
            return Watch(best, best, rate, 0, 0, restarts + 1, True)
    return Watch(best, mark, rate, age, stale, restarts, resting)
