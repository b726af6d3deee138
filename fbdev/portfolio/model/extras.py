"""Soft limits and scenarios: the terms that the portfolio's own kernels know nothing of."""

import math
from typing import Any, NamedTuple

import numpy as np

from fbdev.errors import InputError
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.labels import numbers
from fbdev.portfolio.model.terms import CVAR_AVERSION, CVAR_LEVEL, MAX_CVAR
from fbdev.support.doubts import warn

MET = 1e-9  # of the size of a sum's terms: a smaller breach is the solver's rounding


class Extras(NamedTuple):
    """It goes with a `Data`, in which a soft row has no limits."""

    limits: np.ndarray  # (B, R, 2): of every row, hard or soft
    penalties: np.ndarray  # (B, R): infinite for a hard row
    scenarios: np.ndarray | None  # (B or 1, scenarios, dim)

    def take(self, which: Any) -> "Extras":
        which, scenarios = np.atleast_1d(which), self.scenarios
        if scenarios is not None and len(scenarios) > 1:
            scenarios = scenarios[which]
        return Extras(self.limits[which], self.penalties[which], scenarios)

    def hard_limits(self) -> np.ndarray:
        """`Data.limits`. Those that make no range are left in, for the checks to find."""
        lower, upper = self.limits[..., 0], self.limits[..., 1]
        soft = (self.penalties < np.inf) & (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        return np.where(soft[..., None], [-np.inf, np.inf], self.limits)

    def breaches(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """How far each row lies outside its limits, (B, R), for weights (B, dim)."""
        outside, size = self._outside(rows, x), (np.abs(rows) @ np.abs(x)[..., None])[..., 0]
        return np.where(outside <= MET * size, 0.0, outside)

    def breach_cost(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        finite = np.where(self.penalties < np.inf, self.penalties, 0)
        return (finite * self._outside(rows, x)).sum(-1)

    def _outside(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        sums = (rows @ x[..., None])[..., 0]
        return np.abs(sums - sums.clip(self.limits[..., 0], self.limits[..., 1]))

    def cvar(self, levels: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The mean of the worst losses, (B,). The last scenario in the tail may count in part."""
        if self.scenarios is None:
            raise InputError("CVaR needs scenarios: returns, with a row for each scenario.")
        worst_first = -np.sort((self.scenarios @ x[..., None])[..., 0])
        tail = worst_first.shape[1] * (1 - levels[:, None])
        return ((tail - np.arange(worst_first.shape[1])).clip(0, 1) / tail * worst_first).sum(-1)


def uses_cvar(data: Data) -> bool:
    entries = data.terms
    return bool((entries[:, CVAR_AVERSION] > 0).any() or (entries[:, MAX_CVAR] < math.inf).any())


def read_scenarios(given: Any) -> np.ndarray:
    """A copy, with or without a batch axis."""
    scenarios = np.array(numbers("scenarios", given), order="C")
    if scenarios.ndim not in (2, 3) or not scenarios.size:
        raise InputError(
            "scenarios must have a row for each scenario and a column for each asset, or be a "
            f"batch of such, but is {scenarios.shape}."
        )
    return scenarios


def check_cvar(data: Data, extras: Extras | None) -> None:
    if extras is None or extras.scenarios is None:
        if uses_cvar(data):
            raise InputError(
                "cvar_aversion and max_cvar need scenarios: returns, with a row for each scenario."
            )
        return
    levels = data.terms[:, CVAR_LEVEL]
    warn(
        f"cvar_level = {level:g} averages the worst {100 * (1 - level):g}% of the scenarios. For "
        f"the worst {100 * level:g}%, write {1 - level:g}."
        for level in levels[(levels > 0) & (levels < 0.5)][:1]
    )
