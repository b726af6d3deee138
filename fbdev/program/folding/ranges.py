"""Constraints on multiples of one row become a single range."""

import numpy as np
from scipy.sparse import csr_array

from fbdev.program.folding.flat import Flat, Memo, Rows, best_of_each


class Ranges:
    """The first row of each group stays, with the tightest limits of them all."""

    def __init__(self, flat: Flat, memo: Memo) -> None:
        self._m, n = flat.A.shape
        self.columns, (members, leaders, scale) = (
            np.arange(n),
            memo(_groups, flat.A, flat.rows.hard),
        )
        limits = flat.rows.take(members).over(scale)
        tightest = np.array([best_of_each(leaders, s) for s in (limits.lower, -limits.upper)])
        # Limits that cross stay apart, so that the solve can prove the conflict.
        sound = limits.lower[tightest[0]] <= limits.upper[tightest[1]]
        low, high = tightest = tightest[:, sound]
        self._leaders, self._tightest, self._scales = (
            leaders[low],
            members[tightest],
            scale[tightest],
        )

        rows, merged = np.array(flat.rows), np.zeros(self._m, bool)
        rows[:2, self._leaders] = limits.lower[low], limits.upper[high]
        merged[self._leaders] = True
        gone = members[merged[leaders] & (members != leaders)]
        self._others, A = memo(_without, flat.A, gone)
        self.smaller = flat._replace(A=A, rows=Rows(*rows[:, self._others]))

    def values(self, x: np.ndarray) -> np.ndarray:
        return x

    def multipliers(self, y: np.ndarray, priced: bool) -> np.ndarray:
        whole = np.zeros(self._m)
        whole[self._others] = y
        joint = whole[self._leaders]
        whole[self._leaders] = 0
        whole[self._tightest[0]] += np.minimum(joint, 0) / self._scales[0]
        whole[self._tightest[1]] += np.maximum(joint, 0) / self._scales[1]
        return whole


def _groups(A: csr_array, hard: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The constraints that have a multiple, the first row of each one's group, and their ratio."""
    rows = np.flatnonzero(hard & (np.diff(A.indptr) > 0))
    unit = A[rows].sorted_indices()
    first = unit.data[unit.indptr[:-1]]
    unit.data /= np.repeat(first, np.diff(unit.indptr))
    # Equal rows have equal products with any vector. The few others that do are sifted out.
    keys = unit @ np.random.default_rng(0).standard_normal(A.shape[1])
    _, leaders, group, sizes = np.unique(keys, True, True, True)
    members = np.flatnonzero(sizes[group] > 1)
    leaders = leaders[group[members]]
    equal = np.diff((unit[members] - unit[leaders]).indptr) == 0
    members, leaders = members[equal], leaders[equal]
    return rows[members], rows[leaders], first[members] / first[leaders]


def _without(A: csr_array, gone: np.ndarray) -> tuple[np.ndarray, csr_array]:
    others = np.delete(np.arange(A.shape[0]), gone)
    return others, A[others]
