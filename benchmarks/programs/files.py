"""The quadratic programs in FBDEV_SHARED's data/mpc and data/maros-meszaros, beside PIQP."""

import math
import os
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

import numpy as np

import fbdev
from benchmarks.mandate_report import ratio
from benchmarks.programs.forms import Standard, primal
from benchmarks.programs.instances import CLOCK, from_arrays
from benchmarks.programs.peers import with_piqp
from benchmarks.timing import header, interleaved, milliseconds, row, timed
from fbdev.program import read

FOLDERS = "mpc", "maros-meszaros"
ACCURACY = 1e-6
NO_LIMIT = 1e19  # The files write 1e20 for infinity, less a little rounding.
DENSE = 500  # PIQP's dense solver is tried too, up to this many variables.


class Outcome(NamedTuple):
    name: str
    shape: str
    status: str
    passes: int
    error: float
    violation: float
    seconds: float
    piqp: float

    @property
    def is_right(self) -> bool:
        return self.status == "solved" and max(self.error, self.violation) <= ACCURACY


def main(count: int | None = None) -> None:
    data = Path(os.environ.get("FBDEV_SHARED", "")) / "data"
    if not all((data / folder).is_dir() for folder in FOLDERS):
        print(f"\nSkipped: set FBDEV_SHARED to a folder with data/{' and data/'.join(FOLDERS)}.")
        return
    results: dict[str, list[Outcome]] = {}
    for folder in FOLDERS:
        header(
            f"The programs in {folder}",
            *("Program", "Variables × rows", "Status", "Passes", "Objective's error", "Violation"),
            *("fbdev, ms", "PIQP, ms"),
        )
        results[folder] = []
        for path in sorted((data / folder).glob("*.[nm][pa][zt]"))[:count]:
            results[folder].append(o := _measure(path))
            errors = f"{o.error:.0e}", f"{o.violation:.0e}"
            row([*o[:4], *errors, milliseconds(o.seconds), milliseconds(o.piqp)])
    header(
        "Programs from files. The last four columns are over those solved to 1e-6",
        *("Folder", "Programs", "Solved to 1e-6", "Called solved, less accurate", "Not solved"),
        *("Median passes", "fbdev, ms", "PIQP, ms", "PIQP / fbdev"),
    )
    for folder, outcomes in results.items():
        right = [o for o in outcomes if o.is_right]
        loose = [o.name for o in outcomes if o.status == "solved" and not o.is_right]
        failed = [o.name for o in outcomes if o.status != "solved"]
        cells = [folder, len(outcomes), len(right), ", ".join(loose) or 0, ", ".join(failed) or 0]
        if right:
            ours, theirs = (geometric_mean(o[k] for o in right) for k in (-2, -1))
            cells += [median(o.passes for o in right), milliseconds(ours), milliseconds(theirs)]
            cells.append(ratio([theirs / ours]))
        row(cells)


def violation(form: Standard, x: np.ndarray) -> float:
    """The largest breach of a limit, over the largest entry of x or Ax if that exceeds 1."""
    s = np.r_[x, form.A @ x]
    inside = s.clip(np.r_[form.lower, form.low], np.r_[form.upper, form.high])
    return float(np.abs(s - inside).max() / max(np.abs(s).max(), 1))


def _measure(path: Path) -> Outcome:
    problem = read(path)
    form = primal(problem)
    limits = {name: getattr(form, name) for name in ("low", "high", "lower", "upper")}
    form = form._replace(
        **{k: np.where(abs(v) < NO_LIMIT, v, np.copysign(np.inf, v)) for k, v in limits.items()}
    )
    systems = ["sparse_ldlt"] + ["dense_cholesky"] * (len(form.c) <= DENSE)
    runs = {system: with_piqp(form, system) for system in systems}
    optimum = problem.objective(runs["sparse_ldlt"](1, math.inf))

    def errors(x: np.ndarray) -> tuple[float, float]:
        if not np.isfinite(x).all():
            return math.inf, math.inf
        return abs(problem.objective(x) - optimum) / max(abs(optimum), 1), violation(form, x)

    fbdev.solve(problem, max_iterations=1)  # It may have to be loaded, or compiled.
    ours = partial(from_arrays, fbdev.solve, problem)
    solution, seconds = timed(ours, CLOCK)
    calls = {system: partial(run, 0, math.inf) for system, run in runs.items()}
    calls = {system: call for system, call in calls.items() if max(errors(call())) <= ACCURACY}
    calls = calls or {"tighter": partial(runs["sparse_ldlt"], 1, math.inf)}
    times = interleaved(calls | {"fbdev": ours}, {"fbdev": seconds}, CLOCK)
    return Outcome(
        *(path.stem, f"{len(form.c)} × {len(form.low)}", str(solution.status), solution.iterations),
        *(*errors(solution.x), times.pop("fbdev"), min(times.values())),
    )
