"""From an engine's last iterate and its certificate to a portfolio's labelled solution."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fbdev.method.solution import Run, Solution, to_numpy
from fbdev.portfolio.model import terms
from fbdev.portfolio.model.certificate import FEASIBLE, Outcome
from fbdev.portfolio.model.findings import Faults, error_of
from fbdev.portfolio.model.kernels.certificate import BOUND_PRICES, TRADE_PRICES, WEIGHTS
from fbdev.portfolio.model.kernels.data import LEVERAGE_PRICE, RISK_PRICE, TURNOVER_PRICE
from fbdev.portfolio.model.packing import Packed

_CAPS = {"max_turnover": TURNOVER_PRICE, "max_leverage": LEVERAGE_PRICE, "max_risk": RISK_PRICE}


class Prices(NamedTuple):
    """The multipliers as the kernels gave them, and what it takes to name them."""

    values: np.ndarray
    vectors: np.ndarray
    entries: np.ndarray  # `Data.terms`
    limits: tuple[Any, ...]
    trades_capped: bool
    batched: bool
    assets: Any
    instances: Any
    cvar_prices: np.ndarray | None

    def named(self) -> dict[str, Any]:
        values, bounds = self.values.copy(), self.vectors[:, BOUND_PRICES]
        binds = values[:, RISK_PRICE] > 0  # Its price is that of half the variance.
        values[binds, RISK_PRICE] *= self.entries[binds, terms.MAX_RISK]
        found = {"budget": values[:, 0], "lower": bounds.clip(max=0), "upper": bounds.clip(0)}
        for name, at in _CAPS.items():
            if np.isfinite(self.entries[:, terms.ENTRIES.index(name)]).any():
                found[name] = values[:, at]
        if self.cvar_prices is not None and np.isfinite(self.entries[:, terms.MAX_CVAR]).any():
            found["max_cvar"] = self.cvar_prices
        if self.trades_capped:
            found["max_trade"] = self.vectors[:, TRADE_PRICES]
        _add_by_name(found, self.limits, values, range(1, 1 + len(self.limits)))
        blank = np.where(np.isnan(self.vectors[:, WEIGHTS, 0]), np.nan, 0.0)
        return {name: _labelled(self, (value.T + blank).T, name) for name, value in found.items()}


def report(problem: Packed, outcome: Outcome, tol: float, run: Run | None = None) -> Solution:
    """An instance that is invalid or infeasible is raised, or with errors="flag" gets NaN."""
    vectors, figures, prices, engine, trace, differentiable, found, cvar_prices = outcome
    findings = {**found, **problem.faults} if found or problem.faults else {}
    if findings:
        _refuse_or_blank(problem, outcome, findings)
    convert: Any = to_numpy
    batched, capped = problem.batched, problem.max_trade is not None
    labels = batched, problem.assets, problem.instances, cvar_prices
    priced = Prices(prices, vectors, problem.data.terms, problem.limits, capped, *labels)
    if problem.tensors:
        x, convert = _as_tensor(problem, outcome.weights.copy(), differentiable)
        x = x if batched else x[0]
    elif batched or problem.assets is not None:
        x = _labelled(priced, outcome.weights.copy(), "weight")
    else:
        x = vectors[0, WEIGHTS]
    if batched:
        each = (
            outcome.is_solved(tol),
            outcome.iterations,
            outcome.residual.copy(),
            outcome.gap.copy(),
        )
        converged, iterations, residual, gap = map(convert, each)
    else:
        ((passes, residual, violation, gap),) = figures.tolist()
        converged, iterations = residual <= tol and violation <= FEASIBLE, int(passes)
    shown = converged, iterations, residual, gap
    trace = trace and trace.converted(convert, batched)
    breaches = soft_breaches(problem, outcome.weights) if problem.extras else {}
    for name, each in breaches.items():
        breaches[name] = _labelled(priced, each, name)
    named = problem.instances is not None and len(problem.instances) == len(prices)
    instances = problem.instances if named else None
    return Solution(x, *shown, engine, trace, tol, run, priced, findings, instances, breaches)


def _refuse_or_blank(problem: Packed, outcome: Outcome, findings: Faults) -> None:
    faults = {b: fault for b, fault in findings.items() if fault.is_refusal}
    if faults and problem.errors == "raise":
        raise error_of(faults, len(outcome.prices), problem.instances)
    blank = list(faults)
    outcome.vectors[blank], outcome.prices[blank] = np.nan, 0
    outcome.figures[blank] = 0, np.inf, np.inf, np.inf


def soft_breaches(problem: Packed, x: np.ndarray) -> dict[str, Any]:
    """Of each soft limit, by name: (B,)."""
    assert problem.extras
    soft = [row for row, limit in enumerate(problem.limits, 1) if limit.penalty is not None]
    found: dict[str, Any] = {}
    _add_by_name(found, problem.limits, problem.extras.breaches(problem.data.rows, x), soft)
    return found


def _add_by_name(
    found: dict[str, Any], limits: tuple[Any, ...], values: np.ndarray, rows: Iterable[int]
) -> None:
    """Add these rows' columns of `values`. A name that is taken gets a number."""
    for row in rows:
        name, count = limits[row - 1].name, 1
        while name in found:
            name = f"{limits[row - 1].name} ({(count := count + 1)})"
        found[name] = values[:, row]


def _as_tensor(problem: Packed, weights: np.ndarray, differentiable: Any) -> tuple[Any, Any]:
    """The repaired weights, with the gradient of the iterate; and how to convert the rest."""
    import torch

    device = next(iter(problem.tensors.values())).device

    def convert(array: Any) -> torch.Tensor:
        return torch.as_tensor(array, device=device)

    # A limit that does not bind has no path to x, but must get a gradient of zero all the same.
    x = convert(weights) + sum(t.flatten()[:0].sum() for t in problem.tensors.values())
    if differentiable is None:
        return x, convert
    return x + (differentiable - differentiable.detach()).where(~x.isnan(), 0), convert


def _labelled(like: Prices, values: np.ndarray, name: str) -> Any:
    """A number (B,) or a vector (B, dim) for each instance, shaped like the problem's inputs."""
    if like.assets is None or (values.ndim == 1 and not like.batched):
        return values if like.batched else values[0] if values.ndim == 2 else values.item()
    import pandas as pd

    if like.batched and values.ndim == 2:
        return pd.DataFrame(values, like.instances, like.assets)
    if like.batched:
        return pd.Series(values, like.instances, name=name)
    return pd.Series(values[0], like.assets, name=name)
