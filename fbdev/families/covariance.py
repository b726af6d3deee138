"""Sparse inverse covariance selection, the graphical lasso, on generated samples.

    minimise −log det X + ⟨S, X⟩ + weight·Σ|Xᵢⱼ| over i ≠ j

S is a sample correlation matrix, and a point is X, row by row. The log-determinant's gradient is
not Lipschitz, so both terms are resolvents.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fbdev.families import Cases, Instances, Split
from fbdev.families.sparse import solved, timed_singly, values_and_signs
from fbdev.operators import L1, LogDet
from fbdev.support.checks import require
from fbdev.unrolled.inclusion import Inclusion


@dataclass(frozen=True)
class CovarianceSelection:
    """`samples` draws of `variables` Gaussians, each tied to `neighbours` others on average."""

    variables: int = 30
    samples: int = 60
    neighbours: float = 3.0
    weight: float = 0.1

    def __post_init__(self) -> None:
        require("data.variables", self.variables, int, 2, 1000)
        require("data.samples", self.samples, int, 3, 100_000)
        require("data.neighbours", self.neighbours, float, 0, self.variables - 1)
        require("data.weight", self.weight, float, 1e-3, 1)

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        return solved(self.problem(self.observe(size, rng)))

    def cases(self, size: int, rng: np.random.Generator, split: Split) -> Cases:
        return timed_singly(self, size, rng, split)

    def observe(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Sample correlation matrices S, (size, variables, variables)."""
        n = self.variables

        def correlation() -> np.ndarray:
            tied = rng.random((n, n)) < self.neighbours / (n - 1)
            ties = np.triu(tied * rng.uniform(0.5, 1, (n, n)) * rng.choice([-1, 1], (n, n)), 1)
            values, basis = np.linalg.eigh(ties + ties.T)
            precisions = values - values[0] + 0.2  # A shift of the diagonal keeps the zeros.
            draws = rng.standard_normal((self.samples, n)) / np.sqrt(precisions) @ basis.T
            return np.corrcoef(draws.T)

        return np.stack([correlation() for _ in range(size)])

    def problem(self, covariances: np.ndarray | Tensor) -> Inclusion:
        """The inclusion for a batch of matrices S, (B, variables, variables)."""
        S, n = torch.as_tensor(covariances, dtype=torch.float64), self.variables
        off_diagonal = 1 - torch.eye(n, dtype=S.dtype, device=S.device).flatten()
        return Inclusion(
            [LogDet(n, S), L1(self.weight * off_diagonal)],
            dim=n * n,
            batch=len(S),
            curvature=1.0,  # that of −log det at the identity
            hints=values_and_signs,
            device=S.device,
        )
