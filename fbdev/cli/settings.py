"""The settings of a run in words, defaults included, so that no assumption is hidden."""

from argparse import Namespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.cli.display import some
from fbdev.cli.inputs import Inputs
from fbdev.cli.risk_model import risk_file
from fbdev.portfolio.history import Mask
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.strategy import Strategy


def describe_settings(flags: Namespace, inputs: Inputs, row: int) -> dict[str, str]:
    """Label → description. Costs that change with time are those at `row`."""
    history, strategy = inputs.history, inputs.strategy
    lines = {
        "Data": f"{flags.file}: {len(history.assets)} assets, {len(history)} returns from "
        f"{history.date(0)} to {history.date(-1)}, {history.periods_per_year:.4g} a year",
        "Mandate": str(flags.mandate or ""),
        "Holdings": _holdings(flags, inputs),
        "Benchmark": _benchmark(flags, strategy),
        "Risk": f"{_covariance(flags, strategy)}, window {strategy.window} rows, "
        f"horizon {strategy.horizon:g}, risk aversion {strategy.risk_aversion:g}"
        + (f", ridge {strategy.ridge:g}" if strategy.ridge else ""),
        "Return": _expected_returns(inputs, row),
        "Costs": _costs(inputs, row),
        "Limits": _limits(strategy, ~inputs.planner.cash),
    }
    return {label: text for label, text in lines.items() if text}


def _holdings(flags: Namespace, inputs: Inputs) -> str:
    if inputs.holdings is None:
        return "equal weights (no --holdings given)"
    if flags.from_cash:
        return "cash"
    cash = 1 - inputs.holdings[~inputs.planner.cash].sum()
    return f"{flags.holdings}" + (f", and {cash:.2%} in cash" if abs(cash) > 1e-9 else "")


def _benchmark(flags: Namespace, strategy: Strategy) -> str:
    if strategy.benchmark is None:
        return ""
    return "equal weights" if flags.benchmark == "equal" else str(flags.benchmark or flags.assets)


def _covariance(flags: Namespace, strategy: Strategy) -> str:
    if file := risk_file(flags):
        return f"your {'factor model' if flags.factor_model else 'covariance'} in {file}"
    return {
        "sample": "sample covariance",
        "ledoit-wolf": "Ledoit-Wolf covariance",
        "exponential": f"exponential covariance with half-life {strategy.effective_half_life:g}",
        "factor": f"factor covariance with {strategy.factors} factors",
    }[strategy.covariance]


def _expected_returns(inputs: Inputs, row: int) -> str:
    estimate = f"{inputs.strategy.mean_weight:g} x the window's mean"
    if inputs.history.forecasts is None:
        return estimate
    missing = inputs.history.assets[np.isnan(inputs.history.forecasts[row])]
    return "your expected returns" + (f"; {estimate} for {some(missing)}" if len(missing) else "")


def _costs(inputs: Inputs, row: int) -> str:
    planner, traded = inputs.planner, ~inputs.planner.cash
    linear, impact = (rates[traded] for rates in planner.cost_rates(row))
    text = f"linear {_span(1e4 * linear)} bp"
    if inputs.strategy.sell_cost is not None:
        text += f", sales {_span(1e4 * planner.sell_cost[traded])} bp"
    if (borrow := 1e4 * planner.borrow_cost[traded]).any():
        yearly = _span(planner.horizons_per_year * borrow)
        text += f", borrowing {_span(borrow)} bp a horizon ({yearly} bp a year)"
    text += f", impact {_span(impact)}"
    if inputs.history.volumes is None:
        return text
    return f"{text} from volumes, for a value of {inputs.strategy.value:,.0f}"


def _limits(strategy: Strategy, traded: Mask) -> str:
    def percent(values: Any) -> str:
        return _span(100 * np.broadcast_to(values, len(traded))[traded], "%")

    low, high = strategy.budget_range
    invested = "fully" if low == high == 1 else _span(100 * np.array([low, high]), "%")
    rest = "" if strategy.cash is None else f", the rest in {strategy.cash}"
    limits = [f"{invested} invested{rest}", f"weights at least {percent(strategy.lower)}"]
    if np.isfinite(strategy.upper).any():
        limits[-1] += f" and at most {percent(strategy.upper)}"
    limits += [some(map(_sum, sums)) for sums in (strategy.groups, strategy.exposures) if sums]
    for width in dict.fromkeys(_size(band, band.upper) for band in strategy.bands):
        names = some(band.name for band in strategy.bands if _size(band, band.upper) == width)
        limits.append(f"{names} within {width} of the benchmark")
    risk = "volatility" if strategy.benchmark is None else "tracking error"
    caps = {
        "turnover": strategy.max_turnover,
        "each trade": strategy.max_trade,
        "gross exposure": strategy.max_leverage,
        f"yearly {risk}": strategy.max_risk,
    }
    limits += [f"{name} at most {percent(cap)}" for name, cap in caps.items() if cap is not None]
    return "; ".join(limits)


def _sum(limit: Group | Exposure) -> str:
    lower = "" if limit.lower is None else f"{_size(limit, limit.lower)} <= "
    upper = "" if limit.upper is None else f" <= {_size(limit, limit.upper)}"
    return f"{lower}{limit.name}{upper}"


def _size(limit: Group | Exposure, value: float) -> str:
    return f"{100 * value:g}%" if isinstance(limit, Group) else f"{value:g}"


def _span(values: float | NDArray, unit: str = "") -> str:
    """One number, or the range of several."""
    least, greatest = (
        f"{value:.4g}{unit}" if np.isfinite(value) else "unlimited"
        for value in (np.min(values), np.max(values))
    )
    return least if least == greatest else f"{least} to {greatest}"
