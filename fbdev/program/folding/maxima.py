"""A slack that lies above two affine functions, and has only a cost, is their maximum.

That is how |e|, a hinge and a pinball loss are written. For any share θ in [0, 1],

    max(f, g) = θf + (1 − θ)g + (1 − θ)(f − g)₊ + θ(g − f)₊,

which is a linear cost and a kink on the one row f − g. θ makes the linear cost least, and so 0 if
the two functions are parallel.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from fbdev.program.folding.flat import Flat, Memo, Rows, row_of_entries

CANCELLED = 1e-14  # A linear cost below this share of its row is what rounding left of 0.


class Maxima:
    """The slack's two rows become one, which follows the rows that stay."""

    def __init__(self, flat: Flat, memo: Memo) -> None:
        A, rows = flat.A, flat.rows
        slacks, pairs, entries = memo(_columns_of_two, A.indptr, A.indices, A.shape[1])
        side = rows.hard * (np.isinf(rows.upper) * 1 - np.isinf(rows.lower))
        push = side[pairs] * np.sign(A.data[entries])  # +1 if the row holds the slack up
        only_cost = (flat.separable & (flat.diagonal == 0))[slacks]
        fit = only_cost & (push[0] * push[1] > 0) & (push[0] * flat.q[slacks] >= 0)
        chosen, self.columns, self._others = memo(_choose, slacks, pairs, fit, A.shape)
        self._slacks, self._pairs, self._sign = slacks[chosen], pairs[:, chosen], push[0, chosen]

        # sign·slack is the larger of the two branches scale·(row − limit).
        self._scales = -self._sign / A.data[entries[:, chosen]]
        limits = np.where(side > 0, rows.lower, rows.upper)[self._pairs]
        self._offsets, self._weight = self._scales * limits, self._sign * flat.q[self._slacks]
        self._matrices = m = memo(
            _combine, A, self.columns, self._others, self._pairs, self._scales
        )
        centre, below = self._offsets[0] - self._offsets[1], self._weight * m.share
        kinks = Rows(centre, centre, below, self._weight - below, np.full(len(centre), np.inf))
        rows = Rows.joined(rows.take(self._others), kinks)
        self.smaller = flat.keeping(self.columns, m.linear @ self._weight, m.A, rows, memo)
        self._below, self._shape = below, A.shape

    def values(self, x: np.ndarray) -> np.ndarray:
        whole = np.empty(self._shape[1])
        branches = (self._matrices.branches @ x).reshape(2, -1) - self._offsets
        whole[self.columns], whole[self._slacks] = x, self._sign * branches.max(0)
        return whole

    def multipliers(self, y: np.ndarray, priced: bool) -> np.ndarray:
        whole, kept = np.zeros(self._shape[0]), len(self._others)
        whole[self._others] = y[:kept]
        if priced:  # The two branches share the slack's weight.
            first = np.clip(y[kept:] + self._below, 0, self._weight)
            whole[self._pairs] = self._scales * (first, self._weight - first)
        return whole


class _Matrices(NamedTuple):
    A: csr_array
    branches: csr_array  # every f, and then every g
    share: np.ndarray  # θ
    linear: csr_array  # a column for each slack


def _columns_of_two(starts: np.ndarray, indices: np.ndarray, n: int) -> tuple[np.ndarray, ...]:
    """The columns that have two entries, with the rows and the places of those: (2, columns)."""
    has_two = np.bincount(indices, minlength=n) == 2
    found = np.flatnonzero(has_two[indices])
    entries = found[np.argsort(indices[found], kind="stable")].reshape(-1, 2).T
    return np.flatnonzero(has_two), row_of_entries(starts)[entries], entries


def _choose(
    slacks: np.ndarray, pairs: np.ndarray, fit: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which slacks fold, and the columns and rows that stay. A row serves only its last slack."""
    chosen, owner = np.flatnonzero(fit), np.full(shape[0], -1)
    for rows in pairs[:, chosen]:
        np.maximum.at(owner, rows, chosen)
    chosen = chosen[(owner[pairs[:, chosen]] == chosen).all(0)]
    chosen = chosen[: shape[1] - 1]  # A program needs a variable.
    columns = np.delete(np.arange(shape[1]), slacks[chosen])
    return chosen, columns, np.delete(np.arange(shape[0]), pairs[:, chosen].ravel())


def _combine(
    A: csr_array, columns: np.ndarray, others: np.ndarray, pairs: np.ndarray, scales: np.ndarray
) -> _Matrices:
    A = A[:, columns]
    branches = A[pairs.ravel()]
    branches.data *= np.repeat(scales.ravel(), np.diff(branches.indptr))
    f, g = branches[: pairs.shape[1]], branches[pairs.shape[1] :]
    difference = f - g
    length = _dots(difference, difference)
    share = np.clip(-_dots(g, difference) / np.where(length > 0, length, 1), 0, 1)
    linear = g + diags_array(share) @ difference
    is_left = abs(linear) > CANCELLED * abs(difference)
    stacked = vstack([A[others], difference], "csr")
    return _Matrices(stacked, branches, share, linear.multiply(is_left).T.tocsr())


def _dots(first: csr_array, second: csr_array) -> np.ndarray:
    return first.multiply(second) @ np.ones(first.shape[1])
