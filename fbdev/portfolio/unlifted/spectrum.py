"""A bound on the largest eigenvalue of a portfolio's covariance."""

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.terms import SPECIFIC
from fbdev.portfolio.unlifted.kernels.spectrum import bound_eigenvalues


def largest_eigenvalues(data: Data) -> np.ndarray:
    """Upper bounds on λmax(Λ), as the theorem needs them: (B,), or (1,) if Λ is shared."""
    matrices = data.risk @ data.risk.mT if data.factored else data.risk
    bounds = np.empty(len(matrices))
    over_batch(bound_eigenvalues, len(matrices), matrices.shape[1], matrices, bounds)
    if np.count_nonzero(unsure := np.isnan(bounds)):
        bounds[unsure] = np.linalg.eigvalsh(matrices[unsure])[:, -1].clip(0) * (1 + 1e-13)
    return bounds + data.assets[:, SPECIFIC].max(1) if data.factored else bounds
