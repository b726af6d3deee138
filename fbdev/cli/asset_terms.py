"""What the per-asset files and the group flags say."""

from argparse import Namespace
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.cli.display import note, relay_notes, some
from fbdev.cli.groups import (
    Groups,
    exposure_columns,
    group_bands,
    group_columns,
    limited_exposures,
    limited_groups,
)
from fbdev.errors import InputError
from fbdev.portfolio.files import ReadOptions, read_assets
from fbdev.portfolio.files.assets import LABEL_COLUMNS
from fbdev.portfolio.files.names import snake_case
from fbdev.portfolio.history import History
from fbdev.portfolio.strategy import Strategy
from fbdev.support.doubts import warn

COSTS = ("linear_cost", "sell_cost", "borrow_cost", "impact_cost")
NON_NEGATIVE = (*COSTS, "max_trade", "volume", "volatility")
NUMBERS = (*NON_NEGATIVE, "lower", "upper", "expected_return", "benchmark")
SYNONYMS = {"min_weight": "lower", "max_weight": "upper", "benchmark_weight": "benchmark"}


def read_terms(flags: Namespace, assets: pd.Index, options: ReadOptions) -> pd.DataFrame:
    """A row for each asset and each of `NUMBERS`, NaN where unsaid, then groups and exposures."""

    def read(file: Path) -> pd.DataFrame:
        return relay_notes(read_assets(file, assets, options, labels=group_columns(flags)), file)

    terms = pd.DataFrame(index=assets)
    if flags.assets:
        terms = _known_columns(read(flags.assets), flags)
    if file := flags.expected_returns:
        terms["expected_return"] = _expected_returns(read(file), file)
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

    _check_sizes(history, terms)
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


def _check_sizes(history: History, terms: pd.DataFrame) -> None:
    """Refuse percentages that lack their sign, in a dated file or a per-asset one."""
    for name, dated, column, to_yearly, most in (
        ("expected returns", history.forecasts, "expected_return", 1, 1),
        ("volatilities", history.volatilities, "volatility", history.periods_per_year**0.5, 3),
    ):
        for values in (dated, terms[column]):
            if values is not None and pd.Series(np.ravel(values)).abs().median() * to_yearly > most:
                raise InputError(
                    f"The {name} are typically over {most:.0%} a year. "
                    "Write 5% or 0.05, not 5, or put (%) in the heading."
                )


def with_trading_terms(
    strategy: Strategy, terms: pd.DataFrame, groups: Groups, flags: Namespace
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
    _note_ungrouped(terms[terms.index != strategy.cash], flags)
    exposures, bands = limited_exposures(terms.dropna(axis=1, how="all"), flags, strategy.cash)
    return replace(
        strategy,
        groups=limited_groups(groups, flags),
        exposures=tuple(exposures),
        bands=(*group_bands(groups, flags), *bands),
        **per_asset,
    )


def _note_ungrouped(terms: pd.DataFrame, flags: Namespace) -> None:
    """A new stock that the file forgets would slip past the limits on every group."""
    for column in sorted(group_columns(flags).intersection(terms.columns)):
        caps = flags.max_group + flags.group_band
        limited = any(snake_case(cap.column or column) == column for cap in caps)
        if limited and len(loose := terms.index[terms[column].isna()]):
            note(f"No {column} is given for {some(loose)}, so no {column}'s limit applies there.")


def _known_columns(table: pd.DataFrame, flags: Namespace) -> pd.DataFrame:
    table = table.rename(columns={old: new for old, new in SYNONYMS.items() if new not in table})
    unknown = table.columns.difference([*NUMBERS, *group_columns(flags), *exposure_columns(flags)])
    if absent := exposure_columns(flags).difference(table.columns):
        raise InputError(
            f"{flags.assets} has no column {some(absent)}, only {some(table.columns)}."
        )
    known = ", ".join([*NUMBERS, *LABEL_COLUMNS]) + ", and those that a limit names"
    if len(unknown) == len(table.columns):
        raise InputError(f"{flags.assets} has none of the columns {known}.")
    if len(unknown):
        note(f"{flags.assets}: ignored {some(unknown)}. The known columns are {known}.")
    unused = [name for name in (*NUMBERS, *SYNONYMS, *LABEL_COLUMNS) if name not in table]
    warn(
        f"{flags.assets}: the column {name} has no effect; did you mean {close}?"
        for name in unknown
        for close in get_close_matches(name, unused, n=1, cutoff=0.8)
    )
    return table.drop(columns=unknown)


def _expected_returns(table: pd.DataFrame, file: Path) -> pd.Series:
    if "expected_return" in table:
        return table["expected_return"]
    if len(table.columns) != 1:
        raise InputError(f"{file} needs one column of numbers, or one named expected_return.")
    return table.iloc[:, 0]


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    if (text := numbers.isna() & column.notna()).any():
        raise InputError(f"The {column.name} of {some(column.index[text])} is not a number.")
    if column.name in NON_NEGATIVE and (negative := numbers < 0).any():
        raise InputError(f"The {column.name} of {some(column.index[negative])} is negative.")
    return numbers
