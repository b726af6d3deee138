"""What the numbers mean: prices or returns, fractions or percent, and gaps."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fbdev
from fbdev.errors import InputError
from fbdev.portfolio.files import ReadOptions, read_panel, read_returns


def market(volatility=0.01, frequency="B"):
    values = np.random.default_rng(0).normal(0, volatility, (60, 4))
    dates = pd.date_range("2015-01-05", periods=60, freq=frequency, name="date")
    return pd.DataFrame(values, dates, list("ABCD"))


def test_gaps_stay_gaps_and_no_move_is_lost(saved):
    text = """\
date,Late,Holiday,Delisted
2024-01-08,,100,10
2024-01-09,,110,11
2024-01-10,50,,11
2024-01-11,55,121,
"""
    returns = read_returns(saved(text))
    expected = [[np.nan, 0.1, 0.1], [np.nan, np.nan, 0], [0.1, 0.1, np.nan]]
    np.testing.assert_allclose(returns, expected)
    assert returns.attrs["notes"] == ["gaps in the prices: 1; the return after each spans it"]


@pytest.mark.parametrize(("volatility", "frequency"), [(0.01, "B"), (0.05, "B"), (0.15, "ME")])
@pytest.mark.parametrize("form", ["fraction", "percent", "percent sign", "prices", "penny prices"])
def test_kind_and_units_are_detected(saved, form, volatility, frequency):
    truth = market(volatility, frequency)
    written = {
        "fraction": truth,
        "percent": truth * 100,
        "percent sign": (truth * 100).astype(str) + "%",
        "prices": 50 * (1 + truth).cumprod(),
        "penny prices": 0.02 * (1 + truth).cumprod(),
    }[form]
    returns = read_returns(saved(written.to_csv()))
    assert returns.attrs["kind"] == ("prices" if "prices" in form else "returns")
    assert (returns.dtypes == np.float64).all()
    np.testing.assert_allclose(returns.iloc[-59:], truth.iloc[1:], atol=1e-14)


def test_returns_are_read_to_the_last_bit(saved):
    np.testing.assert_array_equal(read_returns(saved(market().to_csv())), market())


def test_calm_percentages_need_the_flag(saved):
    truth = market(0.002)
    path = saved((100 * truth).to_csv())
    with pytest.raises(InputError, match="--units"):
        read_returns(path)
    np.testing.assert_allclose(read_returns(path, ReadOptions(units="percent")), truth)


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (market(), {"kind": "prices"}, "look like returns.*--kind returns"),
        (50 * (1 + market()).cumprod(), {"kind": "returns"}, "like prices.*--kind prices"),
        (50 * (1 + market()).cumprod(), {"units": "percent"}, "like prices.*--kind prices"),
        (0.1 * (1 + market()).cumprod(), {"kind": "returns"}, "like prices.*--kind prices"),
        (market().assign(Level=100.0), {}, "'Level' looks like prices"),
        (100 * market(), {"units": "fraction"}, "loss of over 100%.*--units"),
        (1 + market(), {}, "gross returns.*--kind"),
        (1e6 * np.exp(market(0.2)), {}, "volumes or volatilities.*--kind"),
        (market().abs(), {}, "volumes or volatilities.*--kind"),
        (0.02 + market(0.001).head(4), {}, "prices or returns.*--kind"),
    ],
)
def test_numbers_of_the_wrong_kind_are_refused(saved, frame, options, cause):
    with pytest.raises(InputError, match=cause):
        read_returns(saved(frame.to_csv()), ReadOptions(**options))


def test_a_panel_is_read_as_it_is(saved):
    panel = read_panel(saved("date,A,B\n2024-01-11,0,-99.99\n2024-01-10,5e6,\n"))
    np.testing.assert_array_equal(panel, [[5e6, np.nan], [0, -99.99]])


def test_reading_imports_nothing_heavy(saved):
    script = (
        "import sys; from fbdev.portfolio.files import read_returns; read_returns(sys.argv[1]);"
        "print(*{'torch', 'numba', 'scipy', 'matplotlib', 'openpyxl'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, saved(market().to_csv())]
    assert subprocess.check_output(command, cwd=Path(fbdev.__file__).parents[1]).strip() == b""


def real(name):
    if not os.environ.get("FBDEV_SHARED"):
        pytest.skip("FBDEV_SHARED does not name the folder of real data")
    path = Path(os.environ["FBDEV_SHARED"], "data", name)
    return path, pd.read_csv(path, index_col=0, parse_dates=True)


@pytest.mark.parametrize("name", ["etf53_returns.csv", "sp431_returns.csv.gz", "dow28_returns.csv"])
def test_real_returns_match_pandas(name):
    path, expected = real(name)
    returns = read_returns(path)
    assert list(returns.columns) == list(expected.columns)
    assert (returns.index == expected.index).all()
    np.testing.assert_allclose(returns, expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("name", "assets"),
    [
        ("dow28_returns.csv", ""),
        ("etf53_returns.csv", "VNQ VWO XHB EWI EWT SH"),
        ("sp431_returns.csv.gz", "ADS EQIX EXPE FIS MRO NVDA"),
        ("late_listings_prices.csv", "AAPL"),
    ],
)
def test_real_files_get_few_warnings(name, assets):
    warnings = read_returns(real(name)[0]).attrs["warnings"]
    assert [warning.split()[1] for warning in warnings] == assets.split()


def test_real_prices_compound_to_their_total_move():
    path, prices = real("late_listings_prices.csv")
    returns = read_returns(path)
    np.testing.assert_allclose((1 + returns).prod(), prices.iloc[-1] / prices.bfill().iloc[0])
    assert returns.count().equals(prices.count() - 1)


@pytest.mark.parametrize("name", ["dow28_sigmas.csv", "dow28_volumes.csv"])
def test_real_panels_are_not_taken_for_prices(name):
    path, expected = real(name)
    np.testing.assert_allclose(read_panel(path), expected)
    with pytest.raises(InputError, match="volumes or volatilities"):
        read_returns(path)
