"""Which column holds which quantity, and in which unit."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from kf_nav.files.errors import InputError
from kf_nav.offline.logs.table import Table
from kf_nav.offline.logs.words import says

_DEGREE = math.pi / 180
# Each unit's size in the first of its kind, and its spellings, which are compared as `_key` writes them.
_TIME = {
    "s": (1.0, "sec secs second seconds"),
    "ms": (1e-3, "msec millis milliseconds"),
    "us": (1e-6, "usec micros microseconds"),
    "ns": (1e-9, "nsec nanos nanoseconds"),
    "min": (60.0, "minutes"),
    "h": (3600.0, "hours"),
    "days": (86400.0, ""),
    "hhmmss": (1.0, ""),
    "dmy": (1.0, ""),
    "mdy": (1.0, ""),
}
_ANGLE = {"deg": (1.0, "degree degrees dd"), "rad": (1 / _DEGREE, "radians"), "1e-7deg": (1e-7, "e7 dege7")}
_LENGTH = {
    "m": (1.0, "meter meters metre metres"),
    "cm": (0.01, ""),
    "mm": (0.001, ""),
    "km": (1000.0, ""),
    "ft": (0.3048, "feet"),
}
_SPEED = {
    "m/s": (1.0, "mps ms1 msec"),
    "km/h": (1 / 3.6, "kph kmph kmhr"),
    "mph": (0.44704, "mih"),
    "knots": (1852 / 3600, "kn kt kts knot"),
    "cm/s": (0.01, ""),
    "mm/s": (0.001, ""),
    "ft/s": (0.3048, "fps"),
}
_RATE = {"rad/s": (1.0, "radps radsec rads1"), "deg/s": (_DEGREE, "dps degps degsec degs1")}
_FORCE = {
    "m/s2": (1.0, "ms² mps2 mps² mss msec2"),
    "g": (9.80665, "gs"),
    "mg": (0.00980665, "millig"),
    "cm/s2": (0.01, "cms²"),
    "ft/s2": (0.3048, "fts²"),
}
_SPELT_OUT = {
    "in|per": "",
    "kilomet(er|re)": "km",
    "met(er|re)": "m",
    "mile": "mi",
    "feet": "ft",
    "degree": "deg",
    "radian": "rad",
    "sec(ond)?": "s",
    "hour|hr": "h",
    "squared": "2",
}
_RATE_NAMES = "gyro{0} gyr{0} g{0} w{0} {0}gyro gyroscope{0} angularvelocity{0} omega{0}"
_FORCE_NAMES = "accel{0} acc{0} a{0} {0}acc {0}accel accelerometer{0} acceleration{0} linearacceleration{0}"

# Each quantity's units and usual names.
QUANTITIES: dict[str, tuple[dict[str, tuple[float, str]], str]] = {
    "time": (
        _TIME,
        "t time timestamp stamp ts datetime utc utctime timeutc timestamputc unixtime unixtimestamp epoch "
        "elapsed elapsedtime sec secs seconds millis micros headerstamp headerstampsec stampsec itow tow "
        "secondsofweek",
    ),
    "nanosec": ({}, "nanosec nsec nsecs headerstampnanosec stampnanosec"),
    "date": ({}, "date utcdate"),
    "lat": (_ANGLE, "lat latitude"),
    "lon": (_ANGLE, "lon long lng longitude"),
    "alt": (_LENGTH, "alt altitude height elevation ele"),
    "east": (_LENGTH, "east easting x tx posx positionx utmx utmeast utmeasting"),
    "north": (_LENGTH, "north northing y ty posy positiony utmy utmnorth utmnorthing"),
    "sigma_h": (_LENGTH, "sigmah sigma hacc eph accuracy horizontalaccuracy"),
    "sigma_v": (_LENGTH, "sigmav vacc epv verticalaccuracy"),
    "status": ({}, "status statusstatus fix fixtype fixquality quality"),
    "speed": (
        _SPEED,
        "speed v vel velocity groundspeed wheelspeed vehiclespeed odomspeed forwardspeed sog "
        "twisttwistlinearx",
    ),
    "v_east": (_SPEED, "veast ve vele veleast"),
    "v_north": (_SPEED, "vnorth vn veln velnorth"),
    "course": (_ANGLE, "course cog bearing courseoverground"),
    "heading": (_ANGLE, "heading hdg trueheading"),
    "yaw_rate": (_RATE, "yawrate turnrate omega angularvelocity wheelyawrate twisttwistangularz"),
    "gyro": (_RATE, "gyro gyroyawrate " + _RATE_NAMES.format("z")),
    **{f"gyro_{axis}": (_RATE, _RATE_NAMES.format(axis)) for axis in "xy"},
    **{f"accel_{axis}": (_FORCE, _FORCE_NAMES.format(axis)) for axis in "xyz"},
    "z": (_LENGTH, "z tz posz positionz"),
    **{f"q{axis}": ({}, f"q{axis} quat{axis} quaternion{axis} orientation{axis}") for axis in "xyzw"},
}
QUATERNION = ("qx", "qy", "qz", "qw")
OTHER_AXES = ("gyro_x", "gyro_y", "accel_x", "accel_y", "accel_z")  # With `gyro`, they are a whole IMU.
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_TRUTH = re.compile(r"\b(gt|truth|true(?! (heading|course|north))|reference)\b", re.IGNORECASE)
_REMARK = re.compile(r"(?i)wgs|msl|ellips|gps|gnss|utm|north|east|^(enu|ned|n/s|e/w|\+/-)$")
AIDING = ("v_east", "v_north", "course", "heading")

Found = dict[str, list[int]]  # For each quantity, the columns that may hold it.


class Column(NamedTuple):
    position: int
    name: str
    unit: str  # empty where neither the header nor a flag gives one
    factor: float

    def __str__(self) -> str:
        return f"'{self.name}'"


def _key(text: str) -> str:
    text = text.lower().replace("°", "deg").replace("º", "deg").replace("µ", "u").replace("μ", "u")
    return re.sub(r"[\W_]|(?<=_)per(?=_)", "", text)


@lru_cache(20_000)
def _unit_keys(text: str) -> set[str]:
    """As it is, and with the words of `metres per second` made short."""
    short = text.lower()
    for word, symbol in _SPELT_OUT.items():
        short = re.sub(rf"(?<![a-z])({word})s?(?![a-z])", symbol, short)
    return {_key(text), _key(short)}


def _unit(quantity: str, text: str) -> str | None:
    units, keys = QUANTITIES[quantity][0], _unit_keys(text)
    return next((unit for unit, (_, others) in units.items() if keys & {_key(unit), *others.split()}), None)


def _is_named(quantity: str, text: str) -> bool:
    key = _key(text)
    return bool({key, re.sub("^(field|gps|gnss|imu)", "", key)} & set(QUANTITIES[quantity][1].split()))


def _split(quantity: str, header: str) -> tuple[str, str]:
    """The name and the unit in `Speed [km/h]`, `Speed (km/h)`, `speed_kmh` or `millis`."""
    name = _BRACKETS.sub("", header).strip()
    for text in _BRACKETS.findall(header):
        if unit := _unit(quantity, text):
            return name, unit
    for boundary in re.finditer(r"[\W_]+(in )?|(?<=[a-z])(?=[A-Z])", name):
        if boundary.start() and (unit := _unit(quantity, name[boundary.end() :])):
            return name if _is_named(quantity, name) else name[: boundary.start()], unit
    # Among other words, as in `(deg, WGS84)` or `speed_kmh_gps`, one letter is too little to be a unit.
    words = [word for word in re.split(r"[^\w/°²^]+|_", header) if len(word) > 1 or word == "°"]
    return name, next(filter(None, (_unit(quantity, word) for word in (name, *words))), "")


def is_plain(quantity: str, header: str) -> bool:
    """Whether the header is one of the quantity's usual names."""
    name, _ = _split(quantity, header)
    # One letter in brackets is a unit, as in `Weight (t)`.
    short_names = [text for text in _BRACKETS.findall(header) if len(text) > 2 and not _unit(quantity, text)]
    return any(_is_named(quantity, text) for text in (name, *short_names))


