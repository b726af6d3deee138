"""All the steps of folding, forwards for the program and backwards for its answer."""

from typing import Any, Protocol

import numpy as np

from fbdev.method.solution import Solution
from fbdev.program.folding.flat import Flat, Memo
from fbdev.program.folding.maxima import Maxima
from fbdev.program.folding.placing import Placed
from fbdev.program.folding.ranges import Ranges
from fbdev.program.folding.residuals import Residuals


class Step(Protocol):
    smaller: Flat
    columns: np.ndarray  # the variables that stay

    def values(self, x: np.ndarray) -> np.ndarray:
        """Every variable, from those that stayed."""

    def multipliers(self, y: np.ndarray, priced: bool) -> np.ndarray:
        """Those of every row. Unless `priced`, the objective is ignored, as by a certificate."""


class Folding:
    """`program` is `flat` without its slacks. A `memo` that knows its matrices saves work."""

    def __init__(self, flat: Flat, memo: Memo) -> None:
        self._steps: list[Step] = []
        self.columns = np.arange(len(flat.q))
        for kind in (Maxima, Residuals, Ranges):
            step: Step = kind(flat, memo.part(kind.__name__))
            flat, self.columns = step.smaller, self.columns[step.columns]
            self._steps.insert(0, step)
        self._placed = Placed(flat, memo)
        self.program = self._placed.program

    def values(self, x: np.ndarray) -> np.ndarray:
        for step in self._steps:
            x = step.values(x)
        return x

    def multipliers(self, solution: Solution) -> np.ndarray:
        return self._unfolded(self._placed.multipliers(solution), priced=True)

    def certificate(self, solution: Solution) -> np.ndarray:
        """For an infeasible program: y with Aᵀy = 0, though yᵀs < 0 for all s within the limits."""
        verdict: Any = solution._findings[0]
        return self._unfolded(self._placed.certificate(verdict.proof), priced=False)

    def start(self, earlier: "Folding", solution: Solution) -> Any:
        """A warm start, from the solution of a program with the same variables before folding."""
        if not solution.converged:
            return None
        if np.array_equal(self.columns, earlier.columns):
            return solution
        return earlier.values(solution.x)[self.columns]

    def _unfolded(self, y: np.ndarray, priced: bool) -> np.ndarray:
        for step in self._steps:
            y = step.multipliers(y, priced)
        return y
