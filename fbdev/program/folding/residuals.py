"""Slacks that only take up what is left of one equation become a term on that equation's row.

A slack with a square makes a `Square`. One with a kink or a bound limits the row's multiplier to an
interval, which is a kink on the row. Both together make a `Huber` term.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fbdev.program.folding.flat import Flat, Memo, Rows, best_of_each, row_of_entries


class _Slacks(NamedTuple):
    """At the row's multiplier y, each is rest − sign·softness·y, while least < y < most."""

    column: np.ndarray
    row: np.ndarray
    sign: np.ndarray  # its entry in that row
    own: np.ndarray  # the row that has only this slack, and gives its kink or bound; or −1
    own_entry: np.ndarray
    cost: np.ndarray
    rest: np.ndarray
    softness: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def take(self, which: np.ndarray) -> "_Slacks":
        return _Slacks(*(field[which] for field in self))

    def by_row(self, m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The softness of each of m rows, and the interval of its multiplier."""
        least, most = np.full(m, -np.inf), np.full(m, np.inf)
        np.maximum.at(least, self.row, self.least)
        np.minimum.at(most, self.row, self.most)
        return np.bincount(self.row, self.softness, m), least, most


class Residuals:
    """The equations stay in their places, and the slacks' own rows go."""

    def __init__(self, flat: Flat, memo: Memo) -> None:
        self._shape = (m, _) = flat.A.shape
        self._slacks = slacks = _foldable(flat, memo)
        self._equations = at = np.unique(slacks.row)
        self.columns, self._others, A, self._A = memo(_cut, flat.A, slacks.column, slacks.own, at)
        self._softness, self._least, self._most = softness, least, most = [
            each[at] for each in slacks.by_row(m)
        ]
        self._centre = (flat.rows.lower - np.bincount(slacks.row, slacks.sign * slacks.rest, m))[at]

        # A term's slopes lie around 0, and a Huber term's evenly. A linear cost is the rest.
        self._shift = shift = np.clip(0, least, most)
        rounded = (softness > 0) & (least < most)
        huber = rounded & np.isfinite(least)
        shift[huber] = (least[huber] + most[huber]) / 2
        centre, below, above = self._centre + softness * shift, shift - least, most - shift
        below[huber] = above[huber]
        curvature = np.divide(1, softness, out=np.full(len(at), np.inf), where=rounded)
        terms = np.array([centre, centre, below, above, curvature])
        terms[:3:2, (below == 0) & (above == np.inf)] = [[-np.inf], [np.inf]]  # A plain s ≤ upper,
        terms[1::2, (above == 0) & (below == np.inf)] = np.inf  # and a plain s ≥ lower.
        rows = np.array(flat.rows)
        rows[:, at] = terms
        gradient = shift @ self._A if shift.any() else 0.0
        self.smaller = flat.keeping(self.columns, gradient, A, Rows(*rows[:, self._others]), memo)

    def values(self, x: np.ndarray) -> np.ndarray:
        slacks, softness = self._slacks, self._softness
        row, excess = np.searchsorted(self._equations, slacks.row), self._A @ x - self._centre
        y = np.clip(excess / np.where(softness > 0, softness, np.inf), self._least, self._most)
        taken, left = slacks.softness * y[row], excess - softness * y
        # What the squares leave goes to the slack that takes it most cheaply, if any can.
        price = np.where(left[row] > 0, slacks.most, -slacks.least)
        cheapest = best_of_each(row, -price)
        taken[cheapest] += np.where(np.isfinite(price[cheapest]), left, 0)
        whole = np.empty(self._shape[1])
        whole[self.columns], whole[slacks.column] = x, slacks.rest - slacks.sign * taken
        return whole

    def multipliers(self, y: np.ndarray, priced: bool) -> np.ndarray:
        whole, slacks = np.zeros(self._shape[0]), self._slacks.take(self._slacks.own >= 0)
        whole[self._others] = y
        whole[self._equations] += priced * self._shift
        pull = priced * slacks.cost + slacks.sign * whole[slacks.row]
        whole[slacks.own] = -pull / slacks.own_entry
        return whole


def _foldable(flat: Flat, memo: Memo) -> _Slacks:
    slacks, m = _candidates(flat, memo), flat.A.shape[0]
    # A row keeps one variable, or nothing would be left to solve for.
    emptied = np.bincount(slacks.row, minlength=m) == np.diff(flat.A.indptr)
    if emptied[slacks.row].any():
        stays = best_of_each(slacks.row, -slacks.softness)
        slacks = slacks.take(
            np.delete(np.arange(len(slacks.row)), stays[emptied[slacks.row[stays]]])
        )
    # Kinks stay where they make the program unbounded, or half a square, which is no term.
    softness, least, most = slacks.by_row(m)
    no_term = (least > most) | ((softness > 0) & (np.isinf(least) != np.isinf(most)))
    return slacks.take((slacks.softness > 0) | ~no_term[slacks.row])


def _candidates(flat: Flat, memo: Memo) -> _Slacks:
    A, rows = flat.A, flat.rows
    column, row, entry, own = memo(_lone_columns, A.indptr, A.indices, A.shape[1])
    sign, has_own, diagonal = A.data[entry], own >= 0, flat.diagonal[column]
    own_entry = np.where(has_own, A.data[A.indptr[np.maximum(own, 0)]], 1)
    piece = rows.take(own).over(own_entry)
    has_lower, has_upper = has_own & np.isfinite(piece.lower), has_own & np.isfinite(piece.upper)
    one_kink = piece.sharp & ((has_lower != has_upper) | (piece.lower == piece.upper))
    # Any other entry than ±1 marks a variable of the model, such as a control. Dividing by a small
    # one would turn a harmless equation into a badly conditioned square.
    fit = (abs(sign) == 1) & (rows.hard & (rows.lower == rows.upper))[row] & flat.separable[column]
    fit &= np.where(has_own, one_kink & (diagonal == 0), diagonal >= 0)

    cost, squared = flat.q[column], diagonal > 0
    softness = np.divide(1, diagonal, out=np.zeros(len(column)), where=squared)
    rest = np.where(has_lower, piece.lower, np.where(has_upper, piece.upper, -cost * softness))
    unlimited = np.where(squared, np.inf, 0)
    ends = (
        -sign * (cost - np.where(has_lower, piece.below, unlimited)),
        -sign * (cost + np.where(has_upper, piece.above, unlimited)),
    )
    interval = np.minimum(*ends), np.maximum(*ends)
    return _Slacks(column, row, sign, own, own_entry, cost, rest, softness, *interval).take(fit)


def _lone_columns(starts: np.ndarray, indices: np.ndarray, n: int) -> tuple[np.ndarray, ...]:
    """The columns that share only one row with others, and have at most one to themselves."""
    rows = row_of_entries(starts)
    alone = (np.diff(starts) == 1)[rows]
    shared, owned = (np.bincount(indices[which], minlength=n) for which in (~alone, alone))
    entries, own = np.flatnonzero(((shared == 1) & (owned <= 1))[indices] & ~alone), np.full(n, -1)
    own[indices[alone]] = rows[alone]
    return indices[entries], rows[entries], entries, own[indices[entries]]


def _cut(
    A: csr_array, slacks: np.ndarray, own: np.ndarray, equations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, csr_array, csr_array]:
    """The columns and the rows that stay, their matrix, and that of the equations."""
    columns = np.delete(np.arange(A.shape[1]), slacks)
    others, A = np.delete(np.arange(A.shape[0]), own[own >= 0]), A[:, columns]
    return columns, others, A[others], A[equations]
