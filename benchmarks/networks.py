"""Where a network pays for itself in wall time: the paper's regime, on generated markets."""

from functools import partial
from statistics import mean

import fbdev
from benchmarks.timing import header, interleaved_means, milliseconds, row
from fbdev.evaluation.tuning import tune
from fbdev.families import held_out
from fbdev.portfolio.family import Rebalancing
from fbdev.portfolio.model.terms import HOLDINGS, RETURNS


def main() -> None:
    header(
        "Milliseconds for each solve of a built problem (iterations)",
        *("Assets", "Plain aGFB", "Tuned plain", "fast-agfb", "Over plain", "Over tuned"),
        "Over plain, from arrays",
    )
    network, plain = fbdev.load("fast-agfb"), fbdev.Solver()
    for assets in (20, 53, 100, 200, 500, 2000):
        family, count = Rebalancing(assets=assets), 3 if assets > 500 else 10
        tuning = [
            b for batches in held_out(family, count, 0, "validation").values() for b in batches
        ]
        tuned = tune(fbdev.Solver(relative=True), tuning, 1e-8, 1000)
        arrays = [
            (risk, rows[RETURNS], rows[HOLDINGS])
            for batches in held_out(family, count, 0, "test").values()
            for batch in batches
            for risk, rows in zip(batch.problem.data.risk, batch.problem.data.assets, strict=True)
        ]
        solvers = {"plain": plain, "tuned": tuned, "network": network}
        problems, cells = [family.portfolio(*each) for each in arrays], []
        seconds = interleaved_means(
            {name: partial(solver.solve, problem) for name, solver in solvers.items()}
            | {"build": partial(_build, family, each)}
            for problem, each in zip(problems, arrays, strict=True)
        )
        for name, solver in solvers.items():
            iterations = mean(solver.solve(problem).iterations for problem in problems)
            cells.append(f"{milliseconds(seconds[name])} ({iterations:.0f})")
        slow, fair, ours, building = seconds.values()
        ratios = (slow / ours, fair / ours, (slow + building) / (ours + building))
        row([f"{assets:,}", *cells, *(f"{ratio:.1f}×" for ratio in ratios)])


def _build(family: Rebalancing, arrays: tuple) -> None:
    """Validation and the largest eigenvalue, which a problem keeps for all its solves."""
    family.portfolio(*arrays).split("five-operator")
