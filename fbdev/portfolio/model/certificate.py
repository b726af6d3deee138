"""Where an engine stopped, and from there feasible weights with a duality gap."""

from typing import Any, NamedTuple

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.method.solution import Trace
from fbdev.portfolio.model.kernels import certificate
from fbdev.portfolio.model.kernels.certificate import (
    GAP,
    ITERATE,
    ITERATIONS,
    RESIDUAL,
    VIOLATION,
    WEIGHTS,
)
from fbdev.portfolio.model.kernels.data import Data

FEASIBLE = 1e-12
LOOSE = 1e-3  # A solved instance with a larger gap probably has huge bounds, such as 1e20.


class Outcome(NamedTuple):
    """Each array has a leading batch axis. `kernels.certificate` lays out the first two."""

    vectors: np.ndarray
    figures: np.ndarray
    prices: np.ndarray  # see `kernels.data`
    engine: str = "numba"
    trace: Trace | None = None
    differentiable: Any = None  # the iterate as a tensor that carries its gradient
    unbounded: bool = False

    @classmethod
    def of(cls, x: Any, iterations: Any, residual: Any, *rest: Any) -> "Outcome":
        """One that is still to be certified."""
        vectors, figures = np.empty((len(x), 4, x.shape[1])), np.empty((len(x), 4))
        vectors[:, ITERATE], figures[:, ITERATIONS], figures[:, RESIDUAL] = x, iterations, residual
        return cls(vectors, figures, *rest)

    @property
    def x(self) -> np.ndarray:
        return self.vectors[:, ITERATE]

    @property
    def weights(self) -> np.ndarray:
        return self.vectors[:, WEIGHTS]

    @property
    def iterations(self) -> np.ndarray:
        return self.figures[:, ITERATIONS].astype(np.int64)

    @property
    def residual(self) -> np.ndarray:
        return self.figures[:, RESIDUAL]

    @property
    def violation(self) -> np.ndarray:
        return self.figures[:, VIOLATION]

    @property
    def gap(self) -> np.ndarray:
        return self.figures[:, GAP]


def certify(data: Data, outcome: Outcome, tol: float, modulus: Any = None) -> Outcome:
    """Fill in the rest of the outcome, in place."""
    batch, _, dim = outcome.vectors.shape
    modulus = np.zeros(batch) if modulus is None else modulus
    over_batch(certificate.certify, batch, dim, data, tol, modulus, *outcome[:3])
    return outcome


def sharpen(data: Data, outcome: Outcome, tol: float) -> None:
    """Unbounded weights need the curvature of Λ itself, which is too costly to find always."""
    if not data.factored:
        values = np.linalg.eigvalsh(data.risk)
        modulus = (values[:, 0] - 1e-13 * values[:, -1]).clip(0)
        certify(data, outcome, tol, modulus * np.ones(len(data.assets)))
