"""A table with a row for each asset, merged into a history and a strategy."""

from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.errors import InputError
from fbdev.portfolio.desk.groups import (
    all_groups,
    exposure_columns,
    group_bands,
    group_columns,
    limited_exposures,
    limited_groups,
)
from fbdev.portfolio.desk.rules import Rules
from fbdev.portfolio.desk.text import Note, some
from fbdev.portfolio.files.assets import LABEL_COLUMNS
from fbdev.portfolio.files.names import snake_case
from fbdev.portfolio.files.sources import FilePath
from fbdev.portfolio.history import History, Mask
from fbdev.portfolio.strategy import Strategy
from fbdev.support.doubts import warn

COSTS = ("linear_cost", "sell_cost", "borrow_cost", "impact_cost")
NON_NEGATIVE = (*COSTS, "max_trade", "volume", "volatility")
NUMBERS = (*NON_NEGATIVE, "lower", "upper", "expected_return", "benchmark")
SYNONYMS = {"min_weight": "lower", "max_weight": "upper", "benchmark_weight": "benchmark"}


def complete_terms(terms: pd.DataFrame, assets: pd.Index) -> pd.DataFrame:
    """A row for each asset and each of `NUMBERS`, NaN where unsaid, then groups and exposures."""
    terms = terms.reindex(
        index=assets, columns=[*NUMBERS, *terms.columns.difference(NUMBERS, sort=False)]
    )
    for column in NUMBERS:
        terms[column] = _numbers(terms[column])
    return terms


def with_market_terms(history: History, terms: pd.DataFrame) -> History:
    """Let the per-asset numbers stand in wherever a dated file has none."""

    def filled(dated: NDArray | None, column: str) -> NDArray | None:
        fixed = terms[column].to_numpy()
        if np.isnan(fixed).all():
            return dated
        if dated is None:
            return np.broadcast_to(fixed, history.returns.shape)
        return np.where(np.isnan(dated), fixed, dated)

    check_sizes(history, terms)
    volumes = filled(history.volumes, "volume")
    if volumes is not None:
        # An impact cost stated for one asset overrides the formula.
        volumes = np.where(terms["impact_cost"].isna(), volumes, np.nan)
    return replace(
        history,
        volumes=volumes,
        volatilities=filled(history.volatilities, "volatility"),
        forecasts=filled(history.forecasts, "expected_return"),
    )


def check_sizes(history: History, terms: pd.DataFrame | None = None) -> None:
    """Refuse percentages that lack their sign, in a dated table or a per-asset one."""
    for name, dated, column, to_yearly, most in (
        ("expected returns", history.forecasts, "expected_return", 1, 1),
        ("volatilities", history.volatilities, "volatility", history.periods_per_year**0.5, 3),
    ):
        for values in (dated, None if terms is None else terms[column].to_numpy()):
            known = np.empty(0) if values is None else values[~np.isnan(values)]
            if known.size and np.median(np.abs(known)) * to_yearly > most:
                raise InputError(
                    f"The {name} are typically over {most:.0%} a year. "
                    "Write 5% or 0.05, not 5, or put (%) in the heading."
                )


def check_impact(history: History, strategy: Strategy, stated: Mask, note: Note) -> None:
    """`stated` marks the assets whose impact cost needs no volume."""
    if history.volumes is None:
        return
    if strategy.value is None:
        raise InputError("Impact from volumes needs the portfolio's worth, such as --value 1e8.")
    if (unknown := np.isnan(history.volumes[-1]) & ~stated).any():
        note(f"No volume for {some(history.assets[unknown])}, so --impact-cost applies there.")


def benchmark_column(terms: pd.DataFrame, source: FilePath | None) -> pd.Series | None:
    if terms["benchmark"].isna().all():
        return None
    weights = terms["benchmark"].fillna(0.0)
    if (total := weights.sum()) > 2:
        raise InputError(
            f"The benchmark in {source} adds up to {total:g}. "
            "Write 5% or 0.05, not 5, or put (%) in the heading."
        )
    check_benchmark(total)
    return weights


def check_benchmark(total: float) -> None:
    if abs(total - 1) > 0.005:
        warn([f"The benchmark's weights add up to {total:.2%}; the rest counts as cash."])


