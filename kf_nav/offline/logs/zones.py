"""Time zones and GPS time, as logs name them."""

import re
from bisect import bisect_right
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from dateutil import parser, tz

from kf_nav.core.measurements import SECOND

DAY = 86400 * SECOND
WEEK = 7 * DAY

_HOURS = {
    name: hours
    for hours, names in {
        0: "UTC UT Z GMT WET GPS GPST",
        1: "CET MEZ WEST",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK",
        8: "HKT SGT AWST",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -3: "BRT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST AKDT",
        -9: "AKST",
        -10: "HST",
    }.items()
    for name in names.split()
}
_SEVERAL = ("CST", "IST", "BST", "AST")  # Each is the name of zones on two continents.
_OFFSET = re.compile(r"(?i)(?:^|[\s(\[]|UTC?|GMT)\s*([+−-])(\d\d?)(?::?(\d\d))?(?![\d.])")
_PLACE = re.compile(r"[A-Z][a-z]{2,}(?:/[A-Z][\w+-]+){1,2}")
_WORDS = parser.parserinfo()


class UnknownZone(ValueError):
    pass


def day_start(year: int, month: int, day: int) -> int:
    """Raises ValueError for a date that no receiver can have seen."""
    if not 1980 <= year < 2100:
        raise ValueError(year)
    return (date(year, month, day) - date(1970, 1, 1)).days * DAY


def near(phase: int, stamp: int, period: int = DAY) -> int:
    """The time nearest to `stamp` that has this time of day, or of another period."""
    return phase + round((stamp - phase) / period) * period


GPS_EPOCH = day_start(1980, 1, 6)
# The first day after each leap second, on the GPS clock.
_LEAPS = sorted(
    [day_start(year, 7, 1) for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [day_start(year, 1, 1) for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
)
_LEAPS = [day + count * SECOND for count, day in enumerate(_LEAPS, 1)]


def from_gps(stamp: int) -> int:
    """UTC, from a date and time on the GPS clock, which has no leap seconds."""
    return stamp - bisect_right(_LEAPS, stamp) * SECOND


def split_zone(text: str) -> tuple[str, str]:
    """What follows a clock time, as its zone and the rest. Of an offset and a name, the offset counts."""
    offset, place = _OFFSET.search(text), _PLACE.search(text)
    names = []

    def keep(word: re.Match[str]) -> str:
        if any(test(word[0]) is not None for test in (_WORDS.ampm, _WORDS.month, _WORDS.weekday)):
            return word[0]
        names.append(word[0])
        return ""

    rest = re.sub(r"[^\W\d_]+|[()\[\]]", keep, _PLACE.sub(" ", _OFFSET.sub(" ", text, 1)))
    found = offset or place
    return found[0].strip(" ([") if found else " ".join(filter(str.isalpha, names)), rest


def zone_in(header: str) -> str:
    """As in `Time (CET)` or `time_utc+2`. A `GPS time` is mostly the receiver's UTC."""
    if found := _OFFSET.search(header) or _PLACE.search(header):
        return found[0].strip(" ([")
    words = (word.upper() for word in re.findall("[A-Za-z]{3,}", header) if word not in ("est", "Est"))
    return next((word for word in words if word in (*_HOURS, *_SEVERAL) and word != "GPS"), "")


@lru_cache(64)
def zone_named(name: str) -> tzinfo:
    """dateutil would take UTC+1 for an hour behind, and an unknown name for this machine's zone or none."""
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) < 15:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if _PLACE.fullmatch(name) and (zone := tz.gettz(name)):
        return zone
    raise UnknownZone(name)


def in_zone(moment: datetime, name: str) -> int:
    """The stamp of a clock's reading in that zone, to the second."""
    stamp = round(moment.replace(tzinfo=zone_named(name)).timestamp()) * SECOND
    return from_gps(stamp) if name.upper() in ("GPS", "GPST") else stamp
