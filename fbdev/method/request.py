"""What an engine is asked to do, and where it starts."""

from typing import Any, NamedTuple

import numpy as np

from fbdev.errors import InputError
from fbdev.method.policies import Policy
from fbdev.method.schemes import Array, Scheme
from fbdev.method.solution import Run, Solution, to_numpy
from fbdev.method.steps import Steps

NOT_COMPILED = (
    "The Numba engine runs on the CPU, with the built-in policies and without gradients. Use "
    "engine='auto'."
)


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

    def start(self, scheme: Scheme, dim: int) -> np.ndarray:
        """The z that would be a fixed point if the guess were exact."""
        (x, forces, forwards), (M, S, C) = self, map(to_numpy, (scheme.M, scheme.S, scheme.C))
        target = _lower_half(S).sum(2, keepdims=True) * checked_start(x, len(S), dim)[:, None]
        if forces is not None and forces.shape[1] == S.shape[1]:
            target = target + (forces if forwards is None else forces + C @ forwards)
        return np.linalg.solve(M.mT @ M, M.mT) @ target


class Request(NamedTuple):
    """A solver's method, and the checked arguments of one solve."""

    steps: Steps
    gamma: np.ndarray
    xi: np.ndarray
    policy: Policy | None
    adaptive: bool
    splitting: str | None
    tol: float
    max_iterations: int
    record: bool
    warm_start: Any
    engine: str

    def starting(self, warm_start: Any) -> "Request":
        return self._replace(warm_start=warm_start)

    def limited(self, iterations: int) -> "Request":
        return self._replace(max_iterations=min(iterations, self.max_iterations))


def guess_from(warm_start: Any) -> Guess | None:
    """An earlier `Solution` or a bare x, as a guess."""
    if isinstance(warm_start, Solution):
        return Guess(warm_start.x) if warm_start._run is None else Guess.after(warm_start._run)
    return warm_start if warm_start is None or isinstance(warm_start, Guess) else Guess(warm_start)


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
