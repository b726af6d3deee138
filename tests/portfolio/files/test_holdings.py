import numpy as np
import pandas as pd
import pytest

from fbdev.errors import InputError
from fbdev.portfolio.files import read_holdings

ASSETS = ["AAPL", "MSFT", "NA", "7203"]

VARIANTS = {
    "another order": "asset,weight\nNA,0.25\nAAPL,0.75\n",
    "no header": "AAPL,0.75\nNA,0.25\n",
    "a pandas series": ",0\nAAPL,0.75\nNA,0.25\n7203,0\n",
    "a pandas frame": ",ticker,w\n0,AAPL,0.75\n1,NA,0.25\n",
    "names last": "weight,asset\n0.75,AAPL\n0.25,NA\n",
    "names along a row": "AAPL,NA\n0.75,0.25\n",
    "padded and cased": "Asset , Weight\n aapl ,0.75\nNa\u00a0,0.25\n",
    "percent": "asset,weight\nAAPL,75\nNA,25\n",
    "percent signs": "asset;weight\nAAPL;75,0 %\nNA;25,0 %\nMSFT;0\n",
    "fractions under a percent heading": "asset,Weight (%)\nAAPL,0.75\nNA,0.25\n",
    "rounded": "asset,weight\nAAPL,0.74925\nNA,0.24975\n",
    "money": "asset,holding\nAAPL,7500\nNA,2500\n",
    "little money": "asset,value\nAAPL,30\nNA,10\n",
    "a broker's export": (
        "Account,12345\n\nSymbol,Description,Quantity,Price,Market Value (USD)\n"
        'AAPL,"Apple, Inc.",10,$750.00,"$7,500.00"\nNA,National Bank,25,$100.00,"$2,500.00"\n'
        'Total,,,,"$10,000.00"\nPrices are delayed, and may be wrong\n'
    ),
    "a trade list": "asset,holding,weight,trade\nAAPL,0.5,0.75,0.25\nNA,0.5,0.25,-0.25\n",
    "printed JSON": '{"weights": {"AAPL": 0.75, "NA": 0.25}, "converged": true}',
}

FLAWED = {
    "line 3: unknown asset 'MSTF'; did you mean 'MSFT'": "asset,weight\nAAPL,0.5\nMSTF,0.5\n",
    "line 1: unknown asset 'APPL'": "APPL,0.5\nMSFT,0.5\n",
    "line 2: unknown asset 'X'; the assets are": "asset,weight\nX,0.5\nY,0.5\n",
    "line 2: unknown asset 'APPL'": "fund,weight\nAPPL,n/a\nMSFT,0.5\n",
    "duplicate asset 'aapl', on lines 1 and 2": "AAPL,0.5\naapl,0.5\n",
    "line 2.*write 0": "asset,weight\nAAPL,\nMSFT,1\n",
    "line 3: the asset's name is missing": "asset,weight\nAAPL,0.5\n,0.25\nMSFT,0.25\n",
    "add up to 60.*--holdings-units": "asset,weight\nAAPL,40\nMSFT,20\n",
    "only some.*--holdings-units": "asset,weight\nAAPL,40%\nMSFT,0.6\n",
    "counts shares": "asset,shares\nAAPL,60\nMSFT,40\n",
    "any of 'mine', 'yours'": "asset,mine,yours\nAAPL,1,0\nMSFT,0,1\n",
    "worth 0 in all": "asset,value\nAAPL,$50\nMSFT,-$50\n",
    "line 2 has 3 cells, not 2": "asset,value\nAAPL,7,500\nMSFT,500\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_same_weights(saved, name):
    holdings = read_holdings(saved(VARIANTS[name]), ASSETS)
    assert list(holdings.index) == ASSETS
    np.testing.assert_allclose(holdings, [0.75, 0, 0.25, 0], rtol=1e-15)


@pytest.mark.parametrize("cause", FLAWED)
def test_a_flaw_is_named(saved, cause):
    with pytest.raises(InputError, match=cause):
        read_holdings(saved(FLAWED[cause]), ASSETS)


def test_a_sum_a_rounding_error_from_one_is_one(saved):
    holdings = read_holdings(saved("AAPL,0.5\nMSFT,0.4999999999999999\n"), ASSETS)
    assert list(holdings) == [0.5, 0.4999999999999999, 0, 0]
    assert holdings.attrs["notes"] == []


def test_a_partly_invested_portfolio_is_not_rescaled(saved):
    holdings = read_holdings(saved("AAPL,0.7\nMSFT,-0.1\n"), ASSETS)
    assert list(holdings) == [0.7, -0.1, 0, 0]
    assert holdings.attrs["notes"] == ["the holdings add up to 0.6, not 1"]


@pytest.mark.parametrize(
    ("units", "weight", "value"),
    [("fraction", 30, None), ("percent", 0.3, None), ("money", 0.6, 50)],
)
def test_the_flag_settles_the_units(saved, units, weight, value):
    holdings = read_holdings(saved("AAPL,30\nMSFT,20\n"), ASSETS, units=units)
    assert (holdings["AAPL"], holdings.attrs["value"]) == (weight, value)


def test_the_sheet_that_lists_assets_is_found(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame(1.0, range(3), ASSETS).to_excel(book, sheet_name="Prices")
        pd.Series({"MSFT": 0.4, 7203: 0.6}, name="weight").to_excel(book, sheet_name="Mine")
    assert list(read_holdings(tmp_path / "book.xlsx", ASSETS)) == [0, 0.4, 0, 0.6]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Symbol,Position,Price,Market Value\nA,100,60,6000\nB,500,8,4000", [0.6, 0.4]),
        ("Symbol,Position,Last Price\nA,100,60\nB,500,8", [0.6, 0.4]),
        ("asset,side,value\nA,Long,12000\nB,Short,2000", [1.2, -0.2]),
        ("asset,side,value\nA,Long,12000\nB,Short,-2000", [1.2, -0.2]),
    ],
)
def test_a_brokers_statement_is_read_by_worth_and_side(saved, text, expected):
    assert read_holdings(saved(text), ["A", "B"]).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Number of shares\nA,100\nB,500", "counts shares"),
        ("asset,value\nA,$6000\nB,¥400000", "one currency"),
    ],
)
def test_amounts_that_cannot_be_added_up_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_holdings(saved(text), ["A", "B"])
