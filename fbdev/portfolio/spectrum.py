"""Bounds on the extreme eigenvalues of a portfolio's covariance."""

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.portfolio.kernels.data import SPECIFIC, Data
from fbdev.portfolio.kernels.inspection import bound_eigenvalues


def largest_eigenvalues(data: Data) -> np.ndarray:
    """Upper bounds on λmax(Λ), as the theorem needs them: (B,), or (1,) if Λ is shared."""
    matrices = data.risk @ data.risk.mT if data.factored else data.risk
    bounds = np.empty(len(matrices))
    over_batch(bound_eigenvalues, len(matrices), matrices.shape[1], matrices, bounds)
    if np.count_nonzero(unsure := np.isnan(bounds)):
        bounds[unsure] = np.linalg.eigvalsh(matrices[unsure])[:, -1].clip(0) * (1 + 1e-13)
    return bounds + data.assets[:, SPECIFIC].max(1) if data.factored else bounds


def smallest_eigenvalues(data: Data) -> np.ndarray:
    """Lower bounds on λmin of a dense Λ, (B,). Zero where it is singular up to rounding."""
    values = np.linalg.eigvalsh(data.risk)
    bounds = (values[:, 0] - 1e-13 * values[:, -1]).clip(0)
    return bounds * np.ones(len(data.assets))
