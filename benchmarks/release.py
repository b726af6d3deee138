"""Holds this checkout against another: the same iterates, and the time of a whole solve.

    python benchmarks/release.py FOLDER [--no-times]

Each checkout runs in a process of its own, on its own copy of the workloads, and they take turns.
"""

import argparse
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

SIZES = 53, 431
TURNS, TURN_SECONDS = 15, 0.01
CHECKPOINTS = "paper-agfb", "paper-sfb", "fast-agfb", "market"  # `portfolio` solves the mandates.


class Checkout:
    """A process that imports fbdev from `folder`, and calls this file's functions."""

    def __init__(self, folder: Path) -> None:
        command = [sys.executable, "-P", str(Path(__file__).resolve()), "--serve", str(folder)]
        settings = os.environ | {"PYTHONPATH": str(folder)}
        self.process: Any = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=folder, env=settings
        )

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        pickle.dump((function.__name__, arguments), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)


@cache
def workloads() -> dict[str, list[Callable[..., Any]]]:
    """Whole solves, which build their `Portfolio` too."""
    import fbdev
    from benchmarks.mandates import MANDATES
    from benchmarks.windows import windows
    from benchmarks.workloads import market, paper

    def whole(solve: Any, arrays: Any, terms: Any, **options: Any) -> Any:
        return solve(fbdev.Portfolio(*arrays, **terms), **options)

    found = {}
    for size in SIZES:
        markets = windows(size)
        for name in MANDATES:
            terms = [window.terms(name) for window in markets]
            found[f"{name} {size}"] = [partial(whole, fbdev.solve, (), each) for each in terms]
    for name in CHECKPOINTS:
        problems = market("etf53") + market("sp431") if name == "market" else paper(5)
        found[name] = [partial(whole, fbdev.load(name).solve, each, {}) for each in problems]
    return found


def results() -> dict[str, list[tuple[int, np.ndarray, np.ndarray]]]:
    """Each solve's iterations, answer and trace."""
    solved = {name: [solve(record=True) for solve in each] for name, each in workloads().items()}
    return {name: [(s.iterations, s.x, s.trace.x) for s in each] for name, each in solved.items()}


def seconds(name: str) -> float:
    """The mean processor time of a workload's solves."""
    solves, count = workloads()[name], 0
    for solve in solves:
        solve()
    start = time.process_time()
    while (spent := time.process_time() - start) < TURN_SECONDS:
        for solve in solves:
            solve()
        count += len(solves)
    return spent / count


def compare(other: Path, timed: bool) -> None:
    both = Checkout(other.resolve()), Checkout(Path(__file__).resolve().parent.parent)
    before, after = (checkout.call(results) for checkout in both)
    print(f"{'':22}{'iterations':>14}{'answers':>9}{'traces':>9}{'µs':>17}{'more':>8}{'ratio':>7}")
    for name in before:
        pairs = list(zip(before[name], after[name], strict=True))
        counts = (sum(each[0] for each in side[name]) for side in (before, after))
        answers = max(np.abs(old[1] - new[1]).max() for old, new in pairs)
        traces = max(
            np.abs(old[2] - new[2]).max() if old[0] == new[0] else np.inf for old, new in pairs
        )
        line = f"{name:22}{''.join(f'{n:7}' for n in counts)}{answers:9.0e}{traces:9.0e}"
        if timed:
            turns = [[checkout.call(seconds, name) for checkout in both] for _ in range(TURNS)]
            old, new = 1e6 * np.min(turns, 0)
            line += f"{old:9.0f}{new:8.0f}{new - old:8.0f}{new / old:7.2f}"
        print(line, flush=True)
    for checkout in both:
        checkout.process.communicate()


def serve() -> None:
    while sys.stdin.buffer.peek(1):  # type: ignore[attr-defined]
        name, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(globals()[name](*arguments), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the other checkout")
    parser.add_argument("--no-times", action="store_true", help="compare only the results")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.serve:
        serve()
    else:
        compare(flags.folder, not flags.no_times)
