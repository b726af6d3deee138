"""A user's own programs as a family: a list, a folder of files, or a function that draws one."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.families import Cases, Instances, Split
from fbdev.families.programs.batches import (
    REFERENCE,
    REFERENCE_PASSES,
    REFERENCE_TOL,
    Batch,
    affordable,
    with_answers,
)
from fbdev.program import Program, read
from fbdev.program.files import SUFFIXES
from fbdev.program.form import Form, stack
from fbdev.program.unrolled.quadratic import LARGEST_SPARSE
from fbdev.support.doubts import warn

CASE = "Your programs"
HELD_OUT = 0.15  # the share for validation, and the same again for the test
DRAWS = 20  # A function that gives so many batches in a row without a solution gives none.


class Listed:
    """Programs that are split once, in an order that depends only on their number.

    Those that have no solution, or are too large to unroll, are left out with a warning.
    """

    def __init__(self, problems: Iterable[Program], names: Sequence[str] | None = None) -> None:
        given = [_checked(problem, f"Problem {k}") for k, problem in enumerate(problems)]
        labels = names or [f"problem {k}" for k in range(len(given))]
        usable: list[tuple[Form, np.ndarray]] = []
        left_out: dict[str, list[str]] = {"too large to unroll": [], "without a solution": []}
        for label, whole in zip(labels, given, strict=True):
            if len(whole.pattern[0]) > LARGEST_SPARSE:
                left_out["too large to unroll"].append(label)
                continue
            answer = REFERENCE.solve(Batch(whole), REFERENCE_TOL, REFERENCE_PASSES)
            solved = np.flatnonzero(answer.residual <= 100 * REFERENCE_TOL)
            usable += [(whole.take(np.array([b])), answer.x[b]) for b in solved]
            left_out["without a solution"] += [label] * (len(solved) < whole.batch)
        warn(f"Left out, as {why}: {', '.join(which)}." for why, which in left_out.items() if which)
        if len(usable) < 3:
            raise InputError(
                f"Training needs at least 3 programs that it can solve, to train, validate and "
                f"test on, but has {len(usable)}. Some dozens are better."
            )
        order = [usable[k] for k in np.random.default_rng(0).permutation(len(usable))]
        held = max(round(HELD_OUT * len(order)), 1)
        self._splits = {"test": order[:held], "validation": order[held : 2 * held]}
        self._splits["train"] = order[2 * held :]

    @classmethod
    def from_folder(cls, path: str | PathLike[str]) -> "Listed":
        folder = Path(path).expanduser()
        if not folder.is_dir():
            raise InputError(f"{folder} is no folder. Name one that holds .npz or .mat programs.")
        found = (file for file in folder.iterdir() if file.suffix.lower() in SUFFIXES)
        files = sorted(file for file in found if not file.name.startswith("."))
        if not files:
            raise InputError(f"{folder} holds no .npz or .mat file.")
        return cls(map(read, files), [file.name for file in files])

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        pool = self._splits[split]
        shuffled = [pool[k] for k in rng.permutation(len(pool))]
        first, _ = shuffled[0]
        alike = [entry for entry in shuffled if _shape(entry[0]) == _shape(first)]
        forms, answers = zip(*alike[: affordable(first, size)], strict=True)
        return Instances(Batch(stack(forms)), np.array(answers))

    def cases(self, size: int, rng: np.random.Generator, split: Split) -> Cases:
        return {CASE: [Instances(Batch(form)) for form, _ in self._splits[split][:size]]}


class Drawn:
    """`draw(rng)` gives a new `Program`. Only if it uses that generator can a run be repeated."""

    def __init__(self, draw: Callable[..., Program]) -> None:
        self.draw, self._takes_rng = draw, bool(inspect.signature(draw).parameters)

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        for _ in range(DRAWS):
            forms = [first := self._one(rng)]
            forms += [self._one(rng) for _ in range(affordable(first, size) // first.batch - 1)]
            batch = with_answers([form for form in forms if _shape(form) == _shape(first)], rng)
            if batch is not None:
                return batch
        raise InputError("The function draws only programs that are infeasible or unbounded.")

    def cases(self, size: int, rng: np.random.Generator, split: Split) -> Cases:
        """Those that have a solution, since the others would count as failures."""
        problems = [Batch(self._one(rng)) for _ in range(size)]
        solved = [p for p in problems if REFERENCE.solve(p, 1e-8, REFERENCE_PASSES).converged.all()]
        if not solved:
            raise InputError("The function draws only programs that are infeasible or unbounded.")
        return {CASE: list(map(Instances, solved))}

    def _one(self, rng: np.random.Generator) -> Form:
        problem = self.draw(rng) if self._takes_rng else self.draw()
        return _checked(problem, "What the function draws")


def as_family(problems: Any) -> Any:
    """A family stays as it is."""
    if hasattr(problems, "sample"):
        return problems
    if isinstance(problems, str | PathLike):
        return Listed.from_folder(problems)
    if callable(problems):
        return Drawn(problems)
    return Listed(problems if isinstance(problems, Iterable) else [problems])


def _checked(problem: Any, what: str) -> Form:
    if not isinstance(problem, Program):
        raise InputError(
            f"{what} must be a Program, not {type(problem).__name__}. Other problems train "
            "through a family, which has sample(size, rng, split)."
        )
    return problem._form


def _shape(form: Form) -> tuple[int, int]:
    return form.n, form.dim
