"""GMRES on a batch of systems, each with a Krylov space of its own.

SciPy's would take them as one system, in which a singular instance spoils all the others.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

Product = Callable[[np.ndarray], np.ndarray]  # from (B, N) to (B, N), row by row
RESTART, CYCLES = 200, 20


def solve(product: Product, b: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """x with ‖product(x) − b‖ ≤ tol·‖b‖ in each row, and the rows in which that failed."""
    size = norm(b, axis=1, keepdims=True).clip(1e-300)
    x, r, going = np.zeros_like(b), b / size, norm(b, axis=1) > 0
    for _ in range(CYCLES):
        if not going.any():
            break
        step = _cycle(product, r * going[:, None], tol)
        left = r - product(step)
        going &= norm(left, axis=1) < 0.999 * norm(r, axis=1)
        x[going], r[going] = (x + step)[going], left[going]
        going &= norm(r, axis=1) > tol
    x[np.isnan(b).any(1)] = np.nan
    return size * x, np.flatnonzero(norm(r, axis=1) > tol)


def _cycle(product: Product, r: np.ndarray, tol: float) -> np.ndarray:
    """Arnoldi's process. A row that is done gets basis vectors of zero from then on."""
    (batch, dim), r = r.shape, np.nan_to_num(r)
    most, first = min(RESTART, dim), norm(r, axis=1)
    basis, H = np.empty((most + 1, batch, dim)), np.zeros((most, most + 1, batch))
    null = np.zeros((most + 1, batch))  # orthogonal to H's columns: the residual is first/‖null‖
    basis[0], null[0] = r / first.clip(1e-300)[:, None], 1
    for k in range(most):
        w, known = np.nan_to_num(product(basis[k])), basis[: k + 1].swapaxes(0, 1)
        whole = norm(w, axis=1)
        for _ in range(2):  # Once is not enough to stay orthogonal.
            shares = (known @ w[..., None])[..., 0]
            w = w - (shares[:, None] @ known)[:, 0]
            H[k, : k + 1] += shares.T
        H[k, k + 1] = length = norm(w, axis=1)
        going = length > 1e-13 * whole
        null[k + 1] = -(null * H[k]).sum(0) / np.where(going, length, np.inf)
        going &= first > tol / 2 * norm(null, axis=0)
        basis[k + 1] = w / np.where(going, length, np.inf)[:, None]
        if not going.any():
            break
    weights = first[:, None] * np.linalg.pinv(H[: k + 1, : k + 2].T, 1e-13)[..., 0]
    return (weights[:, None] @ known)[:, 0]
