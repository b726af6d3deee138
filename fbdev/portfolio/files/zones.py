"""Time zones. A day's value belongs to its exchange's date, and an hour's to its moment."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

Zone = float | str | None
"""Hours ahead of UTC; or a name that does not tell them, such as CST; or None if none is given."""

DAY = pd.Timedelta(hours=22)  # Clocks change, so a day may be short.
_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?")
_NAMES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "sast": 2, "msk": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "brt": -3, "est": -5, "edt": -4},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}


def zone_of(name: str | None, offset: str | None) -> Zone:
    """From what follows a time: a name such as `est`, an offset such as `-05:00`, or both."""
    if match := _OFFSET.fullmatch(offset or ""):
        return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
    return _NAMES.get(name, name.upper()) if name else None


def show_zone(zone: Zone) -> str:
    return "no zone" if zone is None else zone if isinstance(zone, str) else f"UTC{zone:+g}"


def on_one_clock(stamps: pd.DatetimeIndex, zones: Sequence[Zone]) -> tuple[pd.DatetimeIndex, Zone]:
    """Times within a day, all in one of their zones; and that zone. Days keep their own clocks."""
    distinct = set(zones)
    if len(distinct) == 1:
        return stamps, zones[0]
    if not are_offsets(distinct):
        return stamps, " or ".join(sorted(map(show_zone, distinct)))
    rows = pd.DataFrame({"stamp": stamps, "zone": zones}).drop_duplicates()
    common = nearest_utc(distinct)
    if rows.groupby([rows["stamp"].dt.normalize(), "zone"]).size().median() <= 1:
        return stamps, "local time"
    return stamps + pd.to_timedelta(common - np.array(zones, dtype=float), unit="h"), common


def are_offsets(zones: set[Zone]) -> bool:
    return all(isinstance(zone, int | float) for zone in zones)


def nearest_utc(zones: set[Zone]) -> float:
    return min((z for z in zones if isinstance(z, int | float)), key=lambda z: (abs(z), z))


def spacing(stamps: pd.Index) -> pd.Timedelta:
    """The usual step; for a single stamp NaT, which fails every comparison."""
    return (stamps[1:] - stamps[:-1]).to_series().median() if len(stamps) > 1 else pd.NaT


def hours(stamps: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((stamps - stamps.normalize()) / pd.Timedelta(hours=1))


def are_midnights_further_east(stamps: pd.DatetimeIndex, zone: Zone) -> bool:
    """Whether each stamp is the start of the next day somewhere, as 23:00 UTC is in Berlin.

    A close at such an hour looks the same, so the weekdays decide: no exchange there trades on
    Sundays. `stamps` are distinct and in order.
    """
    if len(stamps) < 3 or stamps.to_series().diff().min() < DAY:
        return False
    times = np.unique(np.where(hours(stamps) == 0, 24, hours(stamps)))
    first, changes = times[0], len(times) == 2 and np.ptp(times) == 1  # with summer time
    if first == 24 or not (len(times) == 1 or changes):
        return False
    if zone == 0:
        # The Gulf's exchanges do trade on Sundays, and close by 12:00 UTC all year.
        in_gulf = first < 13 and not changes and (stamps[-1] - stamps[0]).days > 200
        possible = first >= 11 and not in_gulf and first % (0.25 if first > 17 else 1) == 0
    else:
        possible = first >= 16 and first % 1 == 0
    days = stamps.ceil("D")
    before, after = (np.sum(each.day_of_week >= 5) for each in (stamps, days))
    sundays_for_fridays = after < before and not (stamps.day_of_week[stamps < days] == 4).any()
    european = changes and 23 in times and (after <= before + 1 or (days.day == 1).all())
    return bool(possible and (sundays_for_fridays or european))
