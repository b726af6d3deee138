"""`fbdev.unrolled.watchdog`, for one instance. Its state is some fields of the loop's clock."""

from typing import Any

import numpy as np

from fbdev.compiled.jit import inner
from fbdev.support.constants import FIRST_RATE, GROWTH, MAX_FAILURES, PATIENCE

FIELDS = [(name, np.float64) for name in ("best", "mark", "anchor", "rate")] + [
    (name, np.int64) for name in ("trial", "stale", "failures", "resting")
]


@inner
def begin(watch: Any, residual: float) -> None:
    watch.best, watch.rate, watch.failures = residual, FIRST_RATE, 0
    _switch(watch, 0)


@inner
def observe(watch: Any, residual: float) -> bool:
    """Take in one more iteration, and say whether the policy has just failed."""
    if residual < watch.best or watch.resting:
        watch.best = residual
    watch.trial, watch.stale = watch.trial + 1, watch.stale + 1
    patience = PATIENCE * GROWTH ** (watch.failures - watch.resting)
    if watch.best < watch.anchor * watch.rate ** (patience / 4):
        watch.anchor, watch.stale = watch.best, 0
    due = watch.trial >= patience
    if watch.resting:
        if due and watch.failures < MAX_FAILURES:
            watch.rate = min(watch.best / watch.mark, 1.0) ** (0.5 / watch.trial)
            _switch(watch, 0)
        return False
    slow = due and (watch.stale >= patience or watch.best > watch.mark * watch.rate**watch.trial)
    if slow or not np.isfinite(residual):
        watch.failures += 1
        _switch(watch, 1)
        return True
    return False


@inner
def _switch(watch: Any, resting: int) -> None:
    watch.mark = watch.anchor = watch.best
    watch.trial, watch.stale, watch.resting = 0, 0, resting