@lru_cache(20_000)
def _meanings(header: str) -> tuple[list[str], list[str]]:
    """The quantities that it plainly names or, failing any, that are among its words."""
    plain = [quantity for quantity in QUANTITIES if len(header) < 200 and is_plain(quantity, header)]
    return plain, [] if plain else [quantity for quantity in QUANTITIES if says(quantity, header)]


def is_known(header: str) -> bool:
    return any(_meanings(header))


def canonical(flags: Mapping[str, str], flag: str) -> dict[str, str]:
    """The flags keyed by quantity, so that `t=` and `latitude=` do as well as `time=` and `lat=`."""
    result = {}
    if flag == "--unit" and "accel" in flags:
        flags = {**dict.fromkeys(OTHER_AXES[2:], flags["accel"]), **flags}
    for name, value in flags.items():
        if (flag, name) == ("--unit", "accel"):
            continue
        quantity = next((quantity for quantity in QUANTITIES if _is_named(quantity, name)), None)
        if quantity is None:
            raise InputError(f"{flag} {name}=...: the quantities are {', '.join(QUANTITIES)}")
        if flag == "--unit" and not _unit(quantity, value):
            choices = ", ".join(QUANTITIES[quantity][0]) or "none"
            raise InputError(f"--unit {name}={value}: the units of {quantity} are {choices}")
        result[quantity] = value
    return result


