"""Reads the files that the flags name, and hands their tables to `fbdev.portfolio.desk`."""

from argparse import Namespace
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import fbdev
from fbdev.cli.display import note, relay_notes
from fbdev.cli.values import ESTIMATES
from fbdev.errors import InputError
from fbdev.method.solution import Solution
from fbdev.portfolio import files
from fbdev.portfolio.desk import asset_terms, cash
from fbdev.portfolio.desk.groups import group_columns, with_penalties
from fbdev.portfolio.desk.risk_period import yearly_risk
from fbdev.portfolio.desk.rules import Rules
from fbdev.portfolio.desk.schedule import rows_before, start_row
from fbdev.portfolio.desk.setup import default_strategy
from fbdev.portfolio.desk.start import (
    Start,
    doubt_price_units,
    price_scales,
    share_values,
    trading_prices,
)
from fbdev.portfolio.files import ReadOptions
from fbdev.portfolio.files.headers import FieldError
from fbdev.portfolio.files.sheet import listed
from fbdev.portfolio.history import History, infer_periods_per_year
from fbdev.portfolio.model.risk import FactorModel
from fbdev.portfolio.strategy import MIN_WINDOW, Strategy


@dataclass(frozen=True, eq=False)
class Inputs:
    history: History
    strategy: Strategy
    start: Start


def read_inputs(flags: Namespace) -> Inputs:
    """Read every file. A flag that is named like a field of `Strategy` sets that field."""
    _refuse_idle_flags(flags)
    options, rules = ReadOptions(**_given(flags, ReadOptions)), Rules(**_given(flags, Rules))
    whole = files.read_returns(flags.file, options)
    relay_notes(whole, None if flags.file[1:] else flags.file[0])
    options = replace(options, aliases=whole.attrs["aliases"])
    returns, backtest = _until_end(whole, flags), flags.command == "backtest"
    periods = flags.periods_per_year or infer_periods_per_year(returns.index)
    settings = {k: v for k, v in _given(flags, Strategy).items() if not isinstance(v, Path)}
    strategy = default_strategy(len(returns), periods, settings, backtest=backtest)
    row = start_row(returns.index, flags.start, strategy.window) if backtest else len(returns) - 1

    name, start, spendable = _cash_and_start(flags, returns, periods, whole, row, options)
    if name is not None and name not in returns:
        returns = returns.assign(**{str(name): 0.0})
    terms = _terms(flags, returns.columns, rules, options)
    history = asset_terms.with_market_terms(_history(returns, flags, options), terms)
    benchmark, value = _benchmark(flags, terms, options), strategy.value or start.worth
    strategy = replace(strategy, cash=name, benchmark=benchmark, value=value)
    if file := risk_file(flags):
        model = _risk_model(flags, history.assets.drop(name, errors="ignore"), options)
        own = replace(strategy, risk_model=model)
        yearly = yearly_risk(history, own, row, flags.risk_period, file.name, note)
        strategy = replace(strategy, risk_model=yearly)
    stated = terms["impact_cost"].notna().to_numpy() | (history.assets == name)
    asset_terms.check_impact(history, strategy, stated, note)
    strategy = asset_terms.with_trading_terms(strategy, terms, rules, flags.assets, note)
    strategy = with_penalties(strategy, rules)
    return Inputs(history, asset_terms.with_cash_bounds(strategy, terms, spendable), start)


def choose_solver(flags: Namespace) -> Callable[..., Solution]:
    solve = fbdev.solve if flags.checkpoint is None else fbdev.load(flags.checkpoint).solve
    limits = {"tol": flags.tol, "max_iterations": flags.max_iterations}
    return partial(solve, **{name: value for name, value in limits.items() if value is not None})


def risk_file(flags: Namespace) -> Path | None:
    return flags.covariance if isinstance(flags.covariance, Path) else flags.factor_model


def _given(flags: Namespace, record: Any) -> dict[str, Any]:
    """The flags that are set, and are named like a field of this dataclass."""
    values = {field.name: getattr(flags, field.name, None) for field in fields(record)}
    return {name: value for name, value in values.items() if value is not None}


def _refuse_idle_flags(flags: Namespace) -> None:
    """A flag that would change nothing is more likely a mistake than a wish."""
    if flags.half_life and flags.covariance != "exponential":
        raise InputError("--half-life needs --covariance exponential.")
    if flags.factors and flags.covariance != "factor":
        raise InputError("--factors needs --covariance factor.")
    if flags.cvar_level is not None and not (flags.cvar_aversion or flags.max_cvar is not None):
        raise InputError("--cvar-level needs --cvar-aversion or --max-cvar.")
    if flags.max_sharpe and (flags.checkpoint or flags.tol or flags.max_iterations):
        raise InputError("--max-sharpe takes no --checkpoint, --tol or --max-iterations.")
    if flags.volatilities and not (flags.volumes or flags.assets):
        raise InputError("--volatilities sets the impact cost, and needs --volumes too.")
    if flags.holdings_units and not flags.holdings:
        raise InputError("--holdings-units needs --holdings.")
    if flags.holdings and flags.from_cash:
        raise InputError("--holdings and --from-cash contradict each other.")
    if flags.cash and flags.no_cash:
        raise InputError("--cash and --no-cash contradict each other.")
    if flags.factor_model and flags.covariance:
        raise InputError("--factor-model takes the place of --covariance; give one of them.")
    if (flags.factor_covariance or flags.specific_risk) and not flags.factor_model:
        raise InputError("--factor-covariance and --specific-risk need --factor-model.")
    if flags.risk_period and not risk_file(flags):
        raise InputError("--risk-period needs --covariance FILE or --factor-model.")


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


