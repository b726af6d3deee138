"""What training on programs gained, on problems that neither training nor selection has seen."""

import time
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fbdev import checkpoint
from fbdev.families import Family, held_out
from fbdev.solver import Solver
from fbdev.training.recipe import Recipe

GIVEN = "given.safetensors"  # the solver that a run on programs started from
TIMINGS, SECONDS = 5, 2.0  # Each solve is timed up to so often, until about so long has passed.


class Effort(NamedTuple):
    passes: float
    seconds: float


def keep_the_better(folder: Path, family: Family, recipe: Recipe, module: Any) -> str:
    """Put the given solver back if the trained one needs more passes. Say what was gained.

    `module` takes the weights, if they are not those of a built-in network.
    """
    given, trained = (checkpoint.load(path, deepcopy(module)) for path in (folder / GIVEN, folder))
    cases = held_out(family, recipe.validation_size, recipe.seed, "test")
    problems = [batch.problem for batches in cases.values() for batch in batches]
    before, after = _efforts([given, trained], problems, recipe.tol)
    if after.passes >= before.passes:
        notes = {**checkpoint.read_notes(folder), "step": 0}
        checkpoint.save(given, folder / checkpoint.EXPORT, notes)
        return (
            f"Training gained nothing on {len(problems)} held-out programs: {after.passes:.1f} "
            f"passes, against {before.passes:.1f} before. The solver stays as it was given."
        )
    return (
        f"On {len(problems)} held-out programs: {before.passes:.1f} -> {after.passes:.1f} passes, "
        f"and {1e3 * before.seconds:.3g} -> {1e3 * after.seconds:.3g} ms for a solve, which is "
        f"{before.seconds / after.seconds:.2f} times as fast."
    )


def _efforts(solvers: list[Solver], problems: list[Any], tol: float) -> list[Effort]:
    """The solvers take turns, so that a change in the machine's load hits both."""
    passes, seconds = (
        np.zeros((len(solvers), len(problems))),
        np.full((len(solvers), len(problems)), np.inf),
    )
    deadline = time.perf_counter() + SECONDS
    for _ in range(TIMINGS):
        for k, problem in enumerate(problems):
            for s, solver in enumerate(solvers):
                start = time.perf_counter()
                passes[s, k] = np.mean(np.asarray(solver.solve(problem, tol).iterations))
                seconds[s, k] = min(seconds[s, k], time.perf_counter() - start)
        if time.perf_counter() > deadline:
            break
    return list(map(Effort, passes.mean(1), seconds.mean(1)))
