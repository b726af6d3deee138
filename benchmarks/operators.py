"""General problems: times beside scikit-learn's, a shared matrix, and a million unknowns."""

import statistics
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import scipy.sparse
import torch
from sklearn import linear_model
from sklearn.covariance import graphical_lasso
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

import fbdev
from benchmarks.timing import header, median_seconds, milliseconds, peak_bytes, row
from fbdev.families import generator
from fbdev.families.covariance import CovarianceSelection
from fbdev.families.lasso import Lasso
from fbdev.operators import L1, LeastSquares, LinearMap

ERROR, INSTANCES = 1e-6, 5
PLAIN = fbdev.Solver("douglas-rachford", relative=True)
ANDERSON = fbdev.Solver("douglas-rachford", relative=True, policy=fbdev.Anderson())


def main() -> None:
    torch.set_num_threads(1)
    with threadpool_limits(1), warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Each answer's error is measured.
        scikit_learn()
        shared_matrix()
    sparse_scaling()


def scikit_learn() -> None:
    header(
        f"Time to an error of {ERROR:g} in ms, the median of {INSTANCES} generated problems",
        *("Problem", "scikit-learn", "Douglas–Rachford", "With Anderson", "Largest difference"),
    )
    lasso, selection = Lasso(), CovarianceSelection()
    columns = np.asfortranarray(lasso.matrix)  # the order that coordinate descent wants

    def descent(b: np.ndarray, tol: float) -> np.ndarray:
        alpha = lasso.weight * np.abs(b @ columns).max() / lasso.rows
        model = linear_model.Lasso(alpha, fit_intercept=False, copy_X=False, tol=tol)
        return model.set_params(max_iter=100_000).fit(columns, b, check_input=False).coef_

    def graphical(S: np.ndarray, tol: float) -> np.ndarray:
        return graphical_lasso(S, selection.weight, tol=tol, enet_tol=tol, max_iter=1000)[1].ravel()

    def ours(solver: fbdev.Solver, family, data: np.ndarray, tol: float) -> np.ndarray:
        return solver.solve(family.problem(data[None]), tol).x[0].numpy()

    for name, family, peer in (
        ("Lasso, 500 × 1,000", lasso, descent),
        ("Covariance selection, 30 variables", selection, graphical),
    ):
        methods = [peer, partial(ours, PLAIN, family), partial(ours, ANDERSON, family)]
        times, differences = [], []
        for data in family.observe(INSTANCES, generator(0, "test")):
            exact = peer(data, 1e-13)
            differences.append(np.abs(ours(ANDERSON, family, data, 1e-11) - exact).max())
            times.append([_seconds_to(partial(method, data), exact) for method in methods])
        medians = [statistics.median(column) for column in zip(*times, strict=True)]
        cells = [f"{milliseconds(each)} ({each / medians[0]:.2f}×)" for each in medians]
        row([name, *cells, f"{max(differences):.0e}"])


def _seconds_to(solve, exact: np.ndarray) -> float:
    """Tolerances mean different things, so each solver gets its loosest one that is enough."""
    for tol in 10 ** -np.arange(3, 13.5, 0.5):
        if np.linalg.norm(solve(tol) - exact) < ERROR:
            return median_seconds(partial(solve, tol), 0.2)
    return np.inf


def shared_matrix() -> None:
    header("Building a LeastSquares on a 500 × 1,000 matrix", "The matrix", "ms", "Ratio")
    A, b = Lasso().matrix.copy(), np.ones(500)

    def anew() -> None:
        A[0, 0] += 1e-3
        LeastSquares(A, b)

    times = {
        "A new array": median_seconds(anew),
        "The same array again": median_seconds(partial(LeastSquares, A, b)),
        "A shared LinearMap": median_seconds(partial(LeastSquares, LinearMap(A), b)),
    }
    for name, seconds in times.items():
        row([name, milliseconds(seconds), f"{seconds / times['A new array']:.2g}×"])


def sparse_scaling() -> None:
    header(
        "A generated sparse lasso with Anderson, 5 entries in each column",
        *("Unknowns", "Iterations", "Build (s)", "Solve (s)", "Optimality", "Peak MB"),
        "Bytes per unknown",
    )
    for n in (250_000, 500_000, 1_000_000):
        # A process's peak memory never falls, so each size gets a new process.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(pool.submit(_sparse_lasso, n).result())


def _sparse_lasso(n: int) -> list[object]:
    torch.set_num_threads(1)
    solver = fbdev.Solver("forward-backward", 0.7, 0.5, policy=fbdev.Anderson())

    def problem(n: int) -> tuple[scipy.sparse.csc_array, np.ndarray]:
        rng = np.random.default_rng(0)
        entries = rng.choice([-1, 1], 5 * n) / 5**0.5, rng.integers(n, size=5 * n)
        A = scipy.sparse.csc_array((*entries, np.arange(0, 5 * n + 1, 5)), shape=(n, n))
        return A, A @ (rng.standard_normal(n) * (rng.random(n) < 0.05))

    solver.solve(fbdev.Inclusion([L1(0.1)], [LeastSquares(*problem(100))], dim=100))  # loads code
    before, (A, b) = peak_bytes(), problem(n)
    start = time.perf_counter()
    lasso = fbdev.Inclusion([L1(0.1)], [LeastSquares(A, b)], dim=n)
    built = time.perf_counter()
    solution = solver.solve(lasso, 1e-6)
    end, peak = time.perf_counter(), peak_bytes() - before
    if not solution.converged:
        raise RuntimeError(solution.message)
    x = solution.x.numpy()
    slope = A.T @ (b - A @ x)
    violation = np.abs(slope - np.where(x, 0.1 * np.sign(x), slope.clip(-0.1, 0.1))).max()
    figures = f"{built - start:.1f} {end - built:.1f} {violation:.0e} {peak / 1e6:.0f}".split()
    return [f"{n:,}", solution.iterations, *figures, f"{peak / n:.0f}"]


if __name__ == "__main__":
    main()
