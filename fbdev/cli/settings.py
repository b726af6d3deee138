"""The settings of a run in words, defaults included, so that no assumption is hidden."""

from argparse import Namespace

import numpy as np
from numpy.typing import NDArray

from fbdev.cli.display import some
from fbdev.cli.inputs import Inputs
from fbdev.portfolio.rows import Group
from fbdev.portfolio.strategy import Strategy


def describe_settings(flags: Namespace, inputs: Inputs, row: int) -> dict[str, str]:
    """Label → description. Costs that change with time are those at `row`."""
    history, strategy = inputs.history, inputs.strategy
    return {
        "Data": f"{flags.file}: {len(history.assets)} assets, {len(history)} returns from "
        f"{history.date(0)} to {history.date(-1)}, {history.periods_per_year:.4g} a year",
        "Holdings": _holdings(flags, inputs.holdings),
        "Risk": f"{_covariance(strategy)}, window {strategy.window} rows, "
        f"horizon {strategy.horizon:g}, risk aversion {strategy.risk_aversion:g}"
        + (f", ridge {strategy.ridge:g}" if strategy.ridge else ""),
        "Return": _expected_returns(inputs, row),
        "Costs": _costs(inputs, row),
        "Limits": _limits(strategy),
    }


def _holdings(flags: Namespace, holdings: NDArray | None) -> str:
    if holdings is None:
        return "equal weights (no --holdings given)"
    if flags.from_cash:
        return "cash"
    cash = 1 - holdings.sum()
    return f"{flags.holdings}" + (f", and {cash:.2%} in cash" if abs(cash) > 1e-9 else "")


def _covariance(strategy: Strategy) -> str:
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
    linear, impact = inputs.planner.cost_rates(row)
    text = f"linear {_span(1e4 * linear)} bp, impact {_span(impact)}"
    if inputs.history.volumes is None:
        return text
    return f"{text} from volumes, for a value of {inputs.strategy.value:,.0f}"


def _limits(strategy: Strategy) -> str:
    limits = [f"weights at least {_span(100 * strategy.lower, '%')}"]
    if np.isfinite(strategy.upper).any():
        limits[0] += f" and at most {_span(100 * strategy.upper, '%')}"
    if strategy.groups:
        limits.append(some(map(_group, strategy.groups)))
    if strategy.max_turnover is not None:
        limits.append(f"turnover at most {100 * strategy.max_turnover:g}%")
    return "; ".join(["fully invested", *limits])


def _group(group: Group) -> str:
    lower = "" if group.lower is None else f"{100 * group.lower:g}% <= "
    upper = "" if group.upper is None else f" <= {100 * group.upper:g}%"
    return f"{lower}{group.name}{upper}"


def _span(values: float | NDArray, unit: str = "") -> str:
    """One number, or the range of several."""
    least, greatest = (
        f"{value:.4g}{unit}" if np.isfinite(value) else "unlimited"
        for value in (np.min(values), np.max(values))
    )
    return least if least == greatest else f"{least} to {greatest}"