def _cash_and_start(
    flags: Namespace,
    returns: pd.DataFrame,
    periods: float,
    whole: pd.DataFrame,
    row: int,
    options: ReadOptions,
) -> tuple[Hashable | None, Start, float | None]:
    """The cash asset, the holdings, and the cash's weight if the holdings alone brought it in."""
    columns, name, cashless = returns.columns, None, None
    if flags.checkpoint and fbdev.load(flags.checkpoint).splitting != "lifted":
        cashless = flags.checkpoint
    if flags.cash is not None:
        name = cash.named_cash(flags.cash, returns, periods)
    elif not flags.no_cash:
        name = cash.recognise_cash(returns, periods, note, cashless)
    assets = columns if name is None else columns.union([name], sort=False)
    start = _start(flags, assets, files.prices_at(whole, row), name, options)
    if name is not None:
        cash.require_known_cash(name, columns, start)
    elif weight := start.cash_rows:
        invest, has_budget = bool(flags.no_cash or cashless), flags.budget is not None
        name = cash.cash_of_holdings(columns, weight, note, invest=invest, has_budget=has_budget)
        return name, start, weight
    return name, start, None


def _start(
    flags: Namespace,
    assets: pd.Index,
    prices: pd.Series | None,
    cash: Hashable | None,
    options: ReadOptions,
) -> Start:
    scales = price_scales(assets, flags.price_scale)
    if prices is not None:
        prices = prices * scales[prices.index].fillna(1.0)
    market, own, solving = share_values(prices, assets, cash), pd.Series(), flags.command == "solve"
    start, facts = Start(pd.Series(0.0, assets) if flags.from_cash else None, prices), {}
    if flags.holdings is not None:
        held = files.read_holdings(flags.holdings, assets, options, flags.holdings_units, market)
        facts = relay_notes(held, flags.holdings).attrs
        if facts["prices"] and not facts["at_market"] and solving:
            prices = trading_prices(own := pd.Series(facts["prices"]), market, note)
        start = Start(held, prices, facts["value"], facts["cash"])
    if facts.get("at_market") or (solving and (flags.value or start.worth)):
        unsaid = market[scales.isna() & (assets != cash)]
        doubt_price_units(unsaid, own.astype(float), facts.get("currencies", ()))
    return start


def _terms(flags: Namespace, assets: pd.Index, rules: Rules, options: ReadOptions) -> pd.DataFrame:
    def read(file: Path) -> pd.DataFrame:
        table = files.read_assets(file, assets, options, labels=group_columns(rules))
        return relay_notes(table, file)

    terms = pd.DataFrame(index=assets)
    if file := flags.assets:
        terms = asset_terms.known_columns(read(file), rules, file, note)
    if file := flags.expected_returns:
        terms["expected_return"] = asset_terms.expected_return_column(read(file), file)
    return asset_terms.complete_terms(terms, assets)


def _history(returns: pd.DataFrame, flags: Namespace, options: ReadOptions) -> History:
    # Picking FILE's field here too could read its prices as volumes.
    options = replace(options, table=None, field=None)

    def panel(file: Path | None) -> pd.DataFrame | None:
        try:
            return None if file is None else relay_notes(files.read_panel(file, options), file)
        except FieldError as error:
            raise InputError(
                f"{file}: it has the fields {listed(error.offered, 10)}; give a file with one "
                "field (volumes are in money, not shares)"
            ) from error

    return History.from_frames(
        returns,
        volumes=panel(flags.volumes),
        volatilities=panel(flags.volatilities),
        forecasts=panel(flags.forecasts),
        periods_per_year=flags.periods_per_year,
    )


def _benchmark(flags: Namespace, terms: pd.DataFrame, options: ReadOptions) -> Any:
    """From the flag, or else from the column of `--assets`."""
    if flags.benchmark is None:
        return asset_terms.benchmark_column(terms, flags.assets)
    if flags.benchmark == "equal":
        return "equal"
    weights = files.read_benchmark(flags.benchmark, terms.index, options)
    asset_terms.check_benchmark(weights.sum() + weights.attrs["cash"])
    return relay_notes(weights, flags.benchmark)


def _risk_model(
    flags: Namespace, assets: pd.Index, options: ReadOptions
) -> pd.DataFrame | FactorModel:
    if flags.factor_model:
        more = {"factor_covariance": flags.factor_covariance, "specific": flags.specific_risk}
        model = files.read_factor_model(flags.factor_model, assets, options, **more)
        relay_notes(model.loadings, None)
        return model
    if not (file := flags.covariance).suffix and not file.exists():
        raise InputError(
            f"--covariance {file} is neither a file nor one of {', '.join(ESTIMATES)}."
        )
    return relay_notes(files.read_covariance(file, assets, options), file)
