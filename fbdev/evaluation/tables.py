"""A comparison as text and as JSON."""

import math
from dataclasses import asdict
from typing import Any

from fbdev.evaluation.comparison import Comparison, Result
from fbdev.policies import Anderson, Momentum
from fbdev.solver import Solver


def as_text(comparison: Comparison) -> str:
    """The paper's table, one block for each network."""
    trial, lines = comparison.trial, []
    lines.append(
        f"Iterations to {trial.tol:g}: mean ± standard deviation, failures (counted as "
        f"{trial.max_iterations}), and time for each instance."
    )
    for name, methods in comparison.results.items():
        cases = next(iter(methods.values()))
        lines += ["", name, " " * 18 + "".join(f"{c:>17}{'failed':>8}{'ms':>9}" for c in cases)]
        for method, results in methods.items():
            lines.append(f"  {method:<16}" + "".join(map(_cells, results.values())))
    return "\n".join(lines)


def as_json(comparison: Comparison) -> dict[str, Any]:
    results = {
        name: {
            method: {case: _record(result) for case, result in cases.items()}
            for method, cases in methods.items()
        }
        for name, methods in comparison.results.items()
    }
    return {**asdict(comparison.trial), "results": results}


def _cells(result: Result) -> str:
    counts, failures = result.curves.counts, result.curves.failed.sum()
    return f"{counts.mean():>9.2f} ±{counts.std():>6.1f}{failures:>8}{1e3 * result.seconds:>9.3f}"


def _record(result: Result) -> dict[str, Any]:
    counts = result.curves.counts
    return {
        "mean": counts.mean(),
        "std": counts.std(),
        "failures": int(result.curves.failed.sum()),
        "seconds": result.seconds,
        "settings": _settings(result.solver),
        "iterations": counts.tolist(),
    }


def _settings(solver: Solver) -> dict[str, Any]:
    settings = {name: getattr(solver, name) for name in ("gamma", "scale", "relative", "safeguard")}
    settings["theta"] = None if solver.theta == math.inf else solver.theta  # JSON has no infinity
    if isinstance(solver.policy, Anderson | Momentum):
        settings |= asdict(solver.policy)
    return settings
