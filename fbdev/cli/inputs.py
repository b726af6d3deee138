"""From flags and files to a history, a strategy, holdings and a solver."""

import re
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
from fbdev.cli.cash import find_cash, unknown_cash, with_cash_bounds
from fbdev.cli.display import note, relay_notes, some
from fbdev.cli.groups import all_groups, group_columns
from fbdev.cli.risk_model import read_risk_model, risk_file
from fbdev.errors import InputError
from fbdev.portfolio.cash import uninvested
from fbdev.portfolio.doubts import warn
from fbdev.portfolio.files import ReadOptions, prices_at, read_holdings, read_panel, read_returns
from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.rows import Group
from fbdev.portfolio.strategy import MIN_WINDOW, Planner, Strategy
from fbdev.solution import Solution

FAR_PRICE = 0.2  # more than a few days between a statement and the history would explain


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
    cash = find_cash(returns, flags)
    only_held = cash is not None and cash not in returns
    if only_held:
        returns = returns.assign(**{str(cash): 0.0})
    assets, terms = returns.columns, read_terms(flags, returns.columns, options)
    history = with_market_terms(_history(returns, flags, options), terms)
    settings = _given(flags, (field.name for field in fields(Strategy)))
    settings |= {"cash": cash, "benchmark": _benchmark(flags, terms, options)}
    if risk_file(flags):
        settings.pop("covariance", None)
    strategy = Strategy.for_calendar(
        history.periods_per_year,
        max_window=max(MIN_WINDOW, int(window_share * len(history))),
        **settings,
    )
    row = _first_trade(flags, history, strategy)
    if (prices := prices_at(whole, row)) is not None:
        prices = prices.reindex(assets)
    holdings, worth, prices = _holdings(flags, assets, options, prices, cash)
    if only_held and not np.any(np.where(assets == cash, holdings, 0)):
        raise unknown_cash(flags.cash, assets)
    if holdings is not None and cash is not None:
        holdings = np.where(assets == cash, uninvested(holdings[assets != cash]), holdings)
    risk_model = read_risk_model(flags, history, strategy, row, options)
    strategy = replace(strategy, value=strategy.value or worth, risk_model=risk_model)
    _check_impact(history, strategy, terms["impact_cost"].notna().to_numpy() | (assets == cash))
    groups = all_groups(terms.loc[:, terms.columns.isin(group_columns(flags))])
    strategy = with_cash_bounds(with_trading_terms(strategy, terms, groups, flags), terms)
    return Inputs(history, strategy, holdings, prices, tuple(groups.values()))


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


def _first_trade(flags: Namespace, history: History, strategy: Strategy) -> int:
    if flags.command == "solve":
        return len(history) - 1
    return (
        rows_before(history.dates, flags.start, "--start") if flags.start else strategy.window - 1
    )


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


def _holdings(
    flags: Namespace,
    assets: pd.Index,
    options: ReadOptions,
    prices: pd.Series | None,
    cash: str | None,
) -> tuple[NDArray | None, float | None, pd.Series | None]:
    """The weights at the start, their worth if the file gives money, and the prices to trade at."""
    if flags.holdings is None:
        return np.zeros(len(assets)) if flags.from_cash else None, None, prices
    # Among shares, cash is still an amount of money.
    market = pd.Series(prices, assets, dtype=float).mask(assets == cash, 1.0)
    holdings = read_holdings(flags.holdings, assets, options, flags.holdings_units, market)
    relay_notes(holdings, flags.holdings)
    if holdings.attrs["cash"] and cash is None and flags.budget is None:
        share = holdings.attrs["cash"]
        note(f"The {share:.2%} in cash is to be invested; --budget LOW:HIGH lets some stay.")
    if holdings.attrs["prices"] and flags.command == "solve":
        # At any other price, selling a whole holding would not be selling all its shares.
        own = pd.Series(holdings.attrs["prices"]).reindex(assets)
        prices = own.fillna(market)
        if (far := (own / market - 1).abs() > FAR_PRICE).any():
            pairs = (f"{name} {own[name]:g} against {market[name]:g}" for name in assets[far])
            note(f"Shares are counted at the holdings' prices, not the history's: {some(pairs)}.")
    return holdings.to_numpy(dtype=float), holdings.attrs["value"], prices


def _benchmark(flags: Namespace, terms: pd.DataFrame, options: ReadOptions) -> NDArray | str | None:
    """From the flag, or else from the column of `--assets`."""
    if isinstance(flags.benchmark, str):
        return flags.benchmark
    if file := flags.benchmark:
        try:
            weights = relay_notes(read_holdings(file, terms.index, options), file)
        except InputError as error:
            advice = "give the benchmark's weights as fractions, or with percent signs"
            raise InputError(re.sub("pass --holdings-units.*", advice, str(error))) from error
        total = weights.sum() + weights.attrs["cash"]
    elif terms["benchmark"].notna().any():
        weights = terms["benchmark"].fillna(0.0)
        if (total := weights.sum()) > 2:
            raise InputError(
                f"The benchmark in {flags.assets} adds up to {total:g}. "
                "Write 5% or 0.05, not 5, or put (%) in the heading."
            )
    else:
        return None
    if abs(total - 1) > 0.005:
        warn([f"The benchmark's weights add up to {total:.2%}; the rest counts as cash."])
    return weights.to_numpy(dtype=float)
