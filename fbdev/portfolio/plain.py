"""The short way to pack the usual portfolio: one instance, a dense matrix, floats and no labels.

At 50 assets the general way, in `packing`, takes longer than the solve. This one judges nothing:
whatever is not plainly right is left to that one, which says what is wrong.
"""

import math
import struct
from collections.abc import Iterable
from dataclasses import MISSING
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from fbdev.compiled.jit import unchecked
from fbdev.portfolio.kernels.data import Data
from fbdev.portfolio.kernels.inspection import mark_members
from fbdev.portfolio.rows import Exposure, Group
from fbdev.portfolio.terms import DEFAULTS, ENTRIES, LINEAR, ROWS, SELL, TABLE, Terms

NUMBERS = {float, int, np.float64}
_FLOAT = np.dtype(float)
_NAMES = [name for name in TABLE if name in DEFAULTS]
_values_of = attrgetter(*_NAMES)
_USUAL = [DEFAULTS[name] for name in _NAMES]
_PLACES = [ROWS.index(name) if name in ROWS else ~ENTRIES.index(name) for name in _NAMES]
_PLACE = dict(zip(_NAMES, _PLACES, strict=True))
_USUAL_BUDGET, _WHOLE_BUDGET = DEFAULTS["budget"], np.ones((1, 1, 2))
_mark_members = unchecked(mark_members)


def pack(terms: Terms, known: Data | None) -> Data | None:
    """The data, not yet inspected. `known` has the same covariance."""
    risk = terms.covariance
    if type(risk) is not np.ndarray or risk.ndim != 2 or risk.dtype != _FLOAT:
        return None
    dim, columns = risk.shape
    if dim != columns or not dim or not risk.flags.carray:
        return None
    assets, entries, rows = blank(dim)
    assets, entries, limits = assets.copy(), entries.copy(), _WHOLE_BUDGET
    if not _write(zip(_values_of(terms), _USUAL, _PLACES), terms, assets, entries):  # noqa: B905
        return None
    if terms.groups or terms.exposures or terms.budget is not _USUAL_BUDGET:
        if not (found := _rows(terms, dim)):
            return None
        rows, limits = found
    if known is None:
        return Data(risk[None], False, np.empty((1, 2, dim)), assets, entries, rows, limits)
    return Data(known.risk, False, known.profile, assets, entries, rows, limits)


def patch(terms: Terms, known: Data, changes: dict[str, Any]) -> Data | None:
    """One instance's data with these terms changed, if they are plain, and are no rows."""
    if not changes.keys() <= _PLACE.keys():
        return None
    assets, entries = known.assets.copy(), known.terms.copy()
    values = [(value, MISSING, _PLACE[name]) for name, value in changes.items()]
    if not _write(values, terms, assets, entries):
        return None
    return Data(*known[:3], assets, entries, *known[5:])


def _write(
    values: Iterable[tuple[Any, Any, int]], terms: Terms, assets: np.ndarray, entries: np.ndarray
) -> bool:
    """Write each value that is not its usual one into its place. Say whether all were plain."""
    rows, shape = assets[0], assets.shape[2:]
    for value, usual, at in values:
        if value is usual:
            continue
        kind = type(value)
        if at < 0 and kind in NUMBERS:
            entries[0, ~at] = value
        elif at >= 0 and (kind in NUMBERS or is_vector(value, shape)):
            rows[at] = value
            if at == LINEAR and terms.sell_cost is None:
                rows[SELL] = value
        else:
            return False
    return True


def _rows(terms: Terms, dim: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows and their limits."""
    budget, groups, exposures = terms.budget, terms.groups, terms.exposures
    ranges = [*budget] if type(budget) is tuple and len(budget) == 2 else [budget, budget]
    members: list[int] = []
    ends = []
    for group in groups:
        if type(group) is not Group:
            return None
        own, lower, upper = group.members, group.lower, group.upper
        if type(own) is np.ndarray and own.ndim == 1:
            own = own.tolist()
        if type(own) not in (list, tuple, range) or not own or type(own[0]) is bool:
            return None
        members += own
        ends.append(len(members))
        ranges += -math.inf if lower is None else lower, math.inf if upper is None else upper
    rows = np.zeros((1, 1 + len(ends) + len(exposures), dim))
    for row, exposure in enumerate(exposures, 1 + len(ends)):
        if type(exposure) is not Exposure or not is_vector(exposure.loadings, (dim,)):
            return None
        rows[0, row], lower, upper = exposure.loadings, exposure.lower, exposure.upper
        ranges += -math.inf if lower is None else lower, math.inf if upper is None else upper
    if not NUMBERS.issuperset(map(type, ranges)):
        return None
    listed, limits = np.empty(len(ends) + len(members), np.int64), np.empty((1, rows.shape[1], 2))
    try:  # This is several times faster than NumPy's reading of a list.
        struct.pack_into(f"{len(listed)}q", listed.data, 0, *ends, *members)
        struct.pack_into(f"{len(ranges)}d", limits.data, 0, *ranges)
    except (struct.error, TypeError):
        return None
    return (rows, limits) if _mark_members(listed, len(ends), rows) else None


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
