"""The settings of a run in words, defaults included, so that no assumption is hidden."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbdev.portfolio.desk.text import some
from fbdev.portfolio.history import Mask
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.model.rows import Exposure, Group
from fbdev.portfolio.strategy import Planner, Strategy
from fbdev.portfolio.strategy.sums import is_limited


def assumptions(planner: Planner, risk_file: object = None) -> dict[str, str]:
    """Label → description. What changes with time is as at the history's last row."""
    history, strategy, row = planner.history, planner.strategy, len(planner.history) - 1
    return {
        "Data": f"{len(history.assets)} assets, {len(history)} returns from "
        f"{history.date(0)} to {history.date(-1)}, {history.periods_per_year:.4g} a year",
        "Risk": f"{_covariance(strategy, risk_file)}, window {strategy.window} rows, "
        f"horizon {strategy.horizon:g}, {_aims(strategy)}",
        "Return": _expected_returns(planner, row),
        "Costs": _costs(planner, row),
        "Limits": _limits(strategy, ~planner.cash),
    }


def _aims(strategy: Strategy) -> str:
    aims = [f"risk aversion {strategy.risk_aversion:g}"]
    if strategy.max_sharpe:
        rate = f"{100 * strategy.risk_free:g}% a year" if strategy.cash is None else strategy.cash
        aims = [f"the greatest Sharpe ratio over {rate}"]
    aims += [f"ridge {strategy.ridge:g}"] if strategy.ridge else []
    aims += [f"CVaR aversion {strategy.cvar_aversion:g}"] if strategy.cvar_aversion else []
    if strategy.uses_cvar:
        aims.append(f"CVaR of the worst {100 * (1 - strategy.cvar_level):.4g}% of the rows")
    return ", ".join(aims)


def _covariance(strategy: Strategy, file: object) -> str:
    if strategy.risk_model is not None:
        kind = "factor model" if isinstance(strategy.risk_model, FactorModel) else "covariance"
        return f"your {kind} in {file}" if file else f"your {kind}"
    return {
        "sample": "sample covariance",
        "ledoit-wolf": "Ledoit-Wolf covariance",
        "exponential": f"exponential covariance with half-life {strategy.effective_half_life:g}",
        "factor": f"factor covariance with {strategy.factors} factors",
    }[strategy.covariance]


def _expected_returns(planner: Planner, row: int) -> str:
    estimate = f"{planner.strategy.mean_weight:g} x the window's mean"
    if planner.history.forecasts is None:
        return estimate
    missing = planner.history.assets[np.isnan(planner.history.forecasts[row])]
    return "your expected returns" + (f"; {estimate} for {some(missing)}" if len(missing) else "")


def _costs(planner: Planner, row: int) -> str:
    traded = ~planner.cash
    linear, impact = (rates[traded] for rates in planner.cost_rates(row))
    text = f"linear {_span(1e4 * linear)} bp"
    if planner.strategy.sell_cost is not None:
        text += f", sales {_span(1e4 * planner.sell_cost[traded])} bp"
    if (borrow := 1e4 * planner.borrow_cost[traded]).any():
        yearly = _span(planner.horizons_per_year * borrow)
        text += f", borrowing {_span(borrow)} bp a horizon ({yearly} bp a year)"
    text += f", impact {_span(impact)}"
    if planner.history.volumes is None or planner.strategy.value is None:
        return text
    return f"{text} from volumes, for a value of {planner.strategy.value:,.0f}"


def _limits(strategy: Strategy, traded: Mask) -> str:
    def percent(values: Any) -> str:
        return _span(100 * np.broadcast_to(values, len(traded))[traded], "%")

    low, high = strategy.budget_range
    invested = "fully" if low == high == 1 else _span(100 * np.array([low, high]), "%")
    rest = "" if strategy.cash is None else f", the rest in {strategy.cash}"
    limits = [f"{invested} invested{rest}", f"weights at least {percent(strategy.lower)}"]
    if np.isfinite(strategy.upper).any():
        limits[-1] += f" and at most {percent(strategy.upper)}"
    limits += filter(None, [_sums(strategy.groups), _sums(strategy.exposures)])
    for width in dict.fromkeys(_size(band, band.upper) for band in strategy.bands):
        names = some(
            f"{band.name}{_softness(band)}"
            for band in strategy.bands
            if _size(band, band.upper) == width
        )
        limits.append(f"{names} within {width} of the benchmark")
    risk = "volatility" if strategy.benchmark is None else "tracking error"
    caps = {
        "turnover": strategy.max_turnover,
        "each trade": strategy.max_trade,
        "gross exposure": strategy.max_leverage,
        f"yearly {risk}": strategy.max_risk,
        "CVaR": strategy.max_cvar,
    }
    limits += [f"{name} at most {percent(cap)}" for name, cap in caps.items() if cap is not None]
    return "; ".join(limits)


def _sums(limits: Iterable[Group | Exposure]) -> str:
    return some(map(_sum, filter(is_limited, limits)))


def _sum(limit: Group | Exposure) -> str:
    lower = "" if limit.lower is None else f"{_size(limit, limit.lower)} <= "
    upper = "" if limit.upper is None else f" <= {_size(limit, limit.upper)}"
    return f"{lower}{limit.name}{upper}{_softness(limit)}"


def _softness(limit: Group | Exposure) -> str:
    return "" if limit.penalty is None else f" (soft, at {limit.penalty:g})"


def _size(limit: Group | Exposure, value: float) -> str:
    return f"{100 * value:g}%" if isinstance(limit, Group) else f"{value:g}"


def _span(values: float | NDArray, unit: str = "") -> str:
    """One number, or the range of several."""
    least, greatest = (
        f"{value:.4g}{unit}" if np.isfinite(value) else "unlimited"
        for value in (np.min(values), np.max(values))
    )
    return least if least == greatest else f"{least} to {greatest}"
