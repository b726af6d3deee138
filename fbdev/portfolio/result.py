"""From an engine's last iterate and its certificate to a portfolio's labelled solution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fbdev.portfolio.certificate import FEASIBLE, Certificate, sharpen
from fbdev.portfolio.kernels.data import LEVERAGE_PRICE, RISK_PRICE, TURNOVER_PRICE
from fbdev.portfolio.packing import Packed
from fbdev.portfolio.terms import MAX_RISK
from fbdev.solution import Run, Solution, Trace, to_numpy

REACH = 100  # tolerances: how far a solved instance may be moved to meet its limits
_CAPS = {"max_turnover": TURNOVER_PRICE, "max_leverage": LEVERAGE_PRICE, "max_risk": RISK_PRICE}


class Outcome(NamedTuple):
    """Where an engine stopped. Each array has a leading batch axis."""

    x: np.ndarray
    prices: np.ndarray  # see `fbdev.portfolio.kernels.data`
    iterations: Any
    residual: np.ndarray
    trace: Trace | None
    engine: str
    differentiable: Any = None  # x as a tensor that carries its gradient
    unbounded: bool = False


class Prices(NamedTuple):
    """The multipliers as the kernels gave them, and what it takes to name them."""

    values: np.ndarray
    of_assets: np.ndarray
    risk_caps: np.ndarray
    limits: Sequence[Any]
    capped: tuple[bool, ...]  # which of `_CAPS`, and whether max_trade, were given
    batched: bool
    assets: Any
    instances: Any

    def named(self) -> dict[str, Any]:
        values, (bounds, trades) = self.values.copy(), self.of_assets.swapaxes(0, 1)
        values[:, RISK_PRICE] *= np.where(values[:, RISK_PRICE] > 0, self.risk_caps, 0)
        found = {"budget": values[:, 0], "lower": bounds.clip(max=0), "upper": bounds.clip(0)}
        optional = [*((name, values[:, at]) for name, at in _CAPS.items()), ("max_trade", trades)]
        found |= {
            name: value for (name, value), on in zip(optional, self.capped, strict=True) if on
        }
        for row, limit in enumerate(self.limits, 1):
            name, count = limit.name, 1
            while name in found:
                name = f"{limit.name} ({(count := count + 1)})"
            found[name] = values[:, row]
        return {name: _labelled(self, value + 0.0, name) for name, value in found.items()}


def report(
    problem: Packed, outcome: Outcome, found: Certificate, tol: float, run: Run | None = None
) -> Solution:
    _, prices, iterations, residual, trace, engine, differentiable, unbounded = outcome
    sharpen(problem.data, prices, found)
    x, batched, convert = found.weights, problem.batched, to_numpy
    if problem.tensors:
        x, convert = _as_tensor(problem, x, differentiable)
    if batched:
        converged = (residual <= tol) & (found.violation <= FEASIBLE)
        figures = [convert(each) for each in (converged, iterations, residual, found.gap)]
    else:
        error = residual.item()
        converged = error <= tol and found.violation.item() <= FEASIBLE
        figures = [converged, iterations.item(), error, found.gap.item()]
    capped = (
        problem.max_turnover is not None,
        problem.max_leverage is not None,
        problem.max_risk is not None,
        problem.max_trade is not None,
    )
    labels = batched, problem.assets, problem.instances
    risk_caps = problem.data.terms[:, MAX_RISK]
    priced = Prices(prices, found.asset_prices, risk_caps, problem.limits, capped, *labels)
    x = (x if batched else x[0]) if problem.tensors else _labelled(priced, x, "weight")
    trace = trace and trace.converted(convert, batched)
    return Solution(x, *figures, engine, trace, tol, run, priced, unbounded)


def _as_tensor(problem: Packed, weights: np.ndarray, differentiable: Any) -> tuple[Any, Any]:
    """The repaired weights, with the gradient of the iterate; and how to convert the rest."""
    import torch

    device = next(iter(problem.tensors.values())).device

    def convert(array: Any) -> torch.Tensor:
        return torch.as_tensor(array, device=device)

    x = convert(weights)
    return x if differentiable is None else x + (differentiable - differentiable.detach()), convert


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
