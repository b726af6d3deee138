"""Trades in weights, as money and whole shares."""

import numpy as np
import pandas as pd

_WHOLE = 1e-6  # of a share: the solver's rounding must not cost one


def whole_shares(trades: pd.Series, holdings: pd.Series, prices: pd.Series) -> pd.Series:
    """The shares to buy, or if negative to sell, for trades and holdings in money.

    Purchases are rounded down and sales up, so that rounding never takes money. But it opens no
    short position either: a holding with a fraction of a share keeps that fraction.
    """
    shares = np.floor(trades / prices + _WHOLE)
    stays_long = (holdings + trades) / prices > -_WHOLE
    held = np.floor(holdings / prices + _WHOLE)
    return shares.mask(stays_long & (trades < 0) & (shares < -held), -held).where(trades != 0, 0.0)
