"""Further runs on one instance that its first run did not finish.

Each is a fresh, safeguarded run. There are only a few, and the last has no limit but the user's,
so the paper's theorem still decides the outcome.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fbdev.method.newton import Newton, is_newton
from fbdev.method.policies import Anderson
from fbdev.method.request import Request
from fbdev.method.solution import Trace
from fbdev.portfolio.lifted.engines import FIRST_RUN, FOLLOW, run_compiled
from fbdev.portfolio.lifted.kernels.start import WARM
from fbdev.portfolio.lifted.start import Start
from fbdev.portfolio.model.certificate import FEASIBLE, Outcome
from fbdev.portfolio.model.feasibility import is_unbounded
from fbdev.portfolio.model.kernels.data import Data

CAREFUL, LAST_RESORT = Newton(), Anderson()


@dataclass
class Pursuit:
    data: Data
    request: Request
    run: Callable[[Data, Request, Start], Outcome]
    start: Start  # of the last run
    last: Outcome
    spent: int = field(init=False)
    residual: float = field(init=False)
    unbounded: bool = False
    obstacle: str = ""  # why it was given up, if that was not for want of iterations
    traces: list[Trace] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.spent = 0
        self._count()
        self._policy = self.request.policy  # of the last run
        solved = self.residual <= self.request.tol
        if not (solved and math.isfinite(self.last.gap[0])) and is_unbounded(self.data):
            self.unbounded, self.residual = True, math.inf

    @property
    def solved(self) -> bool:
        return self.residual <= self.request.tol

    @property
    def can_go_on(self) -> bool:
        return self.spent < self.request.max_iterations and not self.unbounded

    def converge(self, tol: float | None = None) -> None:
        tol, policy = tol or self.request.tol, self.request.policy
        path, origin = 200 + 10 * self.last.x.shape[1], self.start
        runs = [(FOLLOW, path), (CAREFUL, FIRST_RUN), (FOLLOW, path), (LAST_RESORT, 0)]
        for later, passes in runs if is_newton(policy) else [(policy, 0)]:
            if self.residual <= tol or not self.can_go_on:
                return
            near = self.residual < (
                1e-3 if self._policy is policy and is_newton(policy) else math.inf
            )
            here = Start(self.last.x, self.last.prices, WARM) if near else self.start
            if later is LAST_RESORT:
                self._try_afresh(origin, here, 2 * path, tol)
            else:
                self._go(later, passes, tol, here)
            self._policy = CAREFUL if is_newton(policy) else policy

    def resolve(self, start: Start, tol: float) -> None:
        """Solve again from a nearby start."""
        policy = self._policy
        self._go(policy, FIRST_RUN if is_newton(policy) else 0, tol, start)
        self.converge(tol)

    def make_feasible(self) -> None:
        """If the repair cannot meet the limits, go on until the iterate itself nearly does."""
        for tol in (1e-11, 1e-13):
            if not (self.solved and self.can_go_on) or self.last.violation[0] <= FEASIBLE:
                return
            before, residual = self.last, self.residual
            self._go(self._policy, 5 * FIRST_RUN, tol, Start(before.x, before.prices, WARM))
            if not self.solved:
                self.last, self.residual = before, residual

    def _try_afresh(self, origin: Start, here: Start, passes: int, tol: float) -> None:
        """Newton steps may have strayed far along a plateau, where a plain step only creeps."""
        reached = self.residual
        self._go(LAST_RESORT, passes, tol, origin)
        if not self.residual <= tol and self.can_go_on:
            better = Start(self.last.x, self.last.prices, WARM) if self.residual < reached else here
            self._go(LAST_RESORT, 0, tol, better)

    def _go(self, policy: Any, passes: int, tol: float, start: Start) -> None:
        left = self.request.max_iterations - self.spent
        request = self.request._replace(
            policy=policy, tol=tol, max_iterations=min(passes or left, left)
        )
        run = run_compiled if policy is FOLLOW else self.run
        self.start, self.last, self._policy = start, run(self.data, request, start), policy
        self._count()
        self.traces += [self.last.trace] if self.last.trace else []

    def _count(self) -> None:
        passes, self.residual, *_ = self.last.figures[0].tolist()
        self.spent += int(passes)
