"""Which column holds which quantity, and in which unit."""

import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from kf_nav.files.errors import InputError
from kf_nav.offline.logs.quantities import AIDING, FLAG_WORDS, OTHER, OTHER_AXES, QUANTITIES, RARE_NAMES
from kf_nav.offline.logs.table import Table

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
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_GLUED = re.compile(r"(latitude|longitude|altitude|timestamp|velocity|accuracy|heading|speed)")
_BRACKETS = re.compile(r"[\[(](?!\d+[\])])([^\[\]()]*)[\])]")  # An index is part of the name.
_TRUTH = re.compile(r"\b(gt|truth|true(?! (heading|course|north))|reference)\b", re.IGNORECASE)
_REMARK = re.compile(
    r"(?i)wgs|msl|ellips|gps|gnss|utm|north|east|south|west|^(enu|ned|n/s|e/w|\+/-|(°|deg)? ?[nesw]|\d+)$"
)

Found = dict[str, list[int]]  # For each quantity, the columns that may hold it.


class Column(NamedTuple):
    position: int
    name: str
    unit: str  # empty where neither the header nor a flag gives one
    factor: float

    def __str__(self) -> str:
        return f"'{self.name}'"


@lru_cache(20_000)
def words_of(header: str) -> tuple[str, ...]:
    return tuple(part for word in _WORD.findall(header) for part in _GLUED.split(word.lower()) if part)


def _says(quantity: str, header: str) -> bool:
    """Whether it is among the words. A remark in brackets never says it, but may speak against it."""
    _, _, ways, against = QUANTITIES[quantity]
    in_order = words_of(_BRACKETS.sub(" ", header[:200]))
    if quantity not in ("time", "status") and _is_flag(in_order):
        return False
    words = set(in_order)
    return (
        any(all(words.intersection(group.split()) for group in way.split("+")) for way in ways.split("|"))
        and words.isdisjoint(against.split() + ["timestamp"] * (quantity != "time"))
        and set(words_of(header[:200])).isdisjoint(set(OTHER.split()).difference(ways.split()))
    )


def _is_flag(words: tuple[str, ...]) -> bool:
    """As `speed_status` or `Status.Error.GNSS`, and unlike `gps_status.speed`."""
    if FLAG_WORDS.intersection(words[-1:]):
        return True
    return any(word in FLAG_WORDS and after in ("error", "err") for word, after in pairwise(words))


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
    units, keys = QUANTITIES[quantity].units, _unit_keys(text)
    return next((unit for unit, (_, others) in units.items() if keys & {_key(unit), *others.split()}), None)


def _is_named(quantity: str, text: str) -> bool:
    key = _key(text)
    return bool({key, re.sub("^(field|gps|gnss|imu)", "", key)} & set(QUANTITIES[quantity].names.split()))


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
    return plain, [] if plain else [quantity for quantity in QUANTITIES if _says(quantity, header)]


def plain_unit(quantity: str, name: str, may_be_worded: bool = False) -> str | None:
    """The unit in a field's name, which may be empty; None if it is no name of the quantity."""
    plain, worded = _meanings(name)
    return _split(quantity, name)[1] if quantity in (*plain, *worded * may_be_worded) else None


def is_known(header: str) -> bool:
    return any(_meanings(header))


def canonical(flags: Mapping[str, str], flag: str) -> dict[str, str]:
    """The flags keyed by quantity, so that `t=` and `latitude=` do as well as `time=` and `lat=`."""
    result = {}
    if flag == "--unit" and _unit("lat", flags.get("lat") or flags.get("lon", "")) == "ddmm":
        flags = {"lat": "ddmm", "lon": "ddmm", **flags}  # Half of it would pass for a place.
    if flag == "--unit" and "accel" in flags:
        flags = {**dict.fromkeys(OTHER_AXES[2:], flags["accel"]), **flags}
    for name, value in flags.items():
        if (flag, name) == ("--unit", "accel"):
            continue
        quantity = next((quantity for quantity in QUANTITIES if _is_named(quantity, name)), None)
        if quantity is None:
            raise InputError(f"{flag} {name}=...: the quantities are {', '.join(QUANTITIES)}")
        if flag == "--unit" and quantity != "timezone" and not _unit(quantity, value):
            choices = ", ".join(QUANTITIES[quantity].units) or "none"
            raise InputError(f"--unit {name}={value}: the units of {quantity} are {choices}")
        result[quantity] = value
    if flag == "--unit" and (rate := result.get("yaw_rate") or result.get("gyro")):
        return dict.fromkeys(("yaw_rate", "gyro", "gyro_x", "gyro_y"), rate) | result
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
        plain = [at for at in plain if RARE_NAMES.isdisjoint(words_of(table.header[at]))] or plain
        worded = [
            at
            for at, _, names in free
            if quantity in names and (quantity == "status" or _has_digits(table, at))
        ]
        if quantity in ("speed", "yaw_rate", "gyro", *OTHER_AXES, *AIDING):  # The filter is to see no truth.
            plain, worded = (
                [at for at in each if not _TRUTH.search(table.header[at])] for each in (plain, worded)
            )
        found[quantity] = mapped.get(quantity) or (
            plain + worded if quantity in ("time", "status") else plain or worded
        )
    return {quantity: positions for quantity, positions in found.items() if positions}


def _has_digits(table: Table, position: int) -> bool:
    return not table.sample or any(re.search(r"\d", row[position]) for _, row in table.sample)


def column(table: Table, quantity: str, position: int, units: Mapping[str, str]) -> Column:
    """The column with its unit: from a flag, else its header, else a row under the header."""
    header = table.header[position]
    labels = [row[position] for row in table.subheaders] or [""]
    below = next((label for label in labels if _unit(quantity, label)), labels[0])
    known = QUANTITIES[quantity].units
    unit = _unit(quantity, units.get(quantity, "")) or _split(quantity, header)[1] or _unit(quantity, below)
    last = *re.findall(r"\[([^\]]+)\]$", header), *re.findall(r"\((\S+/\S+|rpm|[\w ]+ per \w+)\)$", header)
    stated = [text for text in (*last, below.strip(" -")) if not _REMARK.search(text)]
    if not unit and known and quantity != "time" and any(stated):
        raise InputError(
            f"{table.path}: the unit {next(filter(None, stated))!r} of column '{header}' is not known; give "
            f"one of {', '.join(known)} with --unit {quantity}=UNIT"
        )
    return Column(position, header, unit or "", known[unit][0] if unit else 1.0)
