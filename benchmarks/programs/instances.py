"""The generated programs that are timed, and fbdev's whole call on one."""

import time
from collections.abc import Callable

import fbdev
from fbdev.families import generator
from fbdev.families.programs.kinds import MEDIUM, SMALL, generate

SIZES = {"small": SMALL, "medium": MEDIUM}
CLOCK = time.process_time  # On one thread, this is the wall time of an idle machine.
Solve = Callable[..., fbdev.Solution]


def instances(kind: str, size: str, count: int) -> list[fbdev.Program]:
    return generate(kind, count, generator(0, "test"), SIZES[size])


def pilot(kind: str, size: str) -> fbdev.Program:
    """An instance on which settings are chosen, and which is never reported."""
    return generate(kind, 1, generator(1, "test"), SIZES[size])[0]


def from_arrays(solve: Solve, problem: fbdev.Program) -> fbdev.Solution:
    return solve(fbdev.Program(problem.P, problem.q, problem.terms))
