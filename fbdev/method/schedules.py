"""Values of γ and ξ for each iteration, within the paper's Assumption 3.1."""

from collections.abc import Callable, Sequence

import numpy as np

from fbdev.errors import SchemeError
from fbdev.support.constants import EPSILON

# A constant, a sequence whose last value repeats, or a function of the iteration k = 0, 1, …
Schedule = float | Sequence[float] | Callable[[int], float]


def tabulate(name: str, schedule: Schedule, iterations: int) -> np.ndarray:
    """The values of `gamma` or `xi`. Iteration k uses entry min(k, length − 1)."""
    listed = [schedule(k) for k in range(iterations)] if callable(schedule) else schedule
    try:
        values = np.array(listed, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size:
        raise SchemeError(f"{name} must be a number, a sequence of numbers or a function of k.")
    lowest = EPSILON if name == "gamma" else 0
    outside = values[~((values >= lowest) & (values <= 1 - EPSILON))]
    if outside.size:
        raise SchemeError(
            f"Assumption 3.1 fails: {name} must lie in [{lowest:g}, {1 - EPSILON}], "
            f"not {outside[0]:g}."
        )
    return values
