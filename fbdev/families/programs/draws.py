"""The random numbers from which a generated program is built."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Draw:
    """`shapes` decides sizes and structure, so instances that share its seed can form a batch.

    scale: multiplies a kind's usual sizes.
    variety: 0 gives a kind's usual proportions, weights and conditioning, and 1 their full range.
    """

    rng: np.random.Generator
    shapes: np.random.Generator
    scale: float = 1.0
    variety: float = 0.0

    def size(self, usual: float, spread: float = 1.8, least: int = 3) -> int:
        factor = spread ** (self.variety * self.shapes.uniform(-1, 1))
        return max(round(usual * self.scale * factor), least)

    def sometimes(self, chance: float = 0.5) -> bool:
        """Whether the whole batch departs from the kind's usual form."""
        return bool(self.shapes.random() < chance * self.variety)

    def near(self, usual: float, spread: float) -> float:
        return float(usual * spread ** (self.variety * self.rng.uniform(-1, 1)))

    def normal(self, *shape: int) -> np.ndarray:
        return self.rng.standard_normal(shape)

    def features(self, rows: int, columns: int, correlation: float = 0.0) -> np.ndarray:
        """Observations with unit variance. Variety adds common factors and uneven rows."""
        if self.variety:
            correlation = self.rng.uniform(0, 0.97) ** 2
        factors = 1 + int(self.variety * self.rng.integers(4))
        common = self.normal(rows, factors) @ self.normal(factors, columns) / np.sqrt(factors)
        X = np.sqrt(1 - correlation) * self.normal(rows, columns) + np.sqrt(correlation) * common
        return X * np.exp(self.variety * self.rng.uniform(0, 0.5) * self.normal(rows, 1))

    def few(self, length: int, share: float) -> np.ndarray:
        """A vector with about this share of nonzeros."""
        count = min(max(round(share * length), 1), length)
        return self.normal(length) * (self.rng.permutation(length) < count)

    def heavy(self, *shape: int) -> np.ndarray:
        return self.rng.standard_t(2.5, shape)

    def hessian(self, n: int, ridge: float = 0.01) -> np.ndarray:
        rank = n if self.rng.random() > self.variety / 2 else self.rng.integers(1 + n // 5, 2 * n)
        M = self.features(int(rank), n)
        return M.T @ M / rank + self.near(ridge, 30) * np.eye(n)

    def thin(self, rows: int, columns: int, each: float) -> np.ndarray:
        """A matrix with about `each` nonzeros in a row, and some in every row and column."""
        kept = self.rng.random((rows, columns)) < each / columns
        kept[np.arange(rows), self.rng.integers(columns, size=rows)] = True
        kept[self.rng.integers(rows, size=columns), np.arange(columns)] = True
        return self.normal(rows, columns) * kept


def differences(n: int, order: int) -> sparse.csr_array:
    weights = np.diff(np.eye(order + 1), order, axis=0)[0]
    return sparse.diags_array(weights, offsets=range(order + 1), shape=(n - order, n), format="csr")
