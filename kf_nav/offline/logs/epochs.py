"""The sentences of an NMEA 0183 log, gathered by their time of day."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TextIO

import pynmea2

from kf_nav.core.measurements import SECOND
from kf_nav.offline.logs.coordinates import from_ddmm
from kf_nav.offline.logs.zones import day_start

_SENTENCE = re.compile(r"[$!]([A-Z][A-Z0-9]{3,6}),[ \"#%-)+-~]*(\*[0-9A-Fa-f]{2})?")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)(?:\.(\d*))?")
_KNOT = 1852 / 3600
_OPEN_EPOCHS = 3  # Some devices interleave the sentences of neighbouring seconds.
_POSITIONS = ("GGA", "GNS", "RMC", "GLL")  # the first that an epoch has decides
# GGA's fix quality for each mode letter. Those that are missing are no fix: dead reckoning, manual, or none.
_QUALITIES = {"A": 1, "D": 2, "P": 3, "R": 4, "F": 5, "S": 8}
_FIXES = (1, 2, 3, 4, 5, 8, 9)


class THS(pynmea2.TalkerSentence):
    """A true heading with its mode. pynmea2 lacks it, and finds it by its class's name."""

    fields = (("Heading", "heading"), ("Mode", "mode"))


class Position(NamedTuple):
    latitude: float
    longitude: float
    altitude: float  # above the geoid
    geoid: float
    quality: int
    hdop: float


@dataclass
class Epoch:
    time: int  # of day
    line: int
    dated: int | None = None  # the latest date and time that any sentence gave, since 1970
    positions: dict[str, Position | None] = field(default_factory=dict)  # None is void
    sigmas: tuple[float, float, float] | None = None  # east, north and up
    velocity: complex | None = None  # east + i·north
    heading: float | None = None  # degrees from north

    @property
    def position(self) -> Position | None:
        return next((self.positions[kind] for kind in _POSITIONS if kind in self.positions), None)


