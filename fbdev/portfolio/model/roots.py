"""The root of a falling function that costs a solve at each point."""

from collections.abc import Callable
from functools import cache

LONGEST = 5.0  # step while there is no bracket. The argument is the log of a risk aversion.


def falling_root(
    function: Callable[[float], float], start: float, span: tuple[float, float], tol: float
) -> float:
    """Where it is within `tol` of 0, or else the end of the span that it falls short of 0 at.

    Its slope should be about −1. It has been called at the point that is returned.
    """
    from scipy.optimize import brentq

    @cache
    def rounded(point: float) -> float:
        value = function(point)
        return 0.0 if abs(value) <= tol else value

    now, factor = start, 1.5
    while (value := rounded(now)) != 0:
        step = min(max(factor * abs(value), factor * 1e-3), LONGEST)
        before, now = now, min(max(now + (step if value > 0 else -step), span[0]), span[1])
        if now == before:
            break
        if rounded(now) * value < 0:
            return brentq(rounded, before, now, xtol=tol, disp=False)
        factor *= 4
    return now
