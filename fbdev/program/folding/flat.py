"""A program as matrices with one piece for each row, and a memory for the work on them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from fbdev.program.kernels.inspection import NO_LIMIT

T = TypeVar("T")


class Rows(NamedTuple):
    """Each is 0 on [lower, upper], and rises with the slopes `below` and `above` outside.

    Infinite slopes make a constraint. A finite curvature rounds the corners, and comes only with
    equal limits and equal slopes: a `Huber` term, or a `Square` if the slopes are infinite.
    """

    lower: np.ndarray
    upper: np.ndarray
    below: np.ndarray
    above: np.ndarray
    curvature: np.ndarray

    @classmethod
    def between(cls, lower: np.ndarray, upper: np.ndarray) -> "Rows":
        no_lower = (lower <= -NO_LIMIT) & (upper > -NO_LIMIT)
        no_upper = (upper >= NO_LIMIT) & (lower < NO_LIMIT)
        limits = np.where(no_lower, -np.inf, lower), np.where(no_upper, np.inf, upper)
        return cls(*limits, *np.full((3, len(lower)), np.inf))

    @classmethod
    def joined(cls, *blocks: "Rows") -> "Rows":
        return cls(*map(np.concatenate, zip(*blocks, strict=True)))

    @property
    def sharp(self) -> np.ndarray:
        return self.curvature == np.inf

    @property
    def hard(self) -> np.ndarray:
        """Which are constraints."""
        return self.sharp & (self.below == np.inf) & (self.above == np.inf)

    def take(self, which: np.ndarray) -> "Rows":
        return Rows(*(field[which] for field in self))

    def over(self, scale: np.ndarray) -> "Rows":
        """The same functions, of s/scale in place of s."""
        pairs = (self.lower, self.upper), (self.below, self.above)
        limits, slopes = (np.where(scale > 0, pair, pair[::-1]) for pair in pairs)
        (lower, upper), (below, above) = limits / scale, slopes * abs(scale)
        return Rows(lower, upper, below, above, self.curvature * scale**2)


class Flat(NamedTuple):
    """Minimise ½xᵀ(P + diag(diagonal))x + qᵀx + Σ rows(Ax). No matrix stores a zero.

    P holds only the variables that it couples to others, so a slack has no entry in it.
    """

    P: csr_array
    diagonal: np.ndarray
    q: np.ndarray
    A: csr_array
    rows: Rows

    @classmethod
    def of(cls, P: Any, q: np.ndarray, A: Any, rows: Rows, memo: "Memo") -> "Flat":
        """P and A are sparse, in any format."""
        coupled, diagonal = memo(_split, P)
        return cls(coupled, diagonal, q, memo(_tidy, A), rows)

    @property
    def separable(self) -> np.ndarray:
        return np.diff(self.P.indptr) == 0

    def keeping(
        self, columns: np.ndarray, gradient: Any, A: csr_array, rows: Rows, memo: "Memo"
    ) -> "Flat":
        """The program of some variables, with new rows and with `gradient` added to their q."""
        P = memo(_principal, self.P, columns)
        return Flat(P, self.diagonal[columns], self.q[columns] + gradient, A, rows)


class Memo:
    """Remembers each function's last result, which serves while its arguments are equal.

    What may be folded is decided afresh from the vectors at every solve, which is cheap. The work
    on the matrices takes that decision as an argument, so it is redone only if one has changed.
    """

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], tuple[tuple[Any, ...], Any]] = {}
        self._parts: dict[str, Memo] = {}

    def __call__(self, function: Callable[..., T], *arguments: Any) -> T:
        last = self._last.get(function)
        is_known = last is not None and all(map(_equal, last[0], arguments))
        result = last[1] if last and is_known else function(*arguments)
        self._last[function] = arguments, result
        return result

    def part(self, name: str) -> "Memo":
        """A separate memory, for a step that calls the same functions as another."""
        return self._parts.setdefault(name, Memo())


def row_of_entries(starts: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def best_of_each(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The index of each group's highest score, the first if it is tied, in the groups' order."""
    order = np.lexsort((-score, group))
    return order[np.diff(group[order], prepend=-1) != 0]


def _equal(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if not issparse(a):
        return np.array_equal(a, b)
    same_kind = (a.shape, a.format) == (b.shape, b.format)
    return same_kind and all(
        map(np.array_equal, (a.data, a.indices, a.indptr), (b.data, b.indices, b.indptr))
    )


def _tidy(matrix: Any) -> csr_array:
    tidy = csr_array(matrix.tocsr(copy=True))
    tidy.sum_duplicates()
    tidy.eliminate_zeros()
    return tidy


def _split(whole: Any) -> tuple[csr_array, np.ndarray]:
    P = _tidy(whole)
    rows, diagonal = row_of_entries(P.indptr), P.diagonal()
    coupling = rows != P.indices
    diagonal[rows[coupling]] = diagonal[P.indices[coupling]] = 0
    return _tidy(P - diags_array(diagonal)), diagonal


def _principal(P: csr_array, columns: np.ndarray) -> csr_array:
    return P[columns][:, columns]
