"""A daily backtest of sp431, beside the same loop on each conic solver."""

import time
from statistics import mean
from typing import Any

import fbdev
from benchmarks import peers, workloads
from benchmarks.timing import header, row
from fbdev.portfolio.backtest import backtest
from fbdev.portfolio.history import History
from fbdev.portfolio.model.terms import HOLDINGS, RETURNS
from fbdev.portfolio.strategy import Strategy

SAMPLE_EVERY = 200  # days


def main() -> None:
    history, days, sample = History.from_frames(workloads.history("sp431")), [], []

    def solve(problem: fbdev.Portfolio, warm_start: Any) -> fbdev.Solution:
        if len(days) % SAMPLE_EVERY == SAMPLE_EVERY // 2:
            risk, rows = problem.data.risk[0], problem.data.assets[0]
            sample.append(workloads.Arrays(risk, rows[RETURNS], rows[HOLDINGS], **workloads.MARKET))
        days.append(None)
        return fbdev.solve(problem, warm_start=warm_start)

    fbdev.solve(fbdev.Portfolio(*workloads.market("etf53")[0]))
    start = time.perf_counter()
    result = backtest(history, Strategy(), solve)
    seconds = time.perf_counter() - start
    loop = seconds - result.solves["seconds"].sum()

    title = f"Seconds for {len(days):,} daily solves ({len(result.failures)} failed)"
    header(title, "Solver", "Whole backtest", "Ratio")
    row(["fbdev", f"{seconds:.1f}, of which {loop:.1f} outside the solves", ""])
    for solver in peers.CONIC:
        estimate = loop + len(days) * mean(peers.conic(day, solver)[1] for day in sample)
        row(
            [
                "SCS" if solver == "SCS" else solver.title(),
                f"{estimate:.0f}, from {len(sample)} days",
                f"{estimate / seconds:.0f}×",
            ]
        )
