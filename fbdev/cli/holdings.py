"""The portfolio at the start, and the benchmark: two files of weights, money or shares."""

import re
import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbdev.cli.display import note, relay_notes, some
from fbdev.errors import InputError
from fbdev.portfolio.desk.cash import uninvested
from fbdev.portfolio.files import ReadOptions, read_holdings
from fbdev.support.doubts import InputWarning, warn

FAR_PRICE = 0.2  # more than a few days between a statement and the history would explain


@dataclass(frozen=True, eq=False)
class Start:
    """What is held before the first trade.

    Attributes:
        weights: By asset, or None where the user leaves it at equal weights.
        prices: To trade at: the holdings' own, else the history's. None if neither has any.
        worth: In money, if the holdings give it.
        cash_rows: The weight of the rows that are cash, and are none of the assets.
    """

    weights: pd.Series | None
    prices: pd.Series | None
    worth: float | None = None
    cash_rows: float = 0.0

    def over(self, assets: pd.Index, cash: str | None) -> NDArray | None:
        """The weights of these assets, of which `cash` has whatever the others leave."""
        if self.weights is None:
            return None
        weights = self.weights.reindex(assets).to_numpy(dtype=float)
        return np.where(assets == cash, uninvested(weights[assets != cash]), weights)


def read_start(
    flags: Namespace,
    assets: pd.Index,
    options: ReadOptions,
    prices: pd.Series | None,
    cash: str | None,
) -> Start:
    if flags.holdings is None:
        return Start(pd.Series(0.0, assets) if flags.from_cash else None, prices)
    # Among shares, cash is still an amount of money.
    market = pd.Series(prices, assets, dtype=float).mask(assets == cash, 1.0)
    holdings = read_holdings(flags.holdings, assets, options, flags.holdings_units, market)
    relay_notes(holdings, flags.holdings)
    if holdings.attrs["prices"] and flags.command == "solve":
        # At any other price, selling a whole holding would not be selling all its shares.
        own = pd.Series(holdings.attrs["prices"]).reindex(assets)
        prices = own.fillna(market)
        if (far := (own / market - 1).abs() > FAR_PRICE).any():
            pairs = (f"{name} {own[name]:g} against {market[name]:g}" for name in assets[far])
            note(f"Shares are counted at the holdings' prices, not the history's: {some(pairs)}.")
    return Start(holdings, prices, holdings.attrs["value"], holdings.attrs["cash"])


def read_benchmark(
    flags: Namespace, terms: pd.DataFrame, options: ReadOptions
) -> NDArray | Literal["equal"] | None:
    """From the flag, or else from the column of `--assets`."""
    if flags.benchmark == "equal":
        return "equal"
    if file := flags.benchmark:
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                weights = relay_notes(read_holdings(file, terms.index, options), file)
        except InputError as error:
            raise InputError(_of_benchmark(str(error))) from error
        warn(map(_of_benchmark, weights.attrs["warnings"]))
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


def _of_benchmark(message: str) -> str:
    """The reader's advice names a flag that applies to the holdings alone."""
    advice = "give the benchmark as fractions, with percent signs, or under the heading 'value'"
    return re.sub("pass --holdings-units.*", advice, message)
