"""fbdev beside the conic solvers and FISTA, from arrays to result."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from statistics import median
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import fbdev
from benchmarks import peers, workloads
from benchmarks.timing import header, median_seconds, milliseconds, row
from benchmarks.workloads import Arrays

TOLERANCES = [10.0**-power for power in range(3, 15)]


class Score(NamedTuple):
    """Medians over a workload's instances. The error is ‖x − x*‖."""

    seconds: float
    error: float

    def __str__(self) -> str:
        return (
            f"{milliseconds(self.seconds)} ({self.error:.0e})"
            if self.seconds < np.inf
            else "failed"
        )


def main() -> None:
    header(
        "Milliseconds for each instance (error)",
        *("Workload", "Clarabel", "SCS", "Moreau", "FISTA", "fbdev", "fbdev, default tol"),
        *("Conic / fbdev", "FISTA / fbdev"),
    )
    cases = workloads.paper(5)
    conic = _compare("Paper's cases, 53 assets", cases)
    _compare_batch(conic)
    _compare("Market, etf53", workloads.market("etf53"))
    _compare("Market, sp431", workloads.market("sp431"))
    _compare("Generated, 2,000 dense", workloads.dense(2000))
    _compare("Generated, 5,000 by 50 factors", workloads.factor(5000))
    _compare_network(cases)


def _compare(name: str, problems: list[Arrays]) -> list[Score]:
    exact = [peers.fista(problem, 1e-15) for problem in problems]
    conic = [_conic(problems, exact, solver) for solver in peers.CONIC]
    goal = max(min(conic).error, 1e-8)
    fista, ours = (_at_error(solve, problems, exact, goal) for solve in (peers.fista, _solve))
    default = _timed(_solve, problems, exact, 1e-8)
    row([name, *conic, fista, ours, default, _lead(min(conic), ours), _lead(fista, ours)])
    return conic


def _compare_batch(conic: list[Score]) -> None:
    """Each instance brings its own covariance. The peers' times are those of the row above."""
    problems = workloads.paper(500)
    batch = Arrays(*map(np.stack, list(zip(*problems, strict=True))[:3]), *problems[0][3:])
    exact = np.stack([peers.fista(problem, 1e-15) for problem in problems])
    ours = _at_error(_solve, [batch], [exact], max(min(conic).error, 1e-8))
    default = _timed(_solve, [batch], [exact], 1e-8)
    ours, default = (Score(score.seconds / len(problems), score.error) for score in (ours, default))
    row(["A batch of 1,000 of them", *conic, "", ours, default, _lead(min(conic), ours), ""])


def _compare_network(problems: list[Arrays]) -> None:
    network, exact = fbdev.load("fast-agfb"), [peers.fista(p, 1e-15) for p in problems]
    clarabel = _conic(problems, exact, "CLARABEL")
    ours = _timed(lambda p, tol: network.solve(fbdev.Portfolio(*p), tol).x, problems, exact, 1e-8)
    header("A network on the paper's cases", "Clarabel", "fast-agfb", "Ratio")
    row([clarabel, ours, _lead(clarabel, ours)])


def _lead(peer: Score, ours: Score) -> str:
    return f"**{peer.seconds / ours.seconds:.0f}×**"


def _solve(problem: Arrays, tol: float) -> np.ndarray:
    return fbdev.solve(fbdev.Portfolio(*problem), tol).x


def _conic(problems: list[Arrays], exact: list[np.ndarray], solver: str) -> Score:
    """An instance on which a peer fails is left out of its medians."""
    times, errors = [], []
    for problem, best in zip(problems, exact, strict=True):
        with suppress(cp.SolverError):
            x, seconds = peers.conic(problem, solver)
            repeats = [peers.conic(problem, solver)[1] for _ in range(2 if seconds < 3 else 0)]
            if x is not None:
                times.append(median([seconds, *repeats]))
                errors.append(_error(x, best))
    return Score(median(times or [np.inf]), median(errors or [np.inf]))


Solve = Callable[[Arrays, float], np.ndarray]


def _at_error(solve: Solve, problems: list[Arrays], exact: list[np.ndarray], goal: float) -> Score:
    """At the loosest power of ten for which every instance's error is at most `goal`."""
    pairs = list(zip(problems, exact, strict=True))
    tol = next(t for t in TOLERANCES if all(_error(solve(p, t), x) <= goal for p, x in pairs))
    return _timed(solve, problems, exact, tol)


def _timed(solve: Solve, problems: list[Arrays], exact: list[np.ndarray], tol: float) -> Score:
    times = [median_seconds(partial(solve, p, tol), 0.5 / len(problems)) for p in problems]
    errors = [_error(solve(p, tol), x) for p, x in zip(problems, exact, strict=True)]
    return Score(median(times), median(errors))


def _error(x: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(x - exact, axis=-1).max())
