"""The short way to pack the usual portfolio: one instance, a dense matrix, floats and no labels.

At 50 assets the general way, in `packing`, takes longer than the solve. This one judges nothing:
whatever is not plainly right is left to that one, which says what is wrong.
"""

import math
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from fbdev.portfolio.kernels.data import Data
from fbdev.portfolio.kernels.inspection import mark_members
from fbdev.portfolio.rows import Exposure, Group
from fbdev.portfolio.terms import DEFAULTS, ENTRIES, ROWS, SELL, TABLE, Terms

NUMBERS = {float, int, np.float64}
_FLOAT = np.dtype(float)
_NAMES = [name for name in TABLE if name in DEFAULTS]
_values_of = attrgetter(*_NAMES)
_USUAL = [DEFAULTS[name] for name in _NAMES]
_PLACES = [ROWS.index(name) if name in ROWS else ~ENTRIES.index(name) for name in _NAMES]
_PLACE = dict(zip(_NAMES, _PLACES, strict=True))


def pack(terms: Terms, known: Data | None) -> Data | None:
    """The data, not yet inspected. `known` has the same covariance."""
    risk = terms.covariance
    if type(risk) is not np.ndarray or risk.ndim != 2 or risk.dtype != _FLOAT:
        return None
    dim, columns = risk.shape
    if dim != columns or not dim or not risk.flags.carray:
        return None
    assets, entries, budget_row = blank(dim)
    assets, entries, shape = assets.copy(), entries.copy(), (dim,)
    for value, usual, at in zip(_values_of(terms), _USUAL, _PLACES):  # noqa: B905 - it costs time
        if value is not usual and not _write(value, at, assets, entries):
            return None
    if terms.sell_cost is None:
        assets[0, SELL] = terms.linear_cost

    budget = terms.budget
    ranges = [*budget] if type(budget) is tuple and len(budget) == 2 else [budget, budget]
    rows = _rows(terms, shape, ranges) if terms.groups or terms.exposures else budget_row
    if rows is None or not NUMBERS.issuperset(map(type, ranges)):
        return None
    limits = np.array(ranges, float).reshape(1, -1, 2)
    if known is None:
        return Data(risk[None], False, np.empty((1, 2, dim)), assets, entries, rows, limits)
    return Data(known.risk, False, known.profile, assets, entries, rows, limits)


def patch(terms: Terms, known: Data, changes: dict[str, Any]) -> Data | None:
    """One instance's data with these terms changed, if they are plain, and are no rows."""
    assets, entries = known.assets.copy(), known.terms.copy()
    for name, value in changes.items():
        if name not in _PLACE or not _write(value, _PLACE[name], assets, entries):
            return None
    if terms.sell_cost is None and "linear_cost" in changes:
        assets[0, SELL] = terms.linear_cost
    return Data(*known[:3], assets, entries, *known[5:])


def _write(value: Any, at: int, assets: np.ndarray, entries: np.ndarray) -> bool:
    if type(value) not in NUMBERS and (at < 0 or not is_vector(value, assets.shape[2:])):
        return False
    if at < 0:
        entries[0, ~at] = value
    else:
        assets[0, at] = value
    return True


def _rows(terms: Terms, shape: tuple[int], ranges: list[object]) -> np.ndarray | None:
    """The rows. Their limits are added to `ranges`."""
    members: list[int] = []
    ends, (groups, exposures) = [], (terms.groups, terms.exposures)
    for group in groups:
        if type(group) is not Group:
            return None
        own, lower, upper = group.members, group.lower, group.upper
        if type(own) is np.ndarray and own.ndim == 1:
            own = own.tolist()
        if type(own) not in (list, tuple, range) or not own:
            return None
        members += own
        ends.append(len(members))
        ranges += -math.inf if lower is None else lower, math.inf if upper is None else upper
    rows = np.zeros((1, 1 + len(ends) + len(exposures), *shape))
    for row, exposure in enumerate(exposures, 1 + len(ends)):
        if type(exposure) is not Exposure or not is_vector(exposure.loadings, shape):
            return None
        rows[0, row], lower, upper = exposure.loadings, exposure.lower, exposure.upper
        ranges += -math.inf if lower is None else lower, math.inf if upper is None else upper
    if not {int, np.int64}.issuperset(map(type, members)):
        return None
    try:
        listed = np.array(ends + members, np.int64)
    except OverflowError:
        return None
    return rows if mark_members(listed, len(ends), rows) else None


def is_vector(value: object, shape: tuple[int, ...]) -> bool:
    return type(value) is np.ndarray and value.shape == shape and value.dtype == _FLOAT


@lru_cache(16)
def blank(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One instance's `assets`, `terms` and `rows`, with the defaults."""

    def default(name: str) -> float:
        usual = DEFAULTS.get(name)
        return usual if isinstance(usual, float) else TABLE[name].absent or 0.0

    assets = np.array([[[default(name)] for name in ROWS]]).repeat(dim, 2)
    return assets, np.array([[*map(default, ENTRIES), 0.0]]), np.ones((1, 1, dim))
