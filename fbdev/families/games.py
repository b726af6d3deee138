"""Generated zero-sum matrix games with capped strategies: monotone, but no minimisation.

    min over p, max over q of pᵀAq,   with Σp = Σq = 1 and 0 ≤ p, q ≤ cap

In x = (p, q), an equilibrium is a zero of the skew map (Aq, −Aᵀp) plus the normal cone of the
strategies. A skew map is not cocoercive, so both are resolvents.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from fbdev.families import Instances, Split
from fbdev.operators import LinearMonotone, Simplex
from fbdev.support.checks import require
from fbdev.unrolled.inclusion import Inclusion


@dataclass(frozen=True)
class MatrixGames:
    """Standard normal payoffs. Each player has `actions` moves, and plays none above `cap`.

    The family gives no solutions, so training and evaluation use the residual.
    """

    actions: int = 16
    cap: float = 0.25

    def __post_init__(self) -> None:
        require("data.actions", self.actions, int, 2, 4096)
        require("data.cap", self.cap, float, 1 / self.actions, 1)

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        return Instances(self.problem(self.observe(size, rng)))

    def observe(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Payoff matrices A, (size, actions, actions)."""
        return rng.standard_normal((size, self.actions, self.actions))

    def problem(self, payoffs: np.ndarray | Tensor) -> Inclusion:
        """The inclusion for a batch of matrices A, (B, actions, actions)."""
        A = torch.as_tensor(payoffs, dtype=torch.float64)
        zero = torch.zeros_like(A)
        skew = torch.cat([torch.cat([zero, A], 2), torch.cat([-A.mT, zero], 2)], 1)
        return Inclusion(
            [LinearMonotone(skew), self._strategies],
            dim=2 * self.actions,
            batch=len(A),
            curvature=self.actions**0.5,  # the root mean square of A's singular values
            hints=self._hints,
            device=A.device,
        )

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(upper=self.cap)

    def _strategies(self, point: Tensor, step: Tensor) -> Tensor:
        # One sort serves both players when each is a row of its own.
        return self._simplex(point.reshape(-1, self.actions), step).view_as(point)

    def _hints(self, x: Tensor) -> Tensor:
        """Whose move each coordinate is, and whether it lies strictly between its bounds."""
        mixed = x[:, -1]
        player = torch.ones_like(mixed)
        player[:, self.actions :] = -1
        free = 2 * ((mixed > 0) & (mixed < self.cap)) - 1
        return torch.stack([player, free, player * free], 1)
