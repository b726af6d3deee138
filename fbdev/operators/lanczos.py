"""The ends of a symmetric map's spectrum, from products alone."""

import math
from collections.abc import Callable

import torch
from scipy.linalg import eigvalsh_tridiagonal
from torch import Tensor

from fbdev.errors import InputError

# Lanczos's method approaches the largest eigenvalue from below. Kuczyński and Woźniakowski (1992):
# whatever the spectrum, k steps from a random start fall short by more than a share ε with a
# probability of at most 1.648·√dim·exp(−√ε·(2k − 1)).
SHORTFALL, RISK = 0.02, 1e-9


def probe(dim: int, device: torch.device, seed: int = 0) -> Tensor:
    """A random unit vector (1, dim): the same each time, and not from the global generator."""
    generator = torch.Generator().manual_seed(seed)
    vector = torch.randn(1, dim, generator=generator, dtype=torch.float64, device="cpu")
    return (vector / vector.norm()).to(device)


@torch.no_grad()
def spectrum(product: Callable[[Tensor], Tensor], start: Tensor) -> tuple[float, float]:
    """A number that the least eigenvalue does not exceed, and a safe bound on the largest.

    The bound is for a positive semidefinite map. Only three vectors are kept: the loss of
    orthogonality repeats eigenvalues, but does not move the extreme ones.
    """
    exponent = math.log(1.648 * math.sqrt(start.shape[1]) / RISK)
    diagonal: list[float] = []
    beside = [0.0]
    previous, vector = torch.zeros_like(start), start
    for _ in range(math.ceil((exponent / math.sqrt(SHORTFALL) + 1) / 2)):
        image = product(vector) - beside[-1] * previous
        diagonal.append(float((image * vector).sum()))
        image -= diagonal[-1] * vector
        beside.append(float(image.norm()))
        if not math.isfinite(beside[-1]):
            raise InputError("the matrix's products are not finite")
        if beside[-1] <= 1e-15 * abs(diagonal[0]):
            break
        previous, vector = vector, image / beside[-1]
    values = eigvalsh_tridiagonal(diagonal, beside[1:-1])
    return float(values[0]), float(values[-1]) / (1 - SHORTFALL)


@torch.no_grad()
def largest_eigenvalue(
    product: Callable[[Tensor], Tensor], dim: int, device: torch.device
) -> float:
    """A safe bound for a map that should be symmetric and positive semidefinite."""
    least, largest = spectrum(product, probe(dim, device))
    x, y = probe(dim, device, 1), probe(dim, device, 2)
    if not agree(product(x) * y, x * product(y)):
        raise InputError("a sparse or matrix-free matrix must be symmetric: pass (A + A.T) / 2")
    require_semidefinite(least, largest)
    return largest


def require_semidefinite(least: float, norm: float) -> None:
    if least < -1e-10 * abs(norm):
        raise InputError(
            f"matrix is not monotone: its symmetric part has an eigenvalue of {least:g} or less, "
            "and must be positive semidefinite"
        )


def agree(first: Tensor, second: Tensor) -> bool:
    """Whether the terms of two inner products have one sum, to the precision of float32."""
    return bool((first.sum() - second.sum()).abs() <= 1e-5 * (first.norm() + second.norm()))
