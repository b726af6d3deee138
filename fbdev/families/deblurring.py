"""Total-variation deblurring of generated one-dimensional signals.

    minimise ½‖Kx − b‖² + weight·Σ|xᵢ₊₁ − xᵢ|

The differences at even and at odd positions are the two resolvents, each a closed form. The data
term, which holds the blur K and nearly all of the arithmetic, is the forward operator.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls
from torch import Tensor

from fbdev.families import Instances, Split
from fbdev.operators import LeastSquares, LinearMap, PairwiseTV
from fbdev.support.checks import require
from fbdev.unrolled.inclusion import Inclusion


@dataclass(frozen=True)
class Deblurring:
    """Piecewise constant signals with levels in [0, 1], under a Gaussian blur and white noise.

    `jumps` is the mean number in a signal. `blur`, in samples, and `noise` are standard deviations.
    """

    length: int = 128
    jumps: float = 8.0
    blur: float = 2.0
    noise: float = 0.02
    weight: float = 0.05

    def __post_init__(self) -> None:
        require("data.length", self.length, int, 3, 4096)
        require("data.jumps", self.jumps, float, 0, self.length)
        require("data.blur", self.blur, float, 1e-3, self.length)
        require("data.noise", self.noise, float, 0, 1e3)
        require("data.weight", self.weight, float, 1e-6, 1e3)

    @cached_property
    def matrix(self) -> np.ndarray:
        """K. Mirroring at the ends makes it symmetric with rows that sum to 1, so ‖K‖₂ = 1."""
        return gaussian_filter1d(np.eye(self.length), self.blur, mode="reflect")

    @cached_property
    def _blur(self) -> LinearMap:
        return LinearMap(self.matrix, norm=1.0)

    def sample(self, size: int, rng: np.random.Generator, split: Split) -> Instances:
        observed = self.observe(size, rng)
        return Instances(self.problem(observed), self.solutions(observed))

    def observe(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Blurred, noisy signals b, (size, length)."""
        shape = size, self.length
        pieces = (rng.random(shape) < self.jumps / self.length).cumsum(1)
        signals = np.take_along_axis(rng.random((size, self.length + 1)), pieces, 1)
        return signals @ self.matrix + self.noise * rng.standard_normal(shape)

    def problem(self, observed: np.ndarray | Tensor) -> Inclusion:
        """The inclusion for a batch of observations, (B, length)."""
        b = torch.as_tensor(observed, dtype=torch.float64)
        return Inclusion(
            [PairwiseTV(self.weight, offset=0), PairwiseTV(self.weight, offset=1)],
            [LeastSquares(self._blur, b)],
            dim=self.length,
            batch=len(b),
            curvature=np.square(self.matrix).sum() / self.length,  # the mean eigenvalue of KᵀK
            hints=_fused_pairs,
            device=b.device,
        )

    def solutions(self, observed: np.ndarray) -> np.ndarray:
        """The minimisers, by an active-set method that shares nothing with the splitting.

        In its rises and falls w ≥ 0, with the mean removed, the problem is min ½‖Zw‖² − cᵀw. That
        has the optimality conditions of min ‖Zs‖² + (1 − cᵀs)² over s ≥ 0, at w = s/(1 − cᵀs).
        """
        steps = np.tri(self.length)[:, 1:]
        steps = np.hstack([steps, -steps])
        steps -= steps.mean(0)
        Z, last = self.matrix @ steps, np.eye(self.length + 1)[-1]

        def minimiser(b: np.ndarray) -> np.ndarray:
            c = b @ Z - self.weight
            used = nnls(np.vstack([Z, c]), last)[0] > 0
            # Solving again on the support avoids the cancellation in 1 − cᵀs.
            w = np.linalg.solve(Z[:, used].T @ Z[:, used], c[used])
            return b.mean() + steps[:, used] @ w

        return np.array([minimiser(b) for b in observed])


def _fused_pairs(x: Tensor) -> Tensor:
    """Each sample's parity, and whether each resolvent gave it the same value as its partner."""
    side, partners = _pairs(x.shape, x.device)
    return torch.cat([side, x == x.gather(2, partners)], 1)


@lru_cache(8)
def _pairs(shape: torch.Size, device: torch.device) -> tuple[Tensor, Tensor]:
    """On which side each sample's partner is in the first resolvent, and its position in both."""
    with torch.inference_mode(False):  # Else they could not join a later backward pass.
        position = torch.arange(shape[2], device=device)
        side = 1 - 2 * (position % 2)
        partners = torch.stack([position + side, position - side]).clamp(0, shape[2] - 1)
        return side.double().expand(shape[0], 1, -1), partners.expand(shape)