def with_cash_bounds(strategy: Strategy, terms: pd.DataFrame, spendable: float | None) -> Strategy:
    """Bounds in the cash asset's own row are limits on the budget.

    With no such bound and no budget, cash that only the holdings brought in stays between 0 and
    `spendable`. A stray balance in a statement is no wish to sell the stocks.
    """
    if strategy.cash is None:
        return strategy
    lower, upper = terms.loc[strategy.cash, ["lower", "upper"]].to_numpy(dtype=float)
    if spendable is not None and strategy.budget is None and np.isnan([lower, upper]).all():
        lower, upper = min(spendable, 0.0), max(spendable, 0.0)
    return strategy.with_cash_between(lower, upper)


def with_trading_terms(
    strategy: Strategy, terms: pd.DataFrame, rules: Rules, source: FilePath | None, note: Note
) -> Strategy:
    """Override the strategy's costs and bounds asset by asset, and add groups and exposures."""
    per_asset = {
        column: terms[column].fillna(getattr(strategy, column)).to_numpy()
        for column in ("linear_cost", "borrow_cost", "impact_cost", "lower", "upper")
    }
    linear = pd.Series(per_asset["linear_cost"], terms.index)
    for column, otherwise in (("sell_cost", linear), ("max_trade", np.inf)):
        if (flag := getattr(strategy, column)) is not None or terms[column].notna().any():
            per_asset[column] = terms[column].fillna(otherwise if flag is None else flag).to_numpy()
    if (
        crossed := (per_asset["lower"] > per_asset["upper"]) & (terms.index != strategy.cash)
    ).any():
        raise InputError(f"The lower limit is above the upper for {some(terms.index[crossed])}.")
    _note_ungrouped(terms[terms.index != strategy.cash], rules, note)
    groups = all_groups(terms.loc[:, terms.columns.isin(group_columns(rules))])
    exposures, bands = limited_exposures(
        terms.dropna(axis=1, how="all"), rules, strategy.cash, source
    )
    return replace(
        strategy,
        groups=limited_groups(groups, rules, note),
        exposures=tuple(exposures),
        bands=(*group_bands(groups, rules, note), *bands),
        **per_asset,
    )


def _note_ungrouped(terms: pd.DataFrame, rules: Rules, note: Note) -> None:
    """A new stock that the file forgets would slip past the limits on every group."""
    for column in sorted(group_columns(rules).intersection(terms.columns)):
        caps = *rules.max_group, *rules.group_band
        limited = any(snake_case(cap.column or column) == column for cap in caps)
        if limited and len(loose := terms.index[terms[column].isna()]):
            note(f"No {column} is given for {some(loose)}, so no {column}'s limit applies there.")


def known_columns(table: pd.DataFrame, rules: Rules, source: FilePath, note: Note) -> pd.DataFrame:
    """The columns of the table that have an effect, under their usual names."""
    table = table.rename(columns={old: new for old, new in SYNONYMS.items() if new not in table})
    unknown = table.columns.difference([*NUMBERS, *group_columns(rules), *exposure_columns(rules)])
    if absent := exposure_columns(rules).difference(table.columns):
        raise InputError(f"{source} has no column {some(absent)}, only {some(table.columns)}.")
    known = ", ".join([*NUMBERS, *LABEL_COLUMNS]) + ", and those that a limit names"
    if len(unknown) == len(table.columns):
        raise InputError(f"{source} has none of the columns {known}.")
    if len(unknown):
        note(f"{source}: ignored {some(unknown)}. The known columns are {known}.")
    unused = [name for name in (*NUMBERS, *SYNONYMS, *LABEL_COLUMNS) if name not in table]
    warn(
        f"{source}: the column {name} has no effect; did you mean {close}?"
        for name in unknown
        for close in get_close_matches(name, unused, n=1, cutoff=0.8)
    )
    return table.drop(columns=unknown)


def expected_return_column(table: pd.DataFrame, source: FilePath) -> pd.Series:
    if "expected_return" in table:
        return table["expected_return"]
    if len(table.columns) != 1:
        raise InputError(f"{source} needs one column of numbers, or one named expected_return.")
    return table.iloc[:, 0]


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if (text := numbers.isna() & column.notna()).any():
        raise InputError(f"The {column.name} of {some(column.index[text])} is not a number.")
    if column.name in NON_NEGATIVE and (negative := numbers < 0).any():
        raise InputError(f"The {column.name} of {some(column.index[negative])} is negative.")
    return numbers
