"""The portfolio before the first trade, and the prices at which its shares are counted."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.desk.rules import PriceScale
from fbdev.portfolio.desk.text import Note, some
from fbdev.support.doubts import warn

FAR_PRICE = 0.2  # more than a few days between a statement and the history would explain
# The exchanges that quote in hundredths, as data vendors mark them; and their currencies.
IN_HUNDREDTHS = re.compile(
    r"(?:\.(?:L|LN|LON|LSE|XLON|UK|JO|J|JSE|TA|TLV)|[ :](?:LN|SJ|IT|LSE|LON|JSE)(?: Equity)?)$"
    r"|^(?:LON|LSE|XLON|JSE|TLV|TASE):",
    re.IGNORECASE,
)
THEIR_CURRENCIES = {"GBP", "GBX", "ZAR", "ILS"}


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


def price_scales(assets: pd.Index, scales: Sequence[PriceScale]) -> pd.Series:
    """The money in one unit of each asset's quoted price, NaN where unsaid. Later scales win."""
    found, names = pd.Series(float("nan"), assets), assets.astype(str).str.casefold()
    for scale in scales:
        key = scale.names.casefold()
        meant = names.str.endswith(key) if key[:1] in ("", ".") else names == key
        if not meant.any():
            raise InputError(f"--price-scale {scale.names} fits none of {some(assets)}.")
        found[meant] = scale.money
    return found


def doubt_price_units(market: pd.Series, own: pd.Series, currencies: Iterable[str]) -> None:
    """Warn if shares are to be counted at `market` prices that may be in pence.

    The signs are a ticker's exchange, the holdings' currency, and `own` prices, which take the
    place of the market's, at a hundredth of them.
    """
    ratios = (100 * own.reindex(market.index) / market).dropna()
    by_statement = len(ratios) > 0 and bool(((ratios - 1).abs() < FAR_PRICE).all())
    market = market.drop(ratios.index).dropna()
    suspect = pd.Series([bool(IN_HUNDREDTHS.search(str(n))) for n in market.index], market.index)
    if not suspect.any():
        # A statement whose prices agree with the market's shows that the units do too.
        by_currency = not len(ratios) and not THEIR_CURRENCIES.isdisjoint(currencies)
        suspect[:] = by_statement or (by_currency and market.median() > 100)
    if suspect.any():
        name = str(market.index[suspect][0])
        suffix = name[name.rindex(".") :] if "." in name else f"'{name}'" if " " in name else name
        warn(
            [
                f"The prices of {some(market.index[suspect])} may be in pence or cents, which "
                "would put their shares out by a factor of 100. If so, pass --price-scale 0.01, "
                f"or --price-scale {suffix}=0.01 for some assets; if not, --price-scale 1."
            ]
        )
