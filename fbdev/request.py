"""What an engine is asked to do, and where it starts."""

from typing import NamedTuple

import numpy as np

from fbdev.errors import InputError
from fbdev.schemes import Array, Scheme
from fbdev.solution import Run, to_numpy


class Guess(NamedTuple):
    """A start in the problem's own terms, so that it suits any step size.

    The force on resolvent i is its element of Fᵢ(x), plus the forward values that enter it. Those
    may be part of `forces` already, or come apart as `forwards`.
    """

    x: Array  # (B, dim)
    forces: np.ndarray | None = None  # (B, n, dim)
    forwards: np.ndarray | None = None  # (B, m, dim)

    @classmethod
    def after(cls, run: Run) -> "Guess":
        x, y, M, S = map(to_numpy, (run.x, run.y, run.scheme.M, run.scheme.S))
        return cls(x[:, -1], M @ y - _lower_half(S) @ x)


class Request(NamedTuple):
    """The checked arguments of a solve."""

    tol: float
    max_iterations: int
    record: bool
    gamma: np.ndarray
    xi: np.ndarray
    guess: Guess | None

    def start(self, scheme: Scheme, dim: int) -> np.ndarray | None:
        """The z that would be a fixed point if the guess were exact."""
        if self.guess is None:
            return None
        (x, forces, forwards), (M, S, C) = self.guess, map(to_numpy, (scheme.M, scheme.S, scheme.C))
        target = _lower_half(S).sum(2, keepdims=True) * checked_start(x, len(S), dim)[:, None]
        if forces is not None and forces.shape[1] == S.shape[1]:
            target = target + (forces if forwards is None else forces + C @ forwards)
        return np.linalg.solve(M.mT @ M, M.mT) @ target


def checked_start(x: Array, batch: int, dim: int) -> np.ndarray:
    """A user's starting point as (batch, dim)."""
    x = np.atleast_2d(to_numpy(x))
    if x.shape not in ((1, dim), (batch, dim)):
        raise InputError(f"warm_start has shape {x.shape}, but x has shape {(batch, dim)}.")
    if x.dtype.kind not in "fiu" or not np.isfinite(x).all():
        raise InputError("warm_start must hold finite numbers.")
    return x if len(x) == batch else x.repeat(batch, 0)


def _lower_half(S: np.ndarray) -> np.ndarray:
    """The lower triangle of S, with half of its diagonal."""
    return S * (np.tri(S.shape[1]) - np.eye(S.shape[1]) / 2)
