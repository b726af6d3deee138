"""An upper bound on the largest eigenvalue, which a forward step on the risk needs."""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas
from fbdev.compiled.jit import kernel
from fbdev.portfolio.model.kernels.data import clip


@kernel
def bound_eigenvalues(first: int, last: int, matrices: NDArray, bounds: NDArray) -> None:
    """A tight upper bound on each λmax, or NaN if no eigenvalue clearly dominates.

    Power iteration approaches λmax from below. With the Rayleigh quotient ρ, the residual e and
    β = √(‖Λ‖²_F − ρ²) ≥ λ₂, the Kato–Temple inequality gives λmax ≤ ρ + e²/(ρ − β) once ρ > β.
    """
    dim = matrices.shape[1]
    x, image = np.empty(dim), np.empty(dim)
    for b in range(first, last):
        A, frobenius = matrices[b], 0.0
        for i in range(dim):
            frobenius += 2 * blas.dot(A[i, i:], A[i, i:]) - A[i, i] ** 2
            image[i] = np.sqrt(clip(A[i, i], 0.0, np.inf))
        bounds[b] = np.nan
        for _ in range(30):
            blas.put(1 / np.sqrt(blas.dot(image, image)), image, x)
            blas.symmetric_product(A, x, image)
            rho = blas.dot(x, image)
            blas.put(-rho, x, x)
            blas.add(1.0, image, x)
            error, room = blas.dot(x, x), rho - np.sqrt(max(frobenius - rho**2, 0.0))
            if room > 1e-3 * rho and error < 1e-10 * rho * room:
                bounds[b] = (rho + error / room) * (1 + 1e-13)
                break
