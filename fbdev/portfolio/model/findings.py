"""Runs the compiled checks of a portfolio's numbers, and puts what they find into words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.errors import InputError
from fbdev.portfolio.model.feasibility import require_feasible
from fbdev.portfolio.model.kernels import inspection
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.labels import instance, instance_names
from fbdev.portfolio.model.rows import Exposure, Group, title
from fbdev.portfolio.model.terms import ENTRIES, HOLDINGS, LOWER, MAX_TRADE, ROWS, UPPER
from fbdev.support.doubts import warn

Limits = Sequence[Group | Exposure]


def check_risk(data: Data, labels: Any, instances: Any) -> Data:
    """Refuse a bad covariance, fill in its profile, and remove rounding noise from its symmetry."""
    count, _, dim = data.risk.shape
    found = np.zeros((count, 3), np.int64)
    over_batch(inspection.inspect_risk, count, dim, data.risk, data.factored, data.profile, found)
    if not np.count_nonzero(found):
        return data
    for b, (what, i, j) in enumerate(found.tolist()):
        if what not in (inspection.FINE, inspection.NOISY):
            cause = _risk_fault(data.risk[b], _names(labels, dim), what, i, j)
            raise InputError(f"{cause}{instance(b, len(data.assets), instances)}.")
    return data._replace(risk=np.ascontiguousarray((data.risk + data.risk.mT) / 2))


def check_terms(data: Data, labels: Any, limits: Limits, instances: Any) -> None:
    """Refuse bad numbers and limits that cannot be met, and fill in the curvature."""
    batch, _, dim = data.assets.shape
    found = np.zeros((batch, 4), np.int64)
    over_batch(inspection.inspect_terms, batch, dim, tuple(data), found)
    if not np.count_nonzero(found):
        return
    if bad := np.flatnonzero(~np.isin(found[:, 0], (inspection.FINE, inspection.OUTSIDE))).tolist():
        b = bad[0]
        cause = _term_fault(data.take(b), _names(labels, dim), limits, tuple(found[b, :3].tolist()))
        others = f" Also at fault: {instance_names(bad[1:], batch, instances)}." if bad[1:] else ""
        raise InputError(f"{cause}{instance(b, batch, instances)}.{others}")
    warn(
        f"The holdings add up to {data.assets[b, HOLDINGS].sum():.6g}"
        f"{instance(b, batch, instances)}. They are read as fractions of the portfolio's "
        "value: divide money by that value, and percentages by 100."
        for b in np.flatnonzero(found[:, 3])[:1]
    )
    require_feasible(data, np.flatnonzero(found[:, 0]), limits, instances)


def _risk_fault(risk: np.ndarray, names: Any, what: int, i: int, j: int) -> str:
    if what == inspection.NOT_FINITE:
        return f"covariance must be finite, but is NaN or infinite at {names[i], names[j]}"
    if what == inspection.ASYMMETRIC:
        return (
            f"covariance is not symmetric: it is {risk[i, j]:g} at {names[i], names[j]} but "
            f"{risk[j, i]:g} at {names[j], names[i]}"
        )
    values = np.linalg.eigvalsh(risk)
    return (
        "covariance is indefinite, not positive semidefinite: its eigenvalues run from "
        f"{values[0]:.3g} to {values[-1]:.3g}. The usual causes are rounding, as when it was saved "
        "with few decimals, and an estimate from incomplete rows. To repair it, pass "
        "fbdev.nearest_covariance(covariance)"
    )


def _term_fault(data: Data, names: Any, limits: Limits, finding: tuple[int, int, int]) -> str:
    (what, i, j), assets = finding, data.assets[0]
    asset = f"asset {names[j]!r}"
    if what == inspection.BAD_ENTRY:
        return f"{ENTRIES[i]} must be finite and not negative, but is {data.terms[0, i]}"
    if what == inspection.BAD_LOADING:
        return f"The loadings of {title(limits, i)} must be finite, but are not for {asset}"
    if what == inspection.BAD_LIMITS:
        name, (lower, upper) = title(limits, i), data.limits[0, i]
        return f"{name[0].upper()}{name[1:]} cannot lie between {lower} and {upper}"
    lower, upper = _word(assets[LOWER, j]), _word(assets[UPPER, j])
    if what == inspection.TOO_FAR:
        return (
            f"max_trade = {assets[MAX_TRADE, j]:g} cannot be met: {asset} is held at "
            f"{assets[HOLDINGS, j]:g}, and must lie between {lower} and {upper}"
        )
    if i in (LOWER, UPPER):
        return f"The bounds of {asset} cannot be met: lower is {lower} and upper is {upper}"
    rule = "not be negative" if math.isfinite(assets[i, j]) else "be finite"
    return f"{ROWS[i]} must {rule}, but is {_word(assets[i, j])} for {asset}"


def _names(labels: Any, dim: int) -> Any:
    return range(dim) if labels is None else list(labels)


def _word(value: float) -> str:
    return "NaN" if math.isnan(value) else f"{value:g}"
