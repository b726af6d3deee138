"""What the network gains: its passes and time beside `Newton()` and the careful policy alone."""

from collections.abc import Sequence
from functools import partial
from statistics import geometric_mean, mean
from typing import NamedTuple

import fbdev
from benchmarks.mandate_report import mean_passes, ratio
from benchmarks.programs.instances import CLOCK, SIZES, Solve, from_arrays, instances
from benchmarks.timing import header, interleaved, milliseconds, row, timed
from fbdev.families.programs.kinds import BENCHMARKED, HELD_OUT
from fbdev.program import Careful

COUNTS = {"small": 16, "medium": 4}


class Score(NamedTuple):
    """One solver on one family. The time is a geometric mean."""

    passes: list[int]
    converged: list[bool]
    seconds: float

    def __str__(self) -> str:
        return f"{milliseconds(self.seconds)} ({mean_passes(self.passes, self.converged)})"


def main(kinds: Sequence[str] | None = None, count: int | None = None) -> None:
    lifted = partial(fbdev.Solver, "douglas-rachford", splitting="lifted")
    solvers: dict[str, Solve] = {
        "Network": fbdev.solve,
        "`Newton()`": lifted(policy=fbdev.Newton()).solve,
        "`Careful()`": lifted(policy=Careful()).solve,
    }
    groups = {"Chosen": kinds} if kinds else {"Benchmarked": BENCHMARKED, "Held-out": HELD_OUT}
    for size in SIZES:
        for title, names in groups.items():
            header(
                f"{title} families, {size}: milliseconds (mean passes)",
                *("Family", *solvers, *(f"{name} / network" for name in list(solvers)[1:])),
            )
            table = []
            for kind in names:
                table.append(each := scores(solvers, instances(kind, size, count or COUNTS[size])))
                row([kind, *each, *(ratio([s.seconds / each[0].seconds]) for s in each[1:])])
            columns = list(zip(*table, strict=True))
            times = [geometric_mean(s.seconds for s in column) for column in columns]
            passes = [geometric_mean(mean(s.passes) for s in column) for column in columns]
            cells = (f"{milliseconds(t)} ({p:.1f})" for t, p in zip(times, passes, strict=True))
            row(["Geometric mean", *cells, *(ratio([t / times[0]]) for t in times[1:])])


def scores(solvers: dict[str, Solve], problems: Sequence[fbdev.Program]) -> list[Score]:
    """The solvers take turns on each program, and each call builds it from its arrays."""
    solutions, times = [], []
    for solve in solvers.values():
        solve(problems[0], max_iterations=1)  # It may have to be loaded, or compiled.
    for problem in problems:
        calls = {name: partial(from_arrays, solve, problem) for name, solve in solvers.items()}
        first = {name: timed(call, CLOCK) for name, call in calls.items()}
        solutions.append({name: solution for name, (solution, _) in first.items()})
        times.append(
            interleaved(calls, {name: seconds for name, (_, seconds) in first.items()}, CLOCK)
        )
    return [
        Score(
            [each[name].iterations for each in solutions],
            [each[name].converged for each in solutions],
            geometric_mean(each[name] for each in times),
        )
        for name in solvers
    ]
