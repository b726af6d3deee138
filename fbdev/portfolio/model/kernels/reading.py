"""Reads one portfolio's arguments into its `Data`, as long as they are plain.

Each function says whether they were. None judges a value: that is for `inspection`.
"""

import numpy as np
from numpy.typing import NDArray

from fbdev.compiled import blas, objects
from fbdev.compiled.jit import inner, locked
from fbdev.compiled.objects import NONE, TUPLE, constant, field, item, length, number, type_of
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.model.terms import DEFAULTS, ENTRIES, LINEAR, ROWS, SELL, TABLE

NAMES = tuple(name for name in TABLE if name in DEFAULTS)
# Each name's row of `assets`, or the complement (~) of its place in `entries`.
_PLACES = np.array([ROWS.index(name) if name in ROWS else ~ENTRIES.index(name) for name in NAMES])
_ABSENT = np.array([TABLE[name].absent for name in NAMES], float)  # NaN where None is refused

_NAMES = constant("names", NAMES)
_GROUP, _EXPOSURE = constant("group", Group), constant("exposure", Exposure)
_MEMBERS, _LOADINGS, _LOWER, _UPPER = (
    constant(name, name) for name in ("members", "loadings", "lower", "upper")
)


@locked
def read_terms(given: int, sells_as_buys: bool, assets: NDArray, entries: NDArray) -> bool:
    """`given` is a tuple with a value for each of `NAMES`, or a dict with some of them."""
    whole = type_of(given) == TUPLE()
    for k in range(len(_PLACES)):
        value = item(given, k) if whole else objects.lookup(given, item(_NAMES(), k))
        if not value:
            continue
        single, at = number(value, _ABSENT[k]), _PLACES[k]
        if np.isnan(single):
            if at < 0 or not objects.read_vector(value, assets[0, at]):
                return False
        elif at < 0:
            entries[0, ~at] = single
        else:
            blas.fill(single, assets[0, at])
    if sells_as_buys:
        blas.put(1.0, assets[0, LINEAR], assets[0, SELL])
    return True


@locked
def read_rows(budget: int, groups: int, exposures: int, rows: NDArray, limits: NDArray) -> bool:
    """`groups` and `exposures` are tuples. `rows` has room for them, and holds zeros."""
    blas.fill(1.0, rows[0, 0])
    ranged = type_of(budget) == TUPLE() and length(budget) == 2
    low, high = (item(budget, 0), item(budget, 1)) if ranged else (budget, budget)
    if budget == NONE() or not _read_range(low, high, limits[0, 0]):
        return False
    count = length(groups)
    for j in range(1, rows.shape[1]):
        limit = item(groups, j - 1) if j <= count else item(exposures, j - 1 - count)
        if not _read_row(limit, j <= count, rows[0, j]):
            return False
        if not _read_range(field(limit, _LOWER()), field(limit, _UPPER()), limits[0, j]):
            return False
    return True


@inner
def _read_row(limit: int, is_group: bool, row: NDArray) -> bool:
    if type_of(limit) != (_GROUP() if is_group else _EXPOSURE()):
        return False
    if not is_group:
        return objects.read_vector(field(limit, _LOADINGS()), row)
    members = objects.new_tuple(field(limit, _MEMBERS()))
    count = length(members) if members else 0
    for k in range(count):
        i = objects.position(item(members, k))
        if 0 <= i < len(row):
            row[i] = 1
    objects.release(members)
    return 0 < count == blas.total(row)  # Each member is known, and listed once.


@inner
def _read_range(low: int, high: int, out: NDArray) -> bool:
    out[0], out[1] = number(low, -np.inf), number(high, np.inf)
    return not (np.isnan(out[0]) or np.isnan(out[1]))
