"""Solves one instance at a given price of risk, by a few programs that come ever nearer to it.

The first leaves out the caps that need variables of their own, and the scenarios that are far from
the worst, and guesses the size of each trade for its impact. Each later one adds what the last
answer has missed. An answer that misses nothing is that of the whole problem.
"""

import math
from collections.abc import Callable

import numpy as np

from fbdev.method.solution import Solution, Status
from fbdev.portfolio.extended.translation import Mandate, Translation
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.extras import Extras
from fbdev.portfolio.model.kernels.data import VARIANCE, Data
from fbdev.portfolio.model.terms import MAX_CVAR, MAX_LEVERAGE, MAX_TURNOVER
from fbdev.program import Program

Solve = Callable[[Program, int, Solution | np.ndarray | None], Solution]  # passes, and the start

SMALLEST_TRADE = 1e-12  # The impact's curvature is infinite at 0.
ROUNDS = 60  # of refinement. Near the answer, each doubles the digits.
# Scenarios are taken this many tails at a time, and at least so many. Fewer save less than the
# further programs cost.
TAILS, FEWEST = 4, 200


class Refinement:
    """It keeps what it has learned from one `settle` to the next."""

    def __init__(
        self, data: Data, extras: Extras, solve: Solve, tol: float, passes: int, start: np.ndarray
    ) -> None:
        self.data, self.extras, self.mandate = data, extras, Mandate.of(data, extras)
        self.solve, self.tol, self.passes = solve, tol, passes
        self.held, self.x = data.assets[0, terms.HOLDINGS], start
        self.spent, self.residual, self.risk_price = 0, math.inf, 0.0
        self.last: Solution | None = None
        self.caps: set[int] = set()
        self.scenarios = np.zeros(0, int)
        trades = np.abs(start - self.held)
        self.sizes = np.where(trades > 0, trades, 1 / len(start)).clip(SMALLEST_TRADE)
        if data.terms[0, terms.CVAR_AVERSION] > 0:
            self._add_scenarios(-math.inf)

    def settle(self, risk_price: float) -> Status:
        """Solve with `risk_price` added to the risk aversion, and without the risk cap."""
        self.risk_price, program = risk_price, None
        for _ in range(ROUNDS):
            if self.spent >= self.passes:
                break
            if program is None:
                translation = Translation(self.mandate, self.caps, self.scenarios)
                program, start = (
                    translation.program(risk_price, self.sizes),
                    self._start(translation),
                )
            else:
                program = program.replace(**translation.impact_model(risk_price, self.sizes))
                start = self.last
            answer = self.solve(program, self.passes - self.spent, start)
            self.spent, status = self.spent + answer.iterations, answer.status
            if status == Status.UNBOUNDED and self._add_everything():
                program = None
                continue
            self.last, self.residual = answer, answer.residual
            if status != Status.SOLVED:
                self.last = None
                if status == Status.MAX_ITERATIONS:
                    self.x = self._weights(answer)
                return status
            self.x = self._weights(answer)
            self.residual = max(self.residual, error := self._refine_impact(answer))
            if self._add_what_is_missed(answer, translation.first_threshold):
                program = None
            elif error <= self.tol:
                return status
        self.residual = max(self.residual, 2 * self.tol)
        return Status.MAX_ITERATIONS

    def cvar(self, x: np.ndarray) -> float:
        return self.extras.cvar(self.data.terms[:, terms.CVAR_LEVEL], x).item()

    def _start(self, translation: Translation) -> Solution | np.ndarray | None:
        """The last answer, if the variables are the same."""
        same = self.last is not None and len(self.last.x) == sum(translation.widths.values())
        return self.last if same else None

    def _weights(self, answer: Solution) -> np.ndarray:
        """An asset that is traded to its bound lies exactly on it."""
        trades, (lower, upper) = answer.x[: len(self.held)], self.data.assets[0, _BOUNDS]
        x = np.where(trades == lower - self.held, lower, self.held + trades)
        return np.where(trades == upper - self.held, upper, x)

    def _refine_impact(self, answer: Solution) -> float:
        """Take the sizes from a proximal step on the true costs, and give that step's length.

        It is 0 just if the model's slopes at the answer are slopes of the true costs too.
        """
        assets, n = self.data.assets[0], len(self.held)
        if not (impact := assets[terms.IMPACT]).any():
            return 0.0
        prices, trades = answer.multipliers, answer.x[:n]
        slope = (prices["costs"] + prices["bounds"])[:n] + 0.75 * impact * trades / self.sizes**0.5
        aversion = self.data.terms[0, terms.RISK_AVERSION] + self.risk_price
        variance = self.data.profile[0, VARIANCE] + assets[terms.SPECIFIC]
        curved = np.flatnonzero(impact)
        step = 1 / (aversion * variance + self.data.terms[0, terms.RIDGE] + impact * n**0.5)[curved]
        point, bend = trades[curved] + step * slope[curved], 0.75 * step * impact[curved]
        beyond = point - point.clip(
            -step * assets[terms.SELL, curved], step * assets[terms.LINEAR, curved]
        )
        root = beyond / (bend + np.sqrt(bend**2 + np.abs(beyond)))
        low, high = self.mandate.trade_bounds()
        wanted = (root * np.abs(root)).clip(low[curved], high[curved])
        # Any size is right for an asset that stays, and a tiny one would make the program stiff.
        self.sizes[curved] = np.where(wanted != 0, np.abs(wanted), self.sizes[curved]).clip(
            SMALLEST_TRADE
        )
        return np.abs(wanted - trades[curved]).max()

    def _add_what_is_missed(self, answer: Solution, first_threshold: float) -> bool:
        x, entries = self.x, self.data.terms[0]
        added = len(self.scenarios) > 0 and self._add_scenarios(first_threshold + answer.x[len(x)])
        used = {MAX_TURNOVER: np.abs(x - self.held).sum(), MAX_LEVERAGE: np.abs(x).sum()}
        if entries[MAX_CVAR] < math.inf:
            used[MAX_CVAR] = self.cvar(x)
        broken = {cap for cap, value in used.items() if value > entries[cap]} - self.caps
        self.caps |= broken
        if MAX_CVAR in broken:
            self._add_scenarios(-math.inf)
        return added or bool(broken)

    def _add_scenarios(self, threshold: float) -> bool:
        """Add the worst of those left out, if any of them loses more than the threshold."""
        losses = -self.mandate.scenarios @ self.x
        losses[self.scenarios] = -math.inf
        if not losses.max() > threshold:
            return False
        count = max(math.ceil(TAILS * self.mandate.tail()), FEWEST)
        self.scenarios = np.union1d(self.scenarios, np.argsort(-losses)[:count])
        self.last = None
        return True

    def _add_everything(self) -> bool:
        """Say whether anything had been left out."""
        entries, before = self.data.terms[0], (len(self.caps), len(self.scenarios))
        self.caps = {c for c in (MAX_TURNOVER, MAX_LEVERAGE, MAX_CVAR) if entries[c] < math.inf}
        if MAX_CVAR in self.caps or len(self.scenarios):
            self.scenarios = np.arange(len(self.mandate.scenarios))
        return before != (len(self.caps), len(self.scenarios))


_BOUNDS = [terms.LOWER, terms.UPPER]
