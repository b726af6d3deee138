"""From flags and files to a history, a strategy, holdings and a solver."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import fbdev
from fbdev.cli.asset_terms import read_terms, with_market_terms, with_trading_terms
from fbdev.cli.cash import find_cash, held_cash, with_cash_bounds
from fbdev.cli.display import note, relay_notes, some
from fbdev.cli.groups import all_groups, group_columns
from fbdev.cli.holdings import read_benchmark, read_start
from fbdev.cli.risk_model import read_risk_model, risk_file
from fbdev.errors import InputError
from fbdev.method.solution import Solution
from fbdev.portfolio.files import ReadOptions, prices_at, read_panel, read_returns
from fbdev.portfolio.history import History, Mask, infer_periods_per_year
from fbdev.portfolio.model.rows import Group
from fbdev.portfolio.strategy import MIN_WINDOW, Planner, Strategy


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything read. `holdings` is None when the user leaves it at equal weights.

    `prices` are those at the first trade: the holdings' own, else the history's, and None if
    neither has any. `groups` has every group, with a limit or not.
    """

    history: History
    strategy: Strategy
    holdings: NDArray | None
    prices: pd.Series | None = None
    groups: tuple[Group, ...] = ()

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.history, self.strategy)


def read_inputs(flags: Namespace, window_share: float) -> Inputs:
    """Read every file. The default window takes at most `window_share` of the rows."""
    _refuse_idle_flags(flags)
    options = ReadOptions(**_given(flags, (field.name for field in fields(ReadOptions))))
    whole = relay_notes(
        read_returns(flags.file, options), None if flags.file[1:] else flags.file[0]
    )
    returns = _until_end(whole, flags)
    periods = flags.periods_per_year or infer_periods_per_year(returns.index)
    settings = _given(flags, (field.name for field in fields(Strategy)))
    settings.pop("benchmark", None)
    if risk_file(flags):
        settings.pop("covariance", None)
    longest = max(MIN_WINDOW, int(window_share * len(returns)))
    strategy = Strategy.for_calendar(periods, longest, **settings)
    row = _first_trade(flags, returns.index, strategy)

    cash = find_cash(returns, flags, periods)
    listed = returns.columns if cash is None else returns.columns.union([cash], sort=False)
    start = read_start(flags, listed, options, prices_at(whole, row), cash)
    cash, spendable = held_cash(flags, returns.columns, cash, start)
    if cash is not None and cash not in returns:
        returns = returns.assign(**{cash: 0.0})

    assets, terms = returns.columns, read_terms(flags, returns.columns, options)
    history = with_market_terms(_history(returns, flags, options), terms)
    benchmark, value = read_benchmark(flags, terms, options), strategy.value or start.worth
    strategy = replace(strategy, cash=cash, benchmark=benchmark, value=value)
    strategy = replace(strategy, risk_model=read_risk_model(flags, history, strategy, row, options))
    _check_impact(history, strategy, terms["impact_cost"].notna().to_numpy() | (assets == cash))
    groups = all_groups(terms.loc[:, terms.columns.isin(group_columns(flags))])
    strategy = with_trading_terms(strategy, terms, groups, flags)
    strategy = with_cash_bounds(strategy, terms, spendable)
    prices = None if start.prices is None else start.prices.reindex(assets)
    return Inputs(history, strategy, start.over(assets, cash), prices, tuple(groups.values()))


def choose_solver(flags: Namespace) -> Callable[..., Solution]:
    solve = fbdev.solve if flags.checkpoint is None else fbdev.load(flags.checkpoint).solve
    return partial(solve, **_given(flags, ("tol", "max_iterations")))


def rows_before(dates: pd.Index, day: date, flag: str, inclusive: bool = False) -> int:
    """How many rows come before that day, or with `inclusive` before its end."""
    if not isinstance(dates, pd.DatetimeIndex):
        raise InputError(f"{flag} needs a file with dates.")
    return int(np.sum(dates.date <= day if inclusive else dates.date < day))


def _given(flags: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(flags, name, None)) is not None}


def _refuse_idle_flags(flags: Namespace) -> None:
    """A flag that would change nothing is more likely a mistake than a wish."""
    if flags.half_life and flags.covariance != "exponential":
        raise InputError("--half-life needs --covariance exponential.")
    if flags.factors and flags.covariance != "factor":
        raise InputError("--factors needs --covariance factor.")
    if flags.volatilities and not (flags.volumes or flags.assets):
        raise InputError("--volatilities sets the impact cost, and needs --volumes too.")
    if flags.holdings_units and not flags.holdings:
        raise InputError("--holdings-units needs --holdings.")
    if flags.holdings and flags.from_cash:
        raise InputError("--holdings and --from-cash contradict each other.")
    if flags.factor_model and flags.covariance:
        raise InputError("--factor-model takes the place of --covariance; give one of them.")
    if (flags.factor_covariance or flags.specific_risk) and not flags.factor_model:
        raise InputError("--factor-covariance and --specific-risk need --factor-model.")
    if flags.risk_period and not risk_file(flags):
        raise InputError("--risk-period needs --covariance FILE or --factor-model.")


def _first_trade(flags: Namespace, dates: pd.Index, strategy: Strategy) -> int:
    if flags.command == "solve":
        return len(dates) - 1
    return rows_before(dates, flags.start, "--start") if flags.start else strategy.window - 1


def _until_end(returns: pd.DataFrame, flags: Namespace) -> pd.DataFrame:
    if flags.end:
        returns = returns.iloc[: rows_before(returns.index, flags.end, "--end", inclusive=True)]
    if len(returns) < MIN_WINDOW:
        until = f" up to {flags.end}" if flags.end else ""
        raise InputError(
            f"Too few rows: {flags.file} has {len(returns)} returns{until}, "
            f"and needs at least {MIN_WINDOW}."
        )
    return returns


def _history(returns: pd.DataFrame, flags: Namespace, options: ReadOptions) -> History:
    # Picking FILE's field here too could read its prices as volumes.
    options = replace(options, table=None, field=None)

    def panel(file: Path | None) -> pd.DataFrame | None:
        try:
            return None if file is None else relay_notes(read_panel(file, options), file)
        except InputError as error:
            remedy = "give a file with one field (volumes are in money, not shares)"
            raise InputError(str(error).replace("pass --field with one of them", remedy)) from error

    return History.from_frames(
        returns,
        volumes=panel(flags.volumes),
        volatilities=panel(flags.volatilities),
        forecasts=panel(flags.forecasts),
        periods_per_year=flags.periods_per_year,
    )


def _check_impact(history: History, strategy: Strategy, stated: Mask) -> None:
    if history.volumes is None:
        return
    if strategy.value is None:
        raise InputError("Impact from volumes needs the portfolio's worth, such as --value 1e8.")
    if (unknown := np.isnan(history.volumes[-1]) & ~stated).any():
        note(f"No volume for {some(history.assets[unknown])}, so --impact-cost applies there.")
