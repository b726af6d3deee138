"""Isotropic total-variation deblurring of a generated image, beside PyProximal."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pylops
import pyproximal
import scipy.sparse as sp
import torch
from threadpoolctl import threadpool_limits

import fbdev
from benchmarks.timing import header, row, timed
from fbdev.operators import Box, Composed, GroupL2, LeastSquares

SIZE, WEIGHT, NOISE = 128, 0.01, 0.02
ERRORS = 1e-3, 1e-4  # root mean squares over the pixels, which lie in [0, 1]
TUNING_SIZE, LIMIT = 48, 3000
STEPS = 0.1, 0.3, 1.0, 3.0, 10.0  # fbdev's scale, and PyProximal's √(τ/μ)

Watch = Callable[[np.ndarray], None] | None


class Image:
    """Discs on a dark ground, under a 5 × 5 binomial blur and noise."""

    def __init__(self, n: int, seed: int) -> None:
        rng, (i, j) = np.random.default_rng(seed), np.mgrid[:n, :n] / n
        sharp = np.zeros((n, n))
        for a, b, radius, shade in rng.uniform([0, 0, 0.05, 0], [1, 1, 0.3, 1], (8, 4)):
            sharp[np.hypot(i - a, j - b) < radius] = shade
        smooth = sp.diags_array(np.array([1, 4, 6, 4, 1]) / 16, offsets=range(-2, 3), shape=(n, n))
        step, eye = sp.diags_array(np.arange(n) < n - 1, dtype=float), sp.eye_array(n)
        step = sp.eye_array(n, k=1) - step
        self.blur = sp.kron(smooth, smooth, "csr")
        self.gradient = sp.vstack([sp.kron(step, eye), sp.kron(eye, step)], "csr")
        self.seen = self.blur @ sharp.ravel() + NOISE * rng.standard_normal(n * n)
        self.pixels = n * n


def with_fbdev(
    image: Image, scale: float, iterations: int, watch: Watch = None, anderson: bool = True
) -> np.ndarray:
    box = Box(0, 1)

    def watched(point: torch.Tensor, step: torch.Tensor) -> torch.Tensor:
        watch((x := box(point, step))[0].numpy())
        return x

    tv = Composed(GroupL2(WEIGHT, np.tile(np.arange(image.pixels), 2)), image.gradient)
    fit = LeastSquares(image.blur, image.seen)
    problem = fbdev.Inclusion([tv, watched if watch else box], [fit], dim=image.pixels)
    solver = fbdev.Solver(scale=scale, policy=fbdev.Anderson() if anderson else None)
    return solver.solve(problem, 0, iterations).x.numpy()


def with_pyproximal(image: Image, ratio: float, iterations: int, watch: Watch = None) -> np.ndarray:
    """Chambolle and Pock's method, on the same sparse matrices. Their joint norm is at most √8."""
    K = pylops.MatrixMult(sp.vstack([image.blur, image.gradient], "csr"))
    terms = [pyproximal.L2(b=image.seen), pyproximal.L21(2, WEIGHT)]
    g = pyproximal.VStack(terms, nn=[image.pixels, 2 * image.pixels])
    start, steps = np.zeros(image.pixels), (ratio / 8**0.5 * 0.99, 1 / ratio / 8**0.5)
    return pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(0, 1), g, K, start, *steps, niter=iterations, callback=watch
    )


def counts(method: Callable[..., np.ndarray], exact: np.ndarray, limit: int) -> list[int | None]:
    """The iterations to each of `ERRORS`. The method itself never sees `exact`."""
    errors: list[float] = []
    method(limit, lambda x: errors.append(np.sqrt(np.mean((x - exact) ** 2))))
    return [next((k for k, e in enumerate(errors, 1) if e < error), None) for error in ERRORS]


def main() -> None:
    methods = {
        "PyProximal, `PrimalDual`": with_pyproximal,
        "fbdev": partial(with_fbdev, anderson=False),
        "fbdev with Anderson": with_fbdev,
    }
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.no_grad():
        small, image = Image(TUNING_SIZE, 1), Image(SIZE, 0)
        exact = with_pyproximal(small, 1.0, 4 * LIMIT)
        tuned = {
            name: min(STEPS, key=lambda s: counts(partial(method, small, s), exact, 600)[-1] or 601)
            for name, method in methods.items()
        }
        exact = with_pyproximal(image, tuned["PyProximal, `PrimalDual`"], 4 * LIMIT)
        header(
            f"Deblurring {SIZE} × {SIZE} pixels: seconds (iterations) to an RMS error",
            *("Method", "Tuned step", *(f"{error:g}" for error in ERRORS)),
        )
        for name, method in methods.items():
            run = partial(method, image, tuned[name])
            cells = [
                f"{min(timed(partial(run, k))[1] for _ in range(2)):.2f} ({k})"
                if k
                else "not reached"
                for k in counts(run, exact, LIMIT // 3)
            ]
            row([name, tuned[name], *cells])
        ours = with_fbdev(image, tuned["fbdev with Anderson"], LIMIT)
        print(f"\nAfter long runs, no pixel differs by more than {abs(ours - exact).max():.0e}.")


if __name__ == "__main__":
    main()
