"""Dates in their many spellings. A whole column is read one way, never cell by cell."""

import calendar
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fbdev.errors import InputError
from fbdev.portfolio.files.names import snake_case
from fbdev.portfolio.files.sheet import Row, quoted
from fbdev.portfolio.files.zones import Zone, zone_of

_HEADINGS = frozenset(
    {"date", "dates", "datetime", "timestamp", "time", "day", "week", "month", "year", "period"}
    | {"datum", "fecha", "data", "日付", "日期", "дата"}
)
# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTH_STEMS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_MONTH = re.compile("|".join(f"({stems})" for stems in _MONTH_STEMS))
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"[t, ]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?"
    r" ?(?P<zone>[a-z]{1,4})? ?(?P<offset>[+-]\d\d?:?\d*)?$"
)
_SPELLINGS = [
    re.compile(pattern.replace("~", "[-/., ]+"))
    for pattern in (
        r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[日.]?",
        r"(?P<y>\d{4})[-/m](?P<m>\d\d?)",
        r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])",
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})",
        r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)",
        r"(?P<y>\d{4})~(?P<name>[a-z]{3,9})(?:~(?P<d>\d\d?))?",
        r"(?P<d>\d\d?)(?:st|nd|rd|th)?(?:~)?(?P<name>[a-z]{3,9})(?:~)?(?P<y>\d{4}|\d\d)",
        r"(?P<name>[a-z]{3,9})~(?:(?P<d>\d\d?)(?:st|nd|rd|th)?~)?(?P<y>\d{4}|\d\d)",
    )
]
_COMPACT = re.compile(
    r"(?P<y>(?:18|19|20)\d\d)(?:(?P<m>0[1-9]|1[0-2])(?P<d>0[1-9]|[12]\d|3[01])?)?"
)
_ISO = re.compile(r"(?:19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}")  # The usual case has a fast path.
_SERIAL = re.compile(r"[1-6]\d{4}(?:\.\d+)?")
_EPOCH = re.compile(r"(\d{9,10})(?:000)?")


class _Parts(NamedTuple):
    """A date's fields as written; `a`, `b` and `c` stand for those whose order is unknown."""

    fields: dict[str, str]
    time: timedelta


def is_date_heading(text: str) -> bool:
    words = snake_case(text).split("_")
    return "date" in words or "_".join(words) in _HEADINGS


def is_date(text: str) -> bool:
    """Whether the text is spelt as a date, and so cannot be a number."""
    return _spelt(text) is not None


def is_compact_date(text: str) -> bool:
    """Whether the text is YYYYMM or YYYYMMDD, which a price seldom is by chance."""
    return len(text) > 4 and _COMPACT.fullmatch(text) is not None


def is_date_or_stamp(text: str) -> bool:
    """Whether the text is a date, given that it stands in a column of dates."""
    return bool(_ISO.fullmatch(text) or _parts(text))


def read_dates(
    rows: Sequence[Row], column: int, order: str | None, notes: list[str]
) -> pd.DatetimeIndex:
    """The dates in a column whose cells all pass `is_date_or_stamp`. A month is its last day.

    Times are as written, whatever their zones.
    """
    texts = [row.text(column) for row in rows]
    if all(map(_ISO.fullmatch, texts)):
        with suppress(ValueError):  # The general path says which date is impossible.
            return pd.DatetimeIndex(np.array(texts, dtype="datetime64[ns]"), name="date")
    parts = [part for part in map(_parts, texts) if part]
    unordered = [i for i, part in enumerate(parts) if "a" in part.fields]
    orders = [order] if order else _possible_orders([parts[i] for i in unordered])
    readings = {order: [_assemble(part, order) for part in parts] for order in orders}
    valid = {order: pd.DatetimeIndex(dates) for order, dates in readings.items() if all(dates)}
    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        bad = readings[order].index(None)
        hint = f" in the order {order} (--date-order)" if bad in unordered else ""
        raise InputError(f"line {rows[bad].line}: {quoted(texts[bad])} is not a date{hint}")
    if "ymd" in valid and len(valid) > 1:
        # Taking days for years spreads a month over decades, so the shortest span is right.
        spans = {order: dates.max() - dates.min() for order, dates in valid.items()}
        year_first = min(spans, key=spans.__getitem__) == "ymd"
        valid = {order: valid[order] for order in valid if (order == "ymd") == year_first}
    (order, dates), *others = valid.items()
    if any(not dates.equals(other) for _, other in others):
        example = texts[int((dates != others[0][1]).argmax())]
        raise InputError(
            f"dates such as {quoted(example)} could start with the day or the month; "
            "pass --date-order dmy or --date-order mdy"
        )
    if unordered:
        notes.append(f"dates in the order {order}")
    return dates.as_unit("ns").rename("date")


def read_zone(text: str) -> Zone:
    """The zone of a cell that passes `is_date_or_stamp`."""
    if ":" in text and (clock := _TIME.search(text.lower())):
        return zone_of(clock["zone"], clock["offset"])
    return 0 if _EPOCH.fullmatch(text.removesuffix(".0")) else None


def _possible_orders(unordered: list[_Parts]) -> list[str]:
    if not unordered:
        return ["ymd"]
    dotted = all(part.fields["mark"] == "." for part in unordered)  # Never month first.
    short_years = all(len(part.fields["c"]) == 2 for part in unordered)
    return ["dmy"] + ([] if dotted else ["mdy"]) + (["ymd"] if short_years else [])


def _spelt(text: str) -> _Parts | None:
    if not 5 < len(text) < 60:
        return None
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text, time = _WEEKDAY.sub("", text.lower().removeprefix("'")), timedelta()
    if ":" in text and (clock := _TIME.search(text)):
        hours, minutes, seconds = (int(field or 0) for field in clock.groups()[:3])
        if clock[4]:
            hours = hours % 12 + 12 * (clock[4] == "pm")
        text, time = text[: clock.start()], timedelta(hours=hours, minutes=minutes, seconds=seconds)
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            fields = match.groupdict("")
            return _Parts(fields, time) if _MONTH.match(fields.get("name", "jan")) else None
    return None


def _parts(text: str) -> _Parts | None:
    if spelt := _spelt(text):
        return spelt
    text = text.removesuffix(".0")
    if compact := _COMPACT.fullmatch(text):
        return _Parts(compact.groupdict(""), timedelta())
    if _SERIAL.fullmatch(text):  # Spreadsheets count days from the end of 1899.
        seconds = round(float(text) * 86_400)
        return _Parts({"y": "1899", "m": "12", "d": "30"}, timedelta(seconds=seconds))
    if epoch := _EPOCH.fullmatch(text):
        return _Parts({"y": "1970", "m": "1", "d": "1"}, timedelta(seconds=int(epoch[1])))
    return None


def _assemble(parts: _Parts, order: str) -> datetime | None:
    fields = parts.fields
    if "a" in fields:
        fields = dict(zip(order, (fields["a"], fields["b"], fields["c"]), strict=True))
    year = int(fields["y"])
    if len(fields["y"]) <= 2:
        year += 2000 if year < 50 else 1900
    if named := _MONTH.match(fields.get("name", "")):
        month = named.lastindex or 0
    else:
        month = int(fields.get("m") or 3 * int(fields.get("q", 4)))
    try:
        day = int(fields.get("d") or calendar.monthrange(year, month)[1])
        date = datetime(year, month, day) + parts.time
    except (ValueError, OverflowError):
        return None
    return date if 1700 <= date.year <= 2200 else None
