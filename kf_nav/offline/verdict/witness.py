"""What the verdict rests on: the raw inputs and the track, noted a few times a second."""

from array import array
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Gyro, Odometer, Pose
from kf_nav.core.settings import Settings
from kf_nav.estimation.readings import GYRO, SPEED, WHEEL_YAW_RATE
from kf_nav.estimation.sources.fixes import stated_sigma
from kf_nav.estimation.state import Key
from kf_nav.navigation.screening import screened
from kf_nav.offline.track import Piece
from kf_nav.offline.verdict.integral import Integral

_LIMIT_SIGMAS = 3.5  # that a fix may lie from the estimate
_LAG = 0.15  # m at most, by which the output may have yet to take up a fix; its covariance shows that
_TIMING = 0.03  # s, by which stamps may be off
# Numbers for a fix: t, whether it is in degrees, two coordinates, sigma, whether it states that, the lever.
_WAITING = 9


class Sightings(NamedTuple):
    """Fixes, each with the estimate at its time. Positions are complex."""

    t: np.ndarray
    fix: np.ndarray  # less the antenna's lever arm
    sigma: np.ndarray  # per axis: as stated times fix_sigma_scale, or else fix_sigma
    is_stated: np.ndarray
    slack: np.ndarray  # m, by which this comparison may itself be off
    estimate: np.ndarray
    speed: np.ndarray

    @property
    def distance(self) -> np.ndarray:
        return np.abs(self.fix - self.estimate)

    def limit(self, latency: float) -> np.ndarray:
        """The distance up to which a fix agrees with the estimate. A late fix rightly trails it."""
        return _LIMIT_SIGMAS * self.sigma + self.slack + self.speed * (max(latency, 0.0) + _TIMING)

    def chosen(self, which: np.ndarray) -> "Sightings":
        return Sightings(*(column[which] for column in self))

    def one_for_each(self, keys: np.ndarray) -> "Sightings":
        """The first with each key, in their order. Mostly that is all, which then need no copy."""
        return self if (np.diff(keys) > 0).all() else self.chosen(np.unique(keys, return_index=True)[1])


def limit_name(is_stated: np.ndarray) -> str:
    """What the remark and the plot both call the limit of such fixes."""
    if is_stated.all():
        sigmas = "stated sigmas"
    elif is_stated.any():
        sigmas = "sigmas (stated, or else fix_sigma)"
    else:
        sigmas = "times fix_sigma"
    return f"{_LIMIT_SIGMAS:g} {sigmas} plus a margin"


_TYPES = {"fix": complex, "estimate": complex, "is_stated": bool}
_SIGHTING = np.dtype([(name, _TYPES.get(name, float)) for name in Sightings._fields])