def named_positions(header: list[str], name: str) -> list[int]:
    """The columns that a user means by `name`: a whole header, a part of one, or a number from 1."""
    if name in header:
        return [position for position, text in enumerate(header) if text == name]
    if name.isdecimal():
        return [int(name) - 1] if 1 <= int(name) <= len(header) else []
    return [
        position
        for position, text in enumerate(header)
        if _key(name) in filter(None, map(_key, (text, *re.split(r"[\[\]()]", text), text.split("[")[0])))
    ]


def candidates(table: Table, chosen: Mapping[str, str]) -> Found:
    """A flag settles a quantity in files that have its column. Else usual names go before longer headers."""
    mapped = {quantity: named_positions(table.header, name) for quantity, name in chosen.items()}
    taken = {position for positions in mapped.values() for position in positions}
    free = [(at, *_meanings(name)) for at, name in enumerate(table.header) if at not in taken]
    found = {}
    for quantity in (quantity for quantity in QUANTITIES if chosen.get(quantity) != ""):
        plain = [at for at, names, _ in free if quantity in names]
        worded = [at for at, _, names in free if quantity in names and _has_digits(table, at)]
        if quantity in (
            "speed",
            "yaw_rate",
            "gyro",
            *OTHER_AXES,
            *AIDING,
        ):  # Unasked, the filter sees no truth.
            plain, worded = (
                [at for at in each if not _TRUTH.search(table.header[at])] for each in (plain, worded)
            )
        found[quantity] = mapped.get(quantity) or (plain + worded if quantity == "time" else plain or worded)
    return {quantity: positions for quantity, positions in found.items() if positions}


def _has_digits(table: Table, position: int) -> bool:
    return not table.sample or any(re.search(r"\d", row[position]) for _, row in table.sample)


def column(table: Table, quantity: str, position: int, units: Mapping[str, str]) -> Column:
    """The column with its unit: from a flag, else its header, else the row under the header."""
    header, below = table.header[position], table.unit_row[position]
    known = QUANTITIES[quantity][0]
    unit = _unit(quantity, units.get(quantity, "")) or _split(quantity, header)[1] or _unit(quantity, below)
    last = *re.findall(r"\[([^\]]+)\]$", header), *re.findall(r"\((\S+/\S+|rpm|[\w ]+ per \w+)\)$", header)
    stated = [text for text in (*last, below.strip(" -")) if not _REMARK.search(text)]
    if not unit and known and quantity != "time" and any(stated):
        raise InputError(
            f"{table.path}: the unit {next(filter(None, stated))!r} of column '{header}' is not known; give "
            f"one of {', '.join(known)} with --unit {quantity}=UNIT"
        )
    return Column(position, header, unit or "", known[unit][0] if unit else 1.0)
