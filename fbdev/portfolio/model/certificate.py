"""Where an engine stopped, and from there feasible weights with a duality gap."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.method.solution import Trace
from fbdev.portfolio.model.findings import Fault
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
SHIFTS = 1e-4, 1e-7, 1e-10  # of the mean variance: the guesses of Λ's least eigenvalue


class Outcome(NamedTuple):
    """Each array has a leading batch axis. `kernels.certificate` lays out the first two."""

    vectors: np.ndarray
    figures: np.ndarray
    prices: np.ndarray  # see `kernels.data`
    engine: str = "numba"
    trace: Trace | None = None
    differentiable: Any = None  # the iterate as a tensor that carries its gradient
    findings: Mapping[int, Fault] = MappingProxyType({})  # why some instances have no answer
    cvar_prices: np.ndarray | None = None  # (B,): of `max_cvar`

    @classmethod
    def of(cls, x: Any, iterations: Any, residual: Any, *rest: Any) -> "Outcome":
        """One that is still to be certified."""
        vectors, figures = np.empty((len(x), 4, x.shape[1])), np.empty((len(x), 4))
        vectors[:, ITERATE], figures[:, ITERATIONS], figures[:, RESIDUAL] = x, iterations, residual
        return cls(vectors, figures, *rest)

    @classmethod
    def unsolved(cls, data: Data) -> "Outcome":
        """For instances that are never run."""
        return cls.of(np.zeros(data.assets.shape[::2]), 0, math.inf, data.no_prices())

    def is_solved(self, tol: float) -> np.ndarray:
        return (self.residual <= tol) & (self.violation <= FEASIBLE)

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


def joined(singles: Sequence[Outcome]) -> Outcome:
    """The outcomes of single instances as that of a batch, without traces or gradients."""
    vectors, figures, prices = (np.concatenate([one[at] for one in singles]) for at in range(3))
    findings = {b: one.findings[0] for b, one in enumerate(singles) if one.findings}
    cvar = np.array([0.0 if one.cvar_prices is None else one.cvar_prices[0] for one in singles])
    return Outcome(vectors, figures, prices, singles[0].engine, findings=findings, cvar_prices=cvar)


def certify(data: Data, outcome: Outcome, tol: float, modulus: Any = None) -> Outcome:
    """Fill in the rest of the outcome, in place."""
    batch, _, dim = outcome.vectors.shape
    modulus = np.zeros(batch) if modulus is None else modulus
    over_batch(certificate.certify, batch, dim, data, tol, modulus, *outcome[:3])
    return outcome


def sharpen(data: Data, outcome: Outcome, tol: float) -> None:
    """Tighten the gaps with the curvature of Λ, where weights without bounds have left them loose.

    That curvature is too costly to find always. A factor model's is in its specific variances.
    """
    loose = [
        b
        for b, (_, residual, _, gap) in enumerate(outcome.figures.tolist())
        if gap == math.inf or (gap > LOOSE and residual <= tol)
    ]
    if loose and not data.factored:
        modulus = np.zeros(len(data.risk))
        for own in {b % len(data.risk) for b in loose}:
            modulus[own] = _least_curvature(data.risk[own])
        certify(data, outcome, tol, modulus * np.ones(len(data.assets)))


def _least_curvature(matrix: np.ndarray) -> float:
    """A lower bound on λmin: a shift of the diagonal that leaves a Cholesky factor, less rounding.

    The gap is of second order in the residual, so a crude bound serves.
    """
    n, trace = len(matrix), matrix.trace()
    for share in SHIFTS:
        shifted = matrix.copy()
        shifted.flat[:: n + 1] -= share * trace / n
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(shifted)
            return max(share / n - (n + 1) * np.finfo(float).eps / 2, 0.0) * trace
    return 0.0