class Witness:
    """Of one stretch between jumps of the clock. Times are seconds from its `start`.

    Unless it `keeps_all`, it notes one fix of each receiver a second.
    """

    def __init__(self, settings: Settings, start: int, keeps_all: bool) -> None:
        self.start, self._settings, self._keeps_all = start, settings, keeps_all
        self.rows = self.rows_with_heading = 0
        self.regimes: dict[int, int] = defaultdict(int)  # rows in each mode of the bank
        self._integrals: dict[Key, Integral] = {}
        self._localisers: set[str] = set()
        self._seconds: dict[str, int] = {}  # of each receiver's last fix that was noted
        # Fixes that the track has not reached, and those that it has.
        self._waiting: dict[str, array] = defaultdict(partial(array, "d"))
        self._sightings: dict[str, bytearray] = defaultdict(bytearray)

    def hear(self, measurements: list[Any]) -> None:
        """The next usable ones of one source."""
        first = measurements[0]
        if isinstance(first, (Fix, GeoFix)):
            self._hold(measurements)
        elif isinstance(first, Pose):
            self._localisers.add(first.source)
            if not self.has_receiver():
                self._hold(
                    [Fix(one.stamp, one.source, one.east, one.north, one.covariance) for one in measurements]
                )
        elif isinstance(first, (Gyro, Odometer)):
            columns = dict(zip(first._fields, zip(*measurements, strict=True), strict=True))
            t, yaw_rates = (np.array(columns[name], float) for name in ("stamp", "yaw_rate"))  # None is NaN.
            t = (t - self.start) / SECOND
            self._integral(first.source, GYRO if isinstance(first, Gyro) else WHEEL_YAW_RATE).add(
                t, yaw_rates
            )
            if isinstance(first, Odometer):
                speeds, sideways = (np.array(columns[name], float) for name in ("speed", "sideways"))
                speeds = np.copysign(np.hypot(speeds, np.nan_to_num(sideways)), speeds)
                self._integral(first.source, SPEED).add(t, speeds / self._settings.odometer_scale)

    def see(self, piece: Piece) -> None:
        """The next rows of the track."""
        row_t = (piece["stamp"] - self.start) / SECOND
        self.rows += len(row_t)
        self.rows_with_heading += int(np.count_nonzero(piece["var_yaw"] < 1))
        for regime, count in zip(*np.unique(piece["regime"], return_counts=True), strict=True):
            self.regimes[int(regime)] += int(count)
        for source, numbers in self._waiting.items():
            fixes = np.reshape(numbers, (-1, _WAITING))
            is_due = fixes[:, 0] <= row_t[-1]
            self._waiting[source] = array("d", fixes[~is_due].tobytes())
            if is_due.any() and (notes := self._sighted(fixes[is_due], piece, row_t).tobytes()):
                self._sightings[source] += notes

    def integrals(self) -> dict[Key, Integral]:
        return {key: integral for key, integral in self._integrals.items() if len(integral) > 1}

    def sightings(self) -> dict[str, Sightings]:
        """By receiver, in time order. Without any, the localiser whose frame is the map stands in for one."""
        result = {}
        for source, notes in self._sightings.items():
            table = np.frombuffer(notes, _SIGHTING)
            seen = Sightings(*(table[name] for name in Sightings._fields))
            result[source] = seen.one_for_each(seen.t)
        if self.has_receiver():
            return {source: seen for source, seen in result.items() if source not in self._localisers}
        return dict(sorted(result.items(), key=lambda item: float(np.median(item[1].distance)))[:1])

    def has_receiver(self) -> bool:
        return bool(self._sightings.keys() - self._localisers)

    def sees_the_map(self) -> bool:
        """Whether the sightings are in the map. Else they are a localiser's poses, in a frame of its own."""
        return self.has_receiver() or not self._settings.fix_topics

    def _integral(self, source: str, kind: str) -> Integral:
        return self._integrals.setdefault((source, kind), Integral(is_signed=kind != SPEED))

    def _hold(self, fixes: list[Any]) -> None:
        for fix in map(screened, filter(self._is_noted, fixes)):
            if isinstance(fix, (Fix, GeoFix)):
                t, sigma = (fix.stamp - self.start) / SECOND, stated_sigma(fix, self._settings)
                is_stated = fix.covariance is not None
                numbers = t, isinstance(fix, GeoFix), *fix[2:4], sigma, is_stated, *fix.lever
                self._waiting[fix.source].extend(numbers)

    def _is_noted(self, fix: Fix | GeoFix) -> bool:
        second, last = (fix.stamp - self.start) // SECOND, self._seconds.get(fix.source)
        self._seconds[fix.source] = second
        return self._keeps_all or second != last

    def _sighted(self, fixes: np.ndarray, piece: Piece, row_t: np.ndarray) -> np.ndarray:
        """Each fix beside the next row, which is taken back to the fix's time."""
        t, in_degrees, x, y, sigma, is_stated, forward, left, up = fixes.T
        if (which := in_degrees > 0).any():
            mapped = piece.map.to_map(x[which].tolist(), y[which].tolist()) if piece.map else (np.nan, np.nan)
            x[which], y[which] = mapped
        x, y = np.where(np.isfinite(x) & np.isfinite(y), (x, y), np.nan)  # A projection may give infinity.
        rows = np.searchsorted(row_t, t)
        east, north, v_east, v_north, yaw, var_yaw = (
            piece[name][rows] for name in ("east", "north", "v_east", "v_north", "yaw", "var_yaw")
        )
        ago, velocity, lever = row_t[rows] - t, v_east + 1j * v_north, forward + 1j * left
        lag = np.minimum(np.sqrt(piece["var_east"][rows] + piece["var_north"][rows]), _LAG)
        mounting = np.abs(lever) * np.minimum(var_yaw, 1.0) ** 0.5 * 2 + 0.2 * np.abs(up)
        seen = Sightings(
            t,
            x + 1j * y - lever * np.exp(1j * yaw),
            sigma,
            is_stated > 0,
            0.1 + 2 * ago**2 + mounting + lag,
            east + 1j * north - velocity * ago,
            np.abs(velocity),
        )
        is_usable = np.isfinite(seen.fix) & (ago < 1 + 1 / self._settings.frequency)
        return np.rec.fromarrays(seen.chosen(is_usable), _SIGHTING)
