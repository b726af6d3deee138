"""Programs of one shape as a batch to train on, with reference answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbdev.families import Instances
from fbdev.method.request import Request
from fbdev.method.solution import Solution
from fbdev.program import Careful, run
from fbdev.program.engine import Start
from fbdev.program.form import Form, stack
from fbdev.program.kernels.pieces import HIGH, LOW, LOWER, UPPER
from fbdev.program.result import Answer
from fbdev.program.unrolled.lifted import Lifted
from fbdev.solver import Solver
from fbdev.unrolled.inclusion import Inclusion

REFERENCE = Solver("douglas-rachford", splitting="lifted", policy=Careful())
REFERENCE_TOL, REFERENCE_PASSES = 1e-9, 100
# Larger programs come in smaller batches, which have at most about so many
PRODUCTS, COORDINATES = 3e7, 2500  # in an unrolled pass.


@dataclass(frozen=True, eq=False)
class Batch:
    """A problem that is only a standard form, and where its solve starts."""

    form: Form
    start: Start | None = None

    def inclusion(self, splitting: str | None = None, policy: Any = None) -> Inclusion:
        return Lifted(self.form, policy, self.start).inclusion()

    def answer(self, request: Request) -> Solution:
        return run.solve(
            Answer(self.form.q, self.form.q, self.form, (), (), True), request, self.start
        )


def affordable(form: Form, size: int) -> int:
    """How many such programs a batch should have, up to `size`."""
    return int(np.clip(min(PRODUCTS / form.n**2, COORDINATES) / form.dim, min(size, 3), size))


def with_answers(
    forms: Sequence[Form], rng: np.random.Generator, warm: float = 0.0
) -> Instances | None:
    """Those that have a solution, if any. With the chance `warm`, they start near it."""
    form = stack(forms)
    solution = REFERENCE.solve(Batch(form), REFERENCE_TOL, REFERENCE_PASSES)
    solved = np.flatnonzero(solution.residual <= 100 * REFERENCE_TOL)
    if not len(solved):
        return None
    form = form.take(solved)
    start = _nearby_answer(form, solution._prices.w[solved], rng) if rng.random() < warm else None
    return Instances(Batch(form, start), solution.x[solved])


def _nearby_answer(form: Form, w: np.ndarray, rng: np.random.Generator) -> Start:
    """That of the program with its linear term and its pieces moved, as in a control loop."""
    change = 10 ** rng.uniform(-2.5, -0.5, (form.batch, 1))
    pieces = form.pieces.copy()
    shift = change * rng.standard_normal(w.shape) * np.abs(w)
    pieces[:, [LOW, HIGH, LOWER, UPPER]] += shift[:, None]
    q = form.q * (1 + change * rng.standard_normal(form.q.shape))
    other = REFERENCE.solve(Batch(form._replace(q=q, pieces=pieces)), 1e-6, REFERENCE_PASSES)
    solved = other.converged[:, None]
    return Start(*(np.where(solved, part, 0) for part in other._prices[:2]))