class Epochs:
    """One pass over a file. `skipped` counts what it passes over."""

    def __init__(self, file: TextIO) -> None:
        self.skipped: Counter[str] = Counter()
        self.headings: set[str] = set()  # the types of sentence that gave one
        self._file, self._line, self._has_checksums = file, 0, False
        self._open: dict[int, Epoch] = {}
        self._latest: Epoch | None = None
        self._dated: int | None = None

    def __iter__(self) -> Iterator[Epoch]:
        for line in iter(lambda: self._file.readline(1 << 16), ""):
            self._line += 1
            found = list(_SENTENCE.finditer(line))
            if not found and line.strip():
                self.skipped["lines of other text or binary"] += 1
            for match in found:
                if reason := self._read(match):
                    self.skipped[reason] += 1
                if len(self._open) > _OPEN_EPOCHS:
                    yield self._open.pop(next(iter(self._open)))
        yield from self._open.values()

    def _read(self, match: re.Match[str]) -> str:
        """Returns why the sentence is of no use, if so."""
        kind = match[1][2:]
        if match[1][0] == "P" or kind not in (*_POSITIONS, "GST", "VTG", "HDT", "THS", "ZDA"):
            return "sentences of other types"
        if self._has_checksums and not match[2]:
            return "damaged sentences"
        try:
            sentence = pynmea2.parse(match[0])
            self._has_checksums |= bool(match[2])
            fields = dict.fromkeys(sentence.name_to_idx, "") | dict(
                zip(sentence.name_to_idx, map(str.strip, sentence.data), strict=False)
            )
            epoch = self._latest if kind in ("VTG", "HDT", "THS") else self._epoch(fields["timestamp"])
            is_used = epoch and self._fill(epoch, kind, fields, [*sentence.data, *[""] * 12])
        except (ValueError, ArithmeticError):
            return "damaged sentences"
        return "" if is_used else "empty or void sentences"

    def _epoch(self, text: str) -> Epoch | None:
        if not text:
            self._latest = None
            return None
        if not (parts := _TIME.fullmatch(text)):
            raise ValueError(text)
        time = (int(parts[1]) * 3600 + int(parts[2]) * 60 + int(parts[3])) * SECOND + int(
            (parts[4] or "").ljust(9, "0")[:9]
        )
        self._latest = self._open.get(time) or self._open.setdefault(
            time, Epoch(time, self._line, self._dated)
        )
        return self._latest

    def _fill(self, epoch: Epoch, kind: str, fields: dict[str, str], data: list[Any]) -> bool:
        if kind in _POSITIONS:
            position = _position(kind, fields, data)
            epoch.positions[kind] = epoch.positions.get(kind) or position
            if kind == "RMC" and position:
                self._set_velocity(epoch, fields["spd_over_grnd"], fields["true_course"])
                if len(text := fields["datestamp"]) == 6:
                    self._set_date(epoch, 1980 + (int(text[4:]) - 80) % 100, text[2:4], text[:2])
            return position is not None
        if kind == "GST":
            east, north, up = (
                _number(fields[f"std_dev_{axis}"]) for axis in ("longitude", "latitude", "altitude")
            )
            epoch.sigmas = (east, north, up) if 0 < east < 1e4 and 0 < north < 1e4 else epoch.sigmas
            return epoch.sigmas is not None
        if kind == "VTG":
            return data[8] != "N" and self._set_velocity(
                epoch, fields["spd_over_grnd_kts"], fields["true_track"]
            )
        if kind in ("HDT", "THS"):
            if is_valid := abs(_number(fields["heading"])) <= 360 and fields.get("mode", "A") in _QUALITIES:
                epoch.heading = float(fields["heading"])
                self.headings.add(kind)
            return is_valid
        return bool(fields["year"]) and self._set_date(
            epoch, int(fields["year"]), fields["month"], fields["day"]
        )

    def _set_date(self, epoch: Epoch, year: int, month: str, day: str) -> bool:
        epoch.dated = self._dated = day_start(year, int(month), int(day)) + epoch.time
        return True

    @staticmethod
    def _set_velocity(epoch: Epoch, knots: str, course: str) -> bool:
        """At rest, receivers leave the course empty."""
        speed, bearing = _number(knots) * _KNOT, math.radians(_number(course))
        if speed >= 0 and (course or speed < 0.2) and epoch.velocity is None:
            epoch.velocity = complex(speed * math.sin(bearing), speed * math.cos(bearing)) if course else 0j
        return epoch.velocity is not None


def _number(text: str) -> float:
    return float(text) if text else math.nan


def _position(kind: str, fields: dict[str, str], data: list[Any]) -> Position | None:
    """Older versions of pynmea2 do not name the mode letters of RMC and GLL, so those go by their place."""
    if kind == "GGA":
        quality = int(fields["gps_qual"] or 0)
    else:
        letters = {"GNS": data[5], "RMC": data[11] or "A", "GLL": data[6] or "A"}[kind]
        is_void = fields.get("status", "A") not in ("A", "D")
        quality = 0 if is_void else next((_QUALITIES[letter] for letter in "RFDPAS" if letter in letters), 0)
    if quality not in _FIXES or not (fields["lat"] and fields["lon"]):
        return None
    latitude = _degrees(fields["lat"], fields["lat_dir"], "NS")
    longitude = _degrees(fields["lon"], fields["lon_dir"], "EW")
    if abs(latitude) > 90 or abs(longitude) > 180:
        raise ValueError(fields)
    altitude, geoid = (_number(fields.get(name, "")) for name in ("altitude", "geo_sep"))
    hdop = _number(fields.get("horizontal_dil") or fields.get("hdop", ""))
    return Position(latitude, longitude, altitude, geoid, quality, hdop)


def _degrees(text: str, side: str, sides: str) -> float:
    if not (float(text) >= 0 and math.isfinite(float(text)) and len(side) == 1):
        raise ValueError(text)
    return from_ddmm(float(text)) * (1, -1)[sides.index(side)]
