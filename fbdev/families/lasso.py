"""Generated lassos that share one matrix.

    minimise ½‖Ax − b‖² + λ‖x‖₁

A is decomposed once, after which the data term's resolvent costs what its gradient does, and
allows far longer steps. So both terms are resolvents, unless `gradient` is set.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fbdev.errors import InputError
from fbdev.families import Cases, Instances, Split
from fbdev.families.sparse import solved, timed_singly, values_and_signs
from fbdev.operators import L1, LeastSquares, LinearMap, SquaredError
from fbdev.support.checks import require
from fbdev.unrolled.inclusion import Inclusion


@dataclass(frozen=True)
class Lasso:
    """b = A·signal + noise, with a Gaussian A whose columns have unit length.

    density: the share of the signal's entries that are not zero. They are standard normal.
    noise: a standard deviation.
    weight: λ, as a share of ‖Aᵀb‖∞, from which on the solution is zero.
    matrix_seed: fixes A, so that training and evaluation share it whatever their seeds.
    gradient: make the data term a forward operator, for forward-backward schemes.
    """

    rows: int = 500
    columns: int = 1000
    density: float = 0.1
    noise: float = 0.01
    weight: float = 0.02
    matrix_seed: int = 0
    gradient: bool = False

    def __post_init__(self) -> None:
        require("data.rows", self.rows, int, 1, 10_000)
        require("data.columns", self.columns, int, 2, 10_000)
        require("data.density", self.density, float, 0, 1)
        require("data.noise", self.noise, float, 0, 1e3)
        require("data.weight", self.weight, float, 1e-4, 1)
        require("data.matrix_seed", self.matrix_seed, int, 0, 2**32 - 1)
        if not isinstance(self.gradient, bool):
            raise InputError(f"data.gradient must be true or false, not {self.gradient!r}.")

    @cached_property
    def matrix(self) -> np.ndarray:
        """A. Its stream is none of those that `generator` gives to instances."""
        stream = np.random.SeedSequence(self.matrix_seed, spawn_key=(2,))
        A = np.random.default_rng(stream).standard_normal((self.rows, self.columns))
        return A / np.linalg.norm(A, axis=0)

    @cached_property
    def _map(self) -> LinearMap:
        return LinearMap(self.matrix)

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        observed = self.observe(size, rng)
        return Instances(self.problem(observed), solved(self._split(observed, False)).solutions)

    def cases(self, size: int, rng: np.random.Generator, split: Split) -> Cases:
        return timed_singly(self, size, rng, split)

    def observe(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Observations b, (size, rows)."""
        shape = size, self.columns
        signals = rng.standard_normal(shape) * (rng.random(shape) < self.density)
        return signals @ self.matrix.T + self.noise * rng.standard_normal((size, self.rows))

    def penalties(self, observed: np.ndarray | Tensor) -> Tensor:
        """Each instance's λ, (B, 1)."""
        b = torch.as_tensor(observed, dtype=torch.float64)
        return self.weight * self._map.adjoint(b).abs().amax(1, keepdim=True)

    def problem(self, observed: np.ndarray | Tensor) -> Inclusion:
        """The inclusion for a batch of observations, (B, rows)."""
        return self._split(observed, self.gradient)

    def _split(self, observed: np.ndarray | Tensor, gradient: bool) -> Inclusion:
        b = torch.as_tensor(observed, dtype=torch.float64)
        penalty = L1(self.penalties(b))
        return Inclusion(
            [penalty] if gradient else [SquaredError(self._map, b), penalty],
            [LeastSquares(self._map, b)] if gradient else [],
            dim=self.columns,
            batch=len(b),
            curvature=1.0,  # the mean eigenvalue of AᵀA
            hints=values_and_signs,
            device=b.device,
        )
