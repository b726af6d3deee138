"""Risk models: factors that stand in for a covariance matrix, and the repair of a matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fbdev.errors import InputError
from fbdev.method.schemes import Array
from fbdev.portfolio.model.labels import align, is_labelled, numbers


@dataclass(frozen=True, eq=False)
class FactorModel:
    """Λ = loadings · factor_covariance · loadingsᵀ + diag(specific_variance).

    `loadings` is (assets, factors). Without `factor_covariance`, the factors are uncorrelated
    and have variance 1. One model serves a whole batch.
    """

    loadings: Array
    specific_variance: Array
    factor_covariance: Array = None

    def ordered_factor_covariance(self) -> Any:
        """`factor_covariance` in the order of the loadings' columns."""
        matrix = self.factor_covariance
        if is_labelled(matrix) and is_labelled(self.loadings):
            for axis in (0, 1):
                matrix = align("factor_covariance", matrix, self.loadings.columns, axis)
        return matrix

    def root(self) -> np.ndarray:
        """F, (factors, assets), with Λ = FᵀF + diag(specific_variance)."""
        loadings = numbers("loadings", self.loadings)
        if loadings.ndim != 2 or not loadings.size:
            raise InputError(f"loadings must be (assets, factors), not {loadings.shape}.")
        if not np.isfinite(loadings).all():
            raise InputError("loadings holds NaN or infinite values.")
        if self.factor_covariance is None:
            return np.array(loadings.T, order="C")
        matrix = numbers("factor_covariance", self.ordered_factor_covariance())
        factors = loadings.shape[1]
        if matrix.shape != (factors, factors) or not np.isfinite(matrix).all():
            raise InputError(f"factor_covariance must be a finite {factors} x {factors} matrix.")
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        noise = 1e-6 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > noise or values[0] < -noise:
            raise InputError("factor_covariance must be symmetric and positive semidefinite.")
        return np.ascontiguousarray((vectors * np.sqrt(values.clip(0))).T @ loadings.T)


def nearest_covariance(matrix: Array) -> Any:
    """The nearest positive semidefinite matrix: negative eigenvalues become 0. Labels are kept."""
    if is_labelled(matrix):
        matrix = align("covariance", matrix, matrix.index, 1)
    entries = numbers("covariance", matrix)
    if entries.ndim != 2 or len(entries) != entries.shape[1] or not np.isfinite(entries).all():
        raise InputError("covariance must be a square matrix of finite numbers.")
    values, vectors = np.linalg.eigh((entries + entries.T) / 2)
    root = vectors * np.sqrt(values.clip(0))
    nearest = root @ root.T
    return type(matrix)(nearest, matrix.index, matrix.index) if is_labelled(matrix) else nearest
