"""The portfolio before the first trade, and the prices at which its shares are counted."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from fbdev.portfolio.desk.text import Note, some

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


def share_values(prices: pd.Series | None, assets: pd.Index, cash: Hashable | None) -> pd.Series:
    """The money in one share of each asset. Among shares, cash is still an amount of money."""
    return pd.Series(prices, assets, dtype=float).mask(assets.isin([cash]), 1.0)


def trading_prices(own: pd.Series, market: pd.Series, note: Note) -> pd.Series:
    """A statement's own prices, else the market's.

    At any other price, selling a whole holding would not be selling all its shares.
    """
    own = own.reindex(market.index)
    if (far := (own / market - 1).abs() > FAR_PRICE).any():
        pairs = (f"{name} {own[name]:g} against {market[name]:g}" for name in market.index[far])
        note(f"Shares are counted at the holdings' prices, not the history's: {some(pairs)}.")
    return own.fillna(market)
