"""SFB+ (Åkerman et al.): the causal C and Q that minimise ‖diag(√Lⱼ)(Cᵀ − Q)‖₂."""

from functools import lru_cache

import numpy as np

from fbdev.method.schemes import Wiring
from fbdev.wirings import named


def best_wiring(n: int, lipschitz: np.ndarray) -> Wiring:
    """Only ratios matter, and any causal pair is valid, so nearby problems share one search."""
    largest = lipschitz.max(initial=0.0) or 1.0
    return _search(n, tuple(np.round(lipschitz / largest, 3).tolist()))


@lru_cache(maxsize=2048)
def _search(n: int, ratios: tuple[float, ...]) -> Wiring:
    start = named("sfb+", n, len(ratios))
    if not any(ratios):
        return start
    reads = start.Q != 0
    roots = np.sqrt(ratios)[:, None]

    def difference(free: np.ndarray) -> np.ndarray:
        return start.C.T - start.Q + keep_sums(free.reshape(reads.shape))

    def keep_sums(change: np.ndarray) -> np.ndarray:
        for part in (reads, ~reads):
            change = change - part * change.mean(1, where=part, keepdims=True)
        return change

    def norm_and_gradient(free: np.ndarray) -> tuple[float, np.ndarray]:
        left, values, right = np.linalg.svd(roots * difference(free))
        return values[0], keep_sums(roots * np.outer(left[:, 0], right[0])).ravel()

    # The norm is at least that of any row, and a row is shortest when it is spread evenly.
    # The minimiser is rarely unique, so the sparse start stands whenever it attains this bound.
    bound = np.sqrt(ratios * (1 / reads.sum(1) + 1 / (~reads).sum(1))).max()
    if norm_and_gradient(np.zeros(reads.size))[0] <= bound * (1 + 1e-12):
        return start

    from scipy.optimize import minimize

    # BFGS stalls where singular values tie, as they can at the start and near the optimum, so
    # each round begins just beside the last point.
    free, beside = np.zeros(reads.size), np.sin(np.arange(reads.size) + 1.0)
    for distance in (1e-2, 1e-4, 1e-6):
        free = minimize(norm_and_gradient, free + distance * beside, jac=True, tol=1e-10).x
    D = difference(free)
    return Wiring(start.M, np.where(reads, 0, D).T, np.where(reads, -D, 0))
