"""`fbdev.watchdog`, for one instance."""

from typing import NamedTuple

import numpy as np

from fbdev.compiled.jit import inner
from fbdev.constants import FIRST_RATE, MAX_RESTARTS, PATIENCE


class Watch(NamedTuple):
    best: float
    mark: float
    anchor: float
    rate: float
    age: int
    stale: int
    restarts: int
    resting: bool


@inner
def begin(residual: float) -> Watch:
    return Watch(residual, residual, residual, FIRST_RATE, 0, 0, 0, False)


@inner
def observe(watch: Watch, residual: float) -> Watch:
    """The state after one more iteration. A restart shows as a rise in `restarts`."""
    best, mark, anchor, rate, age, stale, restarts, resting = watch
    best, age = residual if residual < best else best, age + 1
    patience = PATIENCE * (restarts + 1)
    anchor, stale = (best, 0) if best < anchor * rate ** (patience / 4) else (anchor, stale + 1)
    if resting:
        if age >= PATIENCE * restarts and restarts < MAX_RESTARTS:
            return Watch(best, best, best, (best / mark) ** (1 / age), 0, 0, restarts, False)
    elif not np.isfinite(residual) or (
        age >= patience and (stale >= patience or best > mark * rate**age)
    ):
        return Watch(best, best, best, rate, 0, 0, restarts + 1, True)
    return Watch(best, mark, anchor, rate, age, stale, restarts, resting)
