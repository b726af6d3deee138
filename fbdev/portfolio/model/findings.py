"""Runs the compiled checks of a portfolio's numbers, and puts what they find into words.

Each check adds to `faults`, which keeps the first one of each instance.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.errors import InputError
from fbdev.method.solution import Status
from fbdev.portfolio.model.extras import Extras
from fbdev.portfolio.model.feasibility import require_feasible
from fbdev.portfolio.model.kernels import inspection
from fbdev.portfolio.model.kernels.data import Data
from fbdev.portfolio.model.labels import instance, instance_names
from fbdev.portfolio.model.rows import Exposure, Group, title
from fbdev.portfolio.model.terms import (
    CVAR_LEVEL,
    ENTRIES,
    HOLDINGS,
    LOWER,
    MAX_CVAR,
    MAX_TRADE,
    ROWS,
    UPPER,
)
from fbdev.support.doubts import warn

Limits = Sequence[Group | Exposure]


class Fault(NamedTuple):
    """Why an instance has no answer."""

    status: Status
    cause: str
    error: type[InputError] = InputError  # what is raised, unless it is flagged

    @property
    def is_refusal(self) -> bool:
        """Whether it is raised or flagged. An instance with another fault keeps its weights."""
        return self.status in (Status.INVALID, Status.INFEASIBLE)


Faults = dict[int, Fault]

UNBOUNDED = Fault(
    Status.UNBOUNDED,
    "The problem is unbounded: the objective falls without end along a direction that no limit "
    "stops. Add bounds or a cap.",
)
_ENTRY_RULES = {CVAR_LEVEL: "at least 0 and below 1", MAX_CVAR: "a number or None"}


def check_risk(data: Data, labels: Any, faults: Faults) -> Data:
    """Also fill in the covariance's profile, and remove rounding noise from its symmetry."""
    count, _, dim = data.risk.shape
    found = np.zeros((count, 3), np.int64)
    over_batch(inspection.inspect_risk, count, dim, data.risk, data.factored, data.profile, found)
    if not any(found.flat):
        return data
    for b, (what, i, j) in enumerate(found.tolist()):
        if what not in (inspection.FINE, inspection.NOISY):
            cause = _risk_fault(data.risk[b], _names(labels, dim), what, i, j)
            _note(faults, _sharing(data, count, b), cause)
    with np.errstate(invalid="ignore", over="ignore"):  # A faulty matrix may hold anything.
        return data._replace(risk=np.ascontiguousarray((data.risk + data.risk.mT) / 2))


def check_extras(data: Data, extras: Extras, labels: Any, limits: Limits, faults: Faults) -> None:
    for b, row in np.argwhere(~(extras.penalties >= 0)).tolist():
        name, value = title(limits, row), _word(extras.penalties[b, row])
        _note(faults, [b], f"The penalty of {name} must be 0 or more, but is {value}")
    if (scenarios := extras.scenarios) is None:
        return
    for b in np.flatnonzero(~np.isfinite(scenarios).all((1, 2))).tolist():
        row, column = np.argwhere(~np.isfinite(scenarios[b]))[0].tolist()
        asset, value = _names(labels, scenarios.shape[2])[column], _word(scenarios[b, row, column])
        cause = f"scenarios must be finite, but is {value} in row {row} for asset {asset!r}"
        _note(faults, _sharing(data, len(scenarios), b), cause)


def check_terms(
    data: Data, labels: Any, limits: Limits, instances: Any, faults: Faults
) -> list[int]:
    """Also fill in the curvature. Give the sound instances that may not be feasible."""
    batch, _, dim = data.assets.shape
    found = np.zeros((batch, 4), np.int64)
    over_batch(inspection.inspect_terms, batch, dim, tuple(data), found)
    if not any(found.flat):
        return []
    for b, (what, i, j, _) in enumerate(found.tolist()):
        if what not in (inspection.FINE, inspection.OUTSIDE):
            one, finding = data.take(b), (what, i, j)
            cause = _term_fault(one, _names(labels, dim), limits, finding)
            _note(faults, [b], cause, _status_of(one, finding))
    warn(
        f"The holdings add up to {data.assets[b, HOLDINGS].sum():.6g}"
        f"{instance(b, batch, instances)}. They are read as fractions of the portfolio's "
        "value: divide money by that value, and percentages by 100."
        for b in [b for b in np.flatnonzero(found[:, 3]).tolist() if b not in faults][:1]
    )
    return [b for b in np.flatnonzero(found[:, 0]).tolist() if b not in faults]


def check_feasible(data: Data, doubtful: list[int], limits: Limits, faults: Faults) -> None:
    for b in doubtful:
        try:
            require_feasible(data.take(b), [0], limits, None)
        except InputError as error:
            faults[b] = Fault(Status.INFEASIBLE, str(error))


def error_of(faults: Faults, batch: int, instances: Any) -> InputError:
    """What errors="raise" raises: the first fault, and which other instances have one."""
    first, *rest = sorted(faults)
    _, cause, kind = faults[first]
    others = f" Also at fault: {instance_names(rest, batch, instances)}." if rest else ""
    return kind(f"{cause.removesuffix('.')}{instance(first, batch, instances)}.{others}")


def _note(
    faults: Faults, which: Sequence[int], cause: str, status: Status = Status.INVALID
) -> None:
    for b in which:
        faults.setdefault(b, Fault(status, f"{cause}."))


def _sharing(data: Data, count: int, b: int) -> Sequence[int]:
    """The instances that use matrix b of `count`."""
    return [b] if count > 1 else range(len(data.assets))


def _status_of(data: Data, finding: tuple[int, int, int]) -> Status:
    """Limits that are numbers, but leave no room, are infeasible. All else is invalid."""
    what, i, j = finding
    crossed = what == inspection.TOO_FAR
    if what == inspection.BAD_LIMITS:
        crossed = data.limits[0, i, 0] > data.limits[0, i, 1]
    elif what == inspection.BAD_ROW and i in (LOWER, UPPER):
        crossed = data.assets[0, LOWER, j] > data.assets[0, UPPER, j]
    return Status.INFEASIBLE if crossed else Status.INVALID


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
        rule = _ENTRY_RULES.get(i, "finite and not negative")
        return f"{ENTRIES[i]} must be {rule}, but is {data.terms[0, i]}"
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
