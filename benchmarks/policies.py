"""`fbdev.solve` beside the other splittings, on generated markets, from arrays to result."""

from dataclasses import replace
from functools import partial
from statistics import mean

import fbdev
from benchmarks import workloads
from benchmarks.timing import header, interleaved_means, milliseconds, row
from benchmarks.workloads import Arrays
from fbdev.portfolio.default import ANDERSON
from fbdev.portfolio.family import Rebalancing


def main() -> None:
    candidates = {
        "fbdev.solve": fbdev.load("portfolio"),
        "Plain": replace(ANDERSON, policy=None),
        "Anderson": ANDERSON,
        "market": fbdev.load("market"),
        "fast-agfb": fbdev.load("fast-agfb"),
    }
    header("Milliseconds for each instance (iterations)", "Workload", "Assets", *candidates)
    for assets in (53, 431, 1000):
        market = Rebalancing("market", None, assets, max(200, assets + 100), **workloads.MARKET)
        for name, family in (("Market", market), ("Paper", Rebalancing(assets=assets))):
            problems = workloads.unbatched(family, 5)
            row([name, assets, *_cells(candidates, problems)])


def _cells(solvers: dict[str, fbdev.Solver], problems: list[Arrays]) -> list[str]:
    def solve(name: str, problem: Arrays) -> fbdev.Solution:
        return solvers[name].solve(fbdev.Portfolio(*problem), max_iterations=1000)

    seconds = interleaved_means(
        {name: partial(solve, name, p) for name in solvers} for p in problems
    )
    iterations = {name: mean(solve(name, p).iterations for p in problems) for name in solvers}
    return [f"{milliseconds(seconds[name])} ({iterations[name]:.0f})" for name in solvers]
