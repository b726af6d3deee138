"""Train, save, load and use a solver for a new family: generated non-negative lasso problems."""

import tempfile
from pathlib import Path

import numpy as np
import torch

import fbdev
from fbdev.families import Instances, sizes
from fbdev.models.cnn import DeviationCNN
from fbdev.operators import LeastSquares, check_resolvent
from fbdev.training import Recipe, fit

ROWS, DIM, WEIGHT = 40, 20, 0.1


def shrink(point: torch.Tensor, step: torch.Tensor) -> torch.Tensor:
    """The resolvent of WEIGHT·Σx on x ≥ 0."""
    return (point - step * WEIGHT).clamp(min=0)


class NonNegativeLasso:
    """Minimise ½‖Ax − b‖² + WEIGHT·Σx over x ≥ 0. With no solutions, the loss is the residual."""

    def sample(self, size: int, rng: np.random.Generator, split: str) -> Instances:
        A = rng.normal(size=(size, ROWS, DIM)) / ROWS**0.5
        b = (A @ rng.normal(size=(size, DIM, 1)).clip(0))[..., 0]
        return Instances(fbdev.Inclusion([shrink], [LeastSquares(A, b)], dim=DIM, batch=size))


def main() -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    check_resolvent(shrink, dim=DIM)

    family, plain = NonNegativeLasso(), fbdev.Solver("forward-backward")
    untrained = fbdev.Solver("forward-backward", policy=DeviationCNN(**sizes(family)))
    recipe = Recipe(steps=80, batch_size=16, unroll=10, validate_every=80, validation_size=16)
    with tempfile.TemporaryDirectory() as folder:
        trained = fit(untrained, family, recipe, folder, enable_progress_bar=False)
        fbdev.save(trained, Path(folder, "lasso.safetensors"))
        learned = fbdev.load(Path(folder, "lasso.safetensors"))

    unseen = family.sample(50, np.random.default_rng(1), "test").problem
    before, after = plain.solve(unseen), learned.solve(unseen)
    print(after.message)
    print(f"Mean iterations without the network: {before.iterations.double().mean():.1f}")
    print(f"Mean iterations with the network: {after.iterations.double().mean():.1f}")
    print(f"Largest difference between the answers: {(before.x - after.x).abs().max():.0e}")


if __name__ == "__main__":
    main()
