"""The short way to pack the usual portfolio: one instance, a dense matrix, floats and no labels.

At 50 assets the general way, in `packing`, takes longer than the solve. This one judges nothing:
whatever is not plainly right is left to that one, which says what is wrong.
"""

from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from fbdev.compiled.jit import unchecked
from fbdev.portfolio.model.kernels import reading
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.terms import DEFAULTS, ENTRIES, ROWS, TABLE, Terms

_FLOAT, _NAMES, _values_of = np.dtype(float), set(reading.NAMES), attrgetter(*reading.NAMES)
_USUAL_BUDGET, _WHOLE_BUDGET = DEFAULTS["budget"], np.ones((1, 1, 2))
_read_terms, _read_rows = unchecked(reading.read_terms), unchecked(reading.read_rows)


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
    values = _values_of(terms)  # A subclass may keep a term outside its `vars`.
    if not _read_terms(id(values), terms.sell_cost is None, assets, entries):
        return None
    budget, groups, exposures = terms.budget, terms.groups, terms.exposures
    if groups or exposures or budget is not _USUAL_BUDGET:
        count = 1 + len(groups) + len(exposures)
        rows, limits = np.zeros((1, count, dim)), np.empty((1, count, 2))
        if not _read_rows(id(budget), id(groups), id(exposures), rows, limits):
            return None
    if known is None:
        return Data(risk[None], False, np.empty((1, 2, dim)), assets, entries, rows, limits)
    return Data(known.risk, False, known.profile, assets, entries, rows, limits)


def patch(terms: Terms, known: Data, changes: dict[str, Any]) -> Data | None:
    """One instance's data with these terms changed, if they are plain, and are no rows."""
    risk, factored, profile, assets, entries, rows, limits = known
    assets, entries, same = assets.copy(), entries.copy(), terms.sell_cost is None
    if not (_NAMES.issuperset(changes) and _read_terms(id(changes), same, assets, entries)):
        return None
    return Data(risk, factored, profile, assets, entries, rows, limits)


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
