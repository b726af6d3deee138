"""Checks a portfolio's inputs, and packs them as the `Data` that both engines work from."""

import math
from typing import Any, NoReturn

import numpy as np

from fbdev.compiled.jit import over_batch
from fbdev.errors import InputError
from fbdev.portfolio.kernels import inspection
from fbdev.portfolio.kernels.data import CURVATURE, LOWER, UPPER, Data
from fbdev.portfolio.labels import numbers

# The arguments behind the rows of `Data.assets` and the entries of `Data.terms`.
ROWS = (
    "expected_returns",
    "holdings",
    "linear_cost",
    "impact_cost",
    "lower",
    "upper",
    "specific_variance",
)
TERMS = ("risk_aversion", "ridge", "max_turnover")


def pack(
    risk: np.ndarray, factored: bool, inputs: dict[str, Any], groups: tuple[np.ndarray, np.ndarray]
) -> tuple[Data, bool]:
    """The data, and whether any input has a batch axis. `risk` is not copied."""
    dim, sizes = risk.shape[-1], {"covariance": len(risk)} if risk.ndim == 3 else {}
    values = list(inputs.values())
    for at, name in enumerate(inputs):
        value = values[at]
        # Numbers and one instance's vectors are the usual case, and need no more work.
        if type(value) is float or (at < len(ROWS) and _is_vector(value, dim)):
            continue
        values[at] = value = numbers(name, value)
        axes = 0 if name in TERMS else 1
        if value.ndim == axes + 1:
            sizes[name] = len(value)
        # (B, 1) is one number for each instance, but (1,) would be a mistake.
        lengths = (dim, 1) if value.ndim == 2 and name not in ROWS[:2] else (dim,)
        if value.ndim > axes + 1 or (axes and value.ndim and value.shape[-1] not in lengths):
            wanted = f"({dim},) or (batch, {dim})" if axes else "(batch,)"
            raise InputError(f"{name} must be a number or {wanted}, but is {value.shape}.")
    batch = max(sizes.values()) if sizes else 1
    if sizes and not set(sizes.values()) <= {1, batch} - {0}:
        raise InputError(f"The batch axes are empty or differ in length: {sizes}.")

    assets, terms = np.empty((batch, len(ROWS), dim)), np.empty((batch, CURVATURE + 1))
    rows, entries = (assets.swapaxes(0, 1), terms.T)
    for row in range(len(ROWS)):
        rows[row] = values[row]
    for entry, name in enumerate(TERMS):
        entries[entry] = value = values[len(ROWS) + entry]
        least, most = (value, value) if type(value) is float else (value.min(), value.max())
        if not least >= 0 or (most == math.inf and name != "max_turnover"):
            raise InputError(f"{name} must be finite and not negative, but is {value}.")
    risks = risk if risk.ndim == 3 else risk[None]
    return Data(risks, assets, terms, factored, *groups), bool(sizes)


def _is_vector(value: Any, dim: int) -> bool:
    return type(value) is np.ndarray and value.shape == (dim,) and value.dtype.kind == "f"


def dense(covariance: Any) -> np.ndarray:
    """The covariance in the one array type that the kernels are compiled for."""
    matrix = numbers("covariance", covariance)
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise InputError(f"covariance must be square, or a batch of such, but is {matrix.shape}.")
    return matrix if matrix.flags.carray else np.array(matrix, order="C")


def inspect(data: Data, labels: Any) -> Data:
    """Refuse bad numbers, fill in the curvature, and remove rounding noise from the symmetry."""
    batch, _, dim = data.assets.shape
    findings = np.empty((batch, 3), np.int64)
    over_batch(inspection.inspect, batch, dim, data, findings)
    if not np.count_nonzero(findings):
        return data
    for b, (what, i, j) in enumerate(findings.tolist()):
        if what not in (inspection.FINE, inspection.NOISY):
            _refuse(data, range(dim) if labels is None else list(labels), b, (what, i, j))
    return data._replace(risk=np.ascontiguousarray((data.risk + data.risk.mT) / 2))


def _refuse(data: Data, names: Any, b: int, finding: tuple[int, int, int]) -> NoReturn:
    (what, i, j), assets, risk = finding, data.assets[b], data.risk[b % len(data.risk)]
    lower, upper, asset = assets[LOWER], assets[UPPER], f"asset {names[j]!r}"
    match what:
        case inspection.NOT_FINITE:
            cause = f"{ROWS[i]} must be finite, but is {_word(assets[i, j])} for {asset}"
        case inspection.NEGATIVE:
            cause = f"{ROWS[i]} must not be negative, but is {assets[i, j]:g} for {asset}"
        case inspection.CROSSED:
            cause = (
                f"The bounds of {asset} cannot be met: lower is {_word(lower[j])} and upper is "
                f"{_word(upper[j])}"
            )
        case inspection.NO_BUDGET:
            cause = (
                f"The bounds cannot be met: the weights must sum to 1, but lower sums to "
                f"{lower.sum():.12g} and upper to {upper.sum():.12g}"
            )
        case inspection.BAD_RISK:
            cause = f"covariance must be finite, but is NaN or infinite at {names[i], names[j]}"
        case inspection.ASYMMETRIC:
            cause = (
                f"covariance is not symmetric: it is {risk[i, j]:g} at {names[i], names[j]} but "
                f"{risk[j, i]:g} at {names[j], names[i]}"
            )
        case _:
            values = np.linalg.eigvalsh(risk)
            cause = (
                "covariance is indefinite, not positive semidefinite: its eigenvalues run from "
                f"{values[0]:.3g} to {values[-1]:.3g}. Estimate it from complete rows"
            )
    raise InputError(cause + (f" (instance {b})." if len(data.assets) > 1 else "."))


def _word(value: float) -> str:
    return "NaN" if math.isnan(value) else f"{value:g}"
