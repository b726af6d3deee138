"""The lasso and the support vector machine beside scikit-learn, at matched accuracy."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso, LassoLars
from sklearn.svm import LinearSVC

import fbdev
from benchmarks.mandate_report import ratio
from benchmarks.programs.field import error
from benchmarks.programs.forms import dual
from benchmarks.programs.instances import CLOCK, SIZES, from_arrays, instances
from benchmarks.programs.peers import with_piqp
from benchmarks.timing import header, interleaved, milliseconds, row, timed

ERRORS = 1e-3, 1e-6
TOLERANCES = 10.0 ** -np.arange(1, 12)
Fit = Callable[[float], np.ndarray]  # from a tolerance to the coefficients


def lassos(problem: fbdev.Program) -> dict[str, Fit]:
    fit, penalty = problem.terms
    X, y = np.asfortranarray(fit.A), fit.centre
    settings = {"alpha": penalty.weight / len(y), "fit_intercept": False, "max_iter": 100_000}
    return {
        "`Lasso`": lambda tol: Lasso(tol=tol, **settings).fit(X, y, check_input=False).coef_,
        "`LassoLars`": lambda _: LassoLars(fit_path=False, **settings).fit(X, y).coef_.ravel(),
    }


def machines(problem: fbdev.Program) -> dict[str, Fit]:
    """The program's rows are observations times labels, so any labels give the same one."""
    hinge = problem.terms[1]
    labels = (-1.0) ** np.arange(len(hinge.A))
    X, settings = labels[:, None] * hinge.A, {"fit_intercept": False, "max_iter": 1_000_000}
    machine = partial(LinearSVC, loss="hinge", C=hinge.below, random_state=0, **settings)
    return {"`LinearSVC`": lambda tol: machine(tol=tol).fit(X, labels).coef_.ravel()}


def main(count: int = 4) -> None:
    header(
        "Beside scikit-learn: milliseconds to a relative error",
        *("Family", "Size", "Error", "fbdev", "scikit-learn", "Its faster estimator / fbdev"),
    )
    with (
        sklearn.config_context(assume_finite=True, skip_parameter_validation=True),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        for kind, estimators in {"lasso": lassos, "svm": machines}.items():
            for size in SIZES:
                times = [_measure(p, estimators(p)) for p in instances(kind, size, count)]
                for goal, each in zip(ERRORS, zip(*times, strict=True), strict=True):
                    means = {name: geometric_mean(t[name] for t in each) for name in each[0]}
                    ours = means.pop("fbdev")
                    theirs = ", ".join(f"{name} {_cell(t)}" for name, t in means.items())
                    lead = ratio([min(means.values()) / ours])
                    row([kind, size, f"{goal:.0e}", _cell(ours), theirs, lead])


def _measure(problem: fbdev.Program, fits: dict[str, Fit]) -> list[dict[str, float]]:
    """For each of `ERRORS`, each solver's time at the loosest tolerance that reaches it."""
    exact = with_piqp(dual(problem, gram=False))(3, math.inf)
    fits = fits | {"fbdev": lambda tol: from_arrays(partial(fbdev.solve, tol=tol), problem).x}
    fbdev.solve(problem)  # It may have to be loaded, or compiled.
    ladders, results = {name: list(TOLERANCES) for name in fits}, []
    for goal in ERRORS:
        calls, earlier = {}, {}
        for name, ladder in ladders.items():
            while ladder and name not in calls:
                x, seconds = timed(call := partial(fits[name], ladder[0]), CLOCK)
                if error(x, exact) <= goal:
                    calls[name], earlier[name] = call, seconds
                else:
                    del ladder[0]
        results.append(dict.fromkeys(fits, math.inf) | interleaved(calls, earlier, CLOCK))
    return results


def _cell(seconds: float) -> str:
    return milliseconds(seconds) if seconds < math.inf else "not reached"
