"""From labelled frames and keywords to a history and a strategy, with the commands' defaults."""

from dataclasses import fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.desk.asset_terms import check_benchmark, check_impact, check_sizes
from fbdev.portfolio.desk.cash import named_cash, recognise_cash
from fbdev.portfolio.desk.risk_period import Period, yearly_risk
from fbdev.portfolio.desk.schedule import When, start_row
from fbdev.portfolio.desk.text import Note
from fbdev.portfolio.history import History
from fbdev.portfolio.strategy import MIN_WINDOW, Planner, Strategy

TABLES = ("forecasts", "volumes", "volatilities", "periods_per_year")


def default_strategy(
    rows: int, periods_per_year: float, settings: dict[str, Any], *, backtest: bool
) -> Strategy:
    """The settings, with a window and a horizon that suit the calendar and the number of rows."""
    # A backtest leaves half of a short history to test on.
    longest = max(MIN_WINDOW, rows // 2 if backtest else rows)
    return Strategy.for_calendar(periods_per_year, longest, **settings)


def prepare(
    history: History | pd.DataFrame,
    strategy: Strategy | None,
    settings: dict[str, Any],
    note: Note,
    *,
    backtest: bool,
    start: When = None,
) -> Planner:
    """A `History` and a `Strategy` are taken as they are. Otherwise do what the commands do."""
    _refuse_unknown(settings)
    tables = {name: settings[name] for name in TABLES if settings.get(name) is not None}
    period: Period | None = settings.get("risk_period")
    terms = {
        name: value for name, value in settings.items() if name not in (*TABLES, "risk_period")
    }
    if not isinstance(history, History):
        history = History.from_frames(_from_first_return(history), **tables)
        check_sizes(history)
    elif tables:
        raise InputError(f"With a History, pass {next(iter(tables))} to History.from_frames.")

    if strategy is None:
        strategy = default_strategy(
            len(history), history.periods_per_year, terms, backtest=backtest
        )
        strategy = _with_cash(strategy, history, note, stated="cash" in terms)
        check_impact(history, strategy, history.assets.isin([strategy.cash]), note)
    elif isinstance(strategy, Strategy):
        strategy = replace(strategy, **terms)
    else:
        raise InputError("The second argument is a Strategy. Pass the others by keyword.")
    _refuse_idle(strategy, terms)
    if period and strategy.risk_model is None:
        raise InputError("risk_period needs a risk_model.")
    if period or terms.get("risk_model") is not None:
        row = start_row(history.dates, start, strategy.window) if backtest else len(history) - 1
        model = yearly_risk(history, strategy, row, period, "risk_model", note)
        strategy = replace(strategy, risk_model=model)
    planner = Planner(history, strategy)
    if "benchmark" in terms and isinstance(weights := planner.strategy.benchmark, np.ndarray):
        check_benchmark(weights.sum())
    return planner


def _refuse_idle(strategy: Strategy, terms: dict[str, Any]) -> None:
    """A keyword that would change nothing is more likely a mistake than a wish."""
    for name, estimate in (("half_life", "exponential"), ("factors", "factor")):
        if terms.get(name) is not None and strategy.covariance != estimate:
            raise InputError(f"{name} needs covariance={estimate!r}.")
    if "cvar_level" in terms and not strategy.uses_cvar:
        raise InputError("cvar_level needs cvar_aversion or max_cvar.")
    if "covariance" in terms and strategy.risk_model is not None:
        raise InputError("risk_model takes the place of covariance; give one of them.")


def _refuse_unknown(settings: dict[str, Any]) -> None:
    known = [*TABLES, "risk_period", *(field.name for field in fields(Strategy))]
    for name in settings:
        if name not in known:
            close = ["forecasts"] if name == "expected_returns" else get_close_matches(name, known)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise InputError(f"There is no setting {name}.{hint}")


def _from_first_return(returns: Any) -> pd.DataFrame:
    """Without the empty rows that `pct_change` and closed days leave, as a file is read."""
    if not isinstance(returns, pd.DataFrame):
        raise InputError(
            "The returns must be a DataFrame with a row for each date and a column for each "
            f"asset, not {type(returns).__name__}. read_returns makes one from a file."
        )
    return returns.dropna(how="all")


def _with_cash(strategy: Strategy, history: History, note: Note, *, stated: bool) -> Strategy:
    returns, periods = (
        pd.DataFrame(history.returns, columns=history.assets),
        history.periods_per_year,
    )
    if not stated:
        return replace(strategy, cash=recognise_cash(returns, periods, note))
    if strategy.cash is None:
        return strategy
    return replace(strategy, cash=named_cash(strategy.cash, returns, periods))
