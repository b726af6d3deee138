"""`fbdev.watchdog`, for one instance."""

from typing import NamedTuple

import numpy as np

from fbdev.compiled.jit import inner
from fbdev.constants import FIRST_RATE, GROWTH, MAX_FAILURES, PATIENCE


class Watch(NamedTuple):
    best: float
    mark: float
    anchor: float
    rate: float
    age: int
    stale: int
    failures: int
    resting: bool


@inner
def begin(residual: float) -> Watch:
    return Watch(residual, residual, residual, FIRST_RATE, 0, 0, 0, False)


@inner
def observe(watch: Watch, residual: float) -> Watch:
    """The state after one more iteration. A failure shows as a rise in `failures`."""
    best, mark, anchor, rate, age, stale, failures, resting = watch
    best, age = residual if residual < best or resting else best, age + 1
    patience = PATIENCE * GROWTH ** (failures - resting)
    anchor, stale = (best, 0) if best < anchor * rate ** (patience / 4) else (anchor, stale + 1)
    if resting:
        if age >= patience and failures < MAX_FAILURES:
            return Watch(
                best, best, best, min(best / mark, 1.0) ** (0.5 / age), 0, 0, failures, False
            )
    elif not np.isfinite(residual) or (
        age >= patience and (stale >= patience or best > mark * rate**age)
    ):
        return Watch(best, best, best, rate, 0, 0, failures + 1, True)
    return Watch(best, mark, anchor, rate, age, stale, failures, resting)
