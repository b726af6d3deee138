"""The same generated days and hours, stamped as exchanges and data vendors stamp them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbdev
from fbdev.portfolio.files import InputWarning, read_panel, read_returns
from fbdev.portfolio.history import History

pytestmark = pytest.mark.filterwarnings("error::fbdev.support.doubts.InputWarning")
DAYS = pd.bdate_range("2023-01-02", periods=260)
HOURS = pd.date_range("2023-03-10", periods=120, freq="h", tz="UTC")  # America's clocks change.
SPELLINGS = {
    "iso": lambda stamps: stamps.astype(str),
    "z": lambda stamps: stamps.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "unix": lambda stamps: stamps.as_unit("s").asi8,
}


def prices(rows):
    return 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, rows).cumsum())


@pytest.fixture
def joined(tmp_path):
    """Save the same prices under each list of stamps, and read the files together."""

    def read(*stamps):
        paths = [tmp_path / f"{name}.csv" for name in "ABC"[: len(stamps)]]
        for path, index in zip(paths, stamps, strict=True):
            pd.DataFrame({"Date": index, path.stem: prices(len(index))}).to_csv(path, index=False)
        return read_returns(paths)

    return read


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("zone", "time"),
    [
        *((zone, "0h") for zone in ("Europe/Berlin", "Europe/London", "Europe/Helsinki")),
        *((zone, "0h") for zone in ("Asia/Tokyo", "Asia/Kolkata", "Asia/Dubai", "Asia/Shanghai")),
        *((zone, "0h") for zone in ("Australia/Sydney", "Pacific/Auckland", "America/Sao_Paulo")),
        ("America/New_York", "16h"),
        ("Europe/London", "16.5h"),
        ("Australia/Sydney", "10h"),
    ],
)
def test_days_that_were_stored_in_utc_keep_their_dates(joined, zone, time, spelling):
    stamps = (DAYS + pd.Timedelta(time)).tz_localize(zone).tz_convert("UTC")
    returns = joined(SPELLINGS[spelling](stamps), DAYS)
    assert list(returns.index) == list(DAYS[1:])
    assert_allclose(returns["A"], returns["B"])


@pytest.mark.parametrize(
    ("zone", "calendar"),
    [("Europe/Paris", each) for each in ("D", "W-MON", "W-FRI", "MS")] + [("Asia/Seoul", "W-MON")],
)
def test_so_do_other_calendars(joined, zone, calendar):
    days = pd.date_range("2023-02-01", periods=80, freq=calendar)
    assert list(joined(days.tz_localize(zone).tz_convert("UTC"), days).index) == list(days[1:])


@pytest.mark.parametrize(("zone", "time"), [("Asia/Riyadh", "15h"), ("Asia/Jerusalem", "17.5h")])
def test_exchanges_that_trade_on_sundays_keep_them_with_a_warning(joined, zone, time):
    days = DAYS - pd.Timedelta(days=1)
    stamps = (days + pd.Timedelta(time)).tz_localize(zone).tz_convert("UTC")
    with pytest.warns(InputWarning, match="A.csv is joined by the date"):
        assert list(joined(stamps, DAYS)["A"].dropna().index) == list(days[1:])


@pytest.mark.parametrize("style", ["%F %T%z", "%F %H:%M %Z"])
@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo", "Europe/Berlin"])
def test_hours_are_joined_by_their_moments(joined, zone, style):
    returns = joined(HOURS.tz_convert(zone).strftime(style), HOURS.tz_convert("Asia/Kolkata"))
    assert len(returns) == len(HOURS) - 1
    assert_allclose(returns["A"], returns["B"])


def test_so_are_those_of_one_file_and_of_its_forecasts(tmp_path):
    parts = [
        pd.DataFrame({"date": HOURS.tz_convert(zone).astype(str), "ticker": zone[0]})
        for zone in ("America/Chicago", "Europe/Berlin")
    ]
    pd.concat(p.assign(close=prices(120)) for p in parts).to_csv(tmp_path / "p.csv", index=False)
    returns = read_returns(tmp_path / "p.csv")
    assert_allclose(returns["A"], returns["E"], equal_nan=False)
    views = pd.DataFrame({"A": np.arange(120.0)}, HOURS.tz_convert("US/Pacific").rename("date"))
    views.to_csv(tmp_path / "f.csv")
    history = History.from_frames(returns, forecasts=read_panel(tmp_path / "f.csv"))
    assert_allclose(history.forecasts[:, 0], np.arange(1, 120))


def test_hours_without_a_zone_beside_hours_with_one_get_a_warning(joined):
    with pytest.warns(InputWarning, match=r"A.csv \(no zone\) and B.csv \(UTC\+9\)"):
        joined(HOURS.tz_localize(None), HOURS.tz_convert("Asia/Tokyo"))


@pytest.mark.parametrize("calendars", [("W-MON", "W-SUN"), ("ME", "MS"), ("B", "W-FRI")])
def test_assets_that_share_few_dates_are_named(tmp_path, calendars):
    dates = [pd.date_range("2020", "2023", freq=each) for each in calendars]
    series = [pd.Series(prices(len(index)), index) for index in dates]
    table = pd.concat(series, axis=1, keys=["X", "Y"], sort=True).rename_axis("date")
    table.to_csv(tmp_path / "p.csv")
    with pytest.warns(InputWarning, match="X and Y share only"):
        read_returns(tmp_path / "p.csv")
    with pytest.warns(InputWarning, match="X and Y share only"):
        fbdev.rebalance(table.apply(lambda column: column.dropna().pct_change()), min_history=5)


def test_weekends_and_late_listings_are_no_mismatch(tmp_path):
    days = pd.date_range("2022", periods=300, name="date")
    table = pd.DataFrame({name: prices(300) for name in ("COIN", "STOCK", "NEW", "OLD")}, days)
    table.loc[days.day_of_week >= 5, ["STOCK", "NEW", "OLD"]] = np.nan
    table.iloc[:250, 2] = table.iloc[100:, 3] = np.nan
    table.to_csv(tmp_path / "p.csv")
    assert read_returns(tmp_path / "p.csv").attrs["warnings"] == []
