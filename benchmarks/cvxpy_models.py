"""A whole repeated `model.solve` in CVXPY, with fbdev, OSQP and Clarabel, on generated data."""

import statistics
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import header, milliseconds, row, timed
from fbdev.cvxpy import FBDEV
from fbdev.families.programs.draws import Draw

SOLVES = 7
Model = tuple[cp.Problem, Callable[[], None]]  # with what gives its parameters new values


def lasso(d: Draw) -> Model:
    """300 observations of 600 features. Each solve has new observations, and its own weight."""
    X, x = d.features(300, 600, correlation=0.3), cp.Variable(600)
    y, weight = cp.Parameter(300), cp.Parameter(nonneg=True)

    def change() -> None:
        y.value = X @ d.few(600, 0.1) + 0.1 * d.normal(300)
        weight.value = 0.05 * np.abs(X.T @ y.value).max()

    return cp.Problem(cp.Minimize(cp.sum_squares(X @ x - y) / 2 + weight * cp.norm1(x))), change


def svm(d: Draw, new_labels: bool = False) -> Model:
    """900 observations of 150 features. Each solve has a new weight."""
    X, x, weight = d.features(900, 150), cp.Variable(150), cp.Parameter(nonneg=True)

    def draw_labels() -> np.ndarray:
        return np.sign(X @ d.normal(150) / np.sqrt(150) + 0.5 * d.normal(900))

    labels = cp.Parameter(900) if new_labels else draw_labels()
    hinge = cp.sum(cp.pos(1 - cp.multiply(labels, X @ x)))

    def change() -> None:
        weight.value = 3 ** d.rng.uniform(-1, 1) / 0.3
        if new_labels:
            labels.value = draw_labels()

    return cp.Problem(cp.Minimize(weight * cp.sum_squares(x) / 2 + hinge)), change


def huber(d: Draw) -> Model:
    """900 observations of 150 features. Each solve has new observations."""
    X, x, y = d.features(900, 150), cp.Variable(150), cp.Parameter(900)

    def change() -> None:
        y.value = X @ d.normal(150) + 0.5 * d.heavy(900)

    return cp.Problem(cp.Minimize(cp.sum(cp.huber(X @ x - y, 0.2)))), change


MODELS: dict[str, Callable[[Draw], Model]] = {
    "Lasso, new y and weight": lasso,
    "SVM, new weight": svm,
    "SVM, new labels and weight": lambda d: svm(d, new_labels=True),
    "Huber, new y": huber,
}


def compare(build: Callable[[Draw], Model]) -> list[str]:
    """Each solver has its own copy of the model and its default settings, and they take turns."""
    solvers = FBDEV(), cp.OSQP, cp.CLARABEL
    models = [build(Draw(np.random.default_rng(0), np.random.default_rng(0))) for _ in solvers]
    seconds, values = np.empty((2, 1 + SOLVES, len(solvers)))
    shares = []
    for k in range(1 + SOLVES):
        for s, (solver, (model, change)) in enumerate(zip(solvers, models, strict=True)):
            change()
            values[k, s], seconds[k, s] = timed(lambda m=model, s=solver: m.solve(solver=s))
        stats = models[0][0].solver_stats
        shares.append((stats.setup_time, stats.solve_time))
    ours, *peers = medians = np.median(seconds[1:], 0)  # The first solve compiles the model.
    parts = [statistics.median(each) for each in zip(*shares[1:], strict=True)]
    difference = np.abs(values[:, 0] / values[:, 2] - 1).max()
    return [
        *map(milliseconds, (*parts, *medians)),
        f"{min(peers) / ours:.1f}×",
        f"{difference:.0e}",
    ]


def main() -> None:
    header(
        "A repeated `model.solve` in CVXPY: median milliseconds",
        *("Model", "Folding", "Passes", "fbdev in all", "OSQP", "Clarabel"),
        *("Gain on the faster", "Value beside Clarabel's"),
    )
    with threadpool_limits(1):
        for name, build in MODELS.items():
            row([name, *compare(build)])


if __name__ == "__main__":
    main()
