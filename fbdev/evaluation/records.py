"""All that was measured of one method on one case, as plain numbers and lists."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from fbdev.evaluation.bands import Band, by_iteration, by_time
from fbdev.evaluation.comparison import Result, Trial
from fbdev.evaluation.curves import Method
from fbdev.method.newton import Newton
from fbdev.method.policies import Anderson, Momentum
from fbdev.solver import Solver


def record(result: Result, trial: Trial) -> dict[str, Any]:
    counts, floor = result.curves.counts, trial.levels[-1] / 10
    return {
        "mean": counts.mean(),
        "std": counts.std(),
        "failures": int(result.curves.failed.sum()),
        "seconds": result.seconds,
        "settings": _settings(result.solver),
        "iterations": counts.tolist(),
        "tolerances": [
            {
                "tol": tol,
                "iterations": result.at(tol).counts.tolist(),
                "seconds": _rounded(result.seconds_to(tol)),
                "failed": result.at(tol).failed.tolist(),
            }
            for tol in trial.levels
        ],
        "curves": {
            "quantity": result.curves.quantity,
            "by_iteration": _columns("iteration", by_iteration(result.curves.errors, floor)),
            "by_time": _columns("seconds", by_time([result], floor)),
        },
    }


def _columns(axis: str, band: Band) -> dict[str, list[float]]:
    return dict(zip((axis, "low", "median", "high"), map(_rounded, band), strict=True))


def _rounded(values: np.ndarray) -> list[float]:
    return values.tolist() if values.dtype.kind == "i" else [float(f"{v:.5g}") for v in values]


def _settings(solver: Method) -> dict[str, Any]:
    if not isinstance(solver, Solver):
        return {}
    settings = {name: getattr(solver, name) for name in ("scale", "relative", "safeguard")}
    settings["gamma"] = None if callable(solver.gamma) else np.asarray(solver.gamma).tolist()
    settings["theta"] = None if solver.theta == math.inf else solver.theta  # JSON has no infinity
    if isinstance(solver.policy, Anderson | Momentum | Newton):
        settings |= asdict(solver.policy)
    return settings
