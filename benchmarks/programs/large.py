"""Two large sparse programs, each in a process of its own: passes, time and peak memory."""

import subprocess
import sys
from functools import partial

import numpy as np

import fbdev
from benchmarks.programs.instances import from_arrays
from benchmarks.timing import header, peak_bytes, row, timed
from fbdev.families import generator
from fbdev.families.programs import generate
from fbdev.families.programs.draws import differences
from fbdev.terms import Abs, Square

POINTS, SIDE = 1_000_000, 256


def trend(points: int) -> fbdev.Program:
    """A noisy broken line with a bend at about every twentieth point, as in the trend family.

    The heights of the bends are drawn, and not the slopes, so it stays in range at any length.
    """
    rng = generator(0, "test")
    bends = np.flatnonzero(rng.random(points) < 0.05)
    y = np.interp(np.arange(points), bends, 5 * rng.standard_normal(len(bends)))
    y += rng.standard_normal(points)
    return fbdev.Program(terms=[Square(y), Abs(weight=5, A=differences(points, 2))])


def image(side: int) -> fbdev.Program:
    return generate("image", 1, generator(0, "test"), side**2 / 100)[0]


CASES = {"Trend filtering": (trend, POINTS, 1000), "Total variation of an image": (image, SIDE, 32)}


def main() -> None:
    header(
        "Large generated programs",
        *("Program", "Variables × rows", "Status", "Passes", "Seconds", "Peak memory, MB"),
    )
    for name in CASES:
        subprocess.run([sys.executable, "-m", __name__, name], check=True)


def measure(name: str) -> None:
    build, size, small = CASES[name]
    fbdev.solve(build(small))  # It may have to be loaded, or compiled.
    problem = build(size)
    solution, seconds = timed(partial(from_arrays, fbdev.solve, problem))
    rows, variables = problem.terms[1].A.shape
    figures = solution.status, solution.iterations, f"{seconds:.1f}", f"{peak_bytes() / 1e6:,.0f}"
    row([name, f"{variables:,} × {rows:,}", *figures])


if __name__ == "__main__":
    measure(sys.argv[1])
