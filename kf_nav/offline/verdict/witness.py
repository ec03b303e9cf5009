"""What the verdict rests on: the raw inputs and the track, noted a few times a second."""

from array import array
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Gyro, Odometer
from kf_nav.core.settings import Settings
from kf_nav.estimation.readings import GYRO, SPEED, WHEEL_YAW_RATE
from kf_nav.estimation.sources.fixes import stated_sigma
from kf_nav.estimation.state import Key
from kf_nav.navigation.screening import screened
from kf_nav.offline.track import Piece

_SILENT = 3.0  # s; a rate is not integrated across a longer gap
_GRID = 4  # notes of a rate each second
_FASTEST = 1000.0


class Integral(NamedTuple):
    """Of a speed or a yaw rate."""

    t: np.ndarray
    signed: np.ndarray
    whole: np.ndarray  # of its size
    silent: np.ndarray  # s

    def covers(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return (starts >= self.t[0]) & (ends <= self.t[-1]) & (self.between(self.silent, starts, ends) == 0)

    def between(self, values: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.interp(ends, self.t, values) - np.interp(starts, self.t, values)


class Sightings(NamedTuple):
    """Fixes, each with the estimate at its time. Positions and velocities are complex."""

    t: np.ndarray
    fix: np.ndarray  # less the antenna's lever arm
    sigma: np.ndarray  # as stated, per axis
    slack: np.ndarray  # m, by which this comparison may itself be off
    estimate: np.ndarray
    velocity: np.ndarray

    def chosen(self, which: np.ndarray) -> "Sightings":
        return Sightings(*(column[which] for column in self))


class Witness:
    """Of one stretch between jumps of the clock. Times are seconds from its `start`.

    Unless it `keeps_all`, it notes one fix of each receiver a second.
    """

    def __init__(self, settings: Settings, start: int, keeps_all: bool) -> None:
        self.start, self._settings, self._keeps_all = start, settings, keeps_all
        self.rows = self.rows_with_heading = 0
        self.regimes: dict[int, int] = defaultdict(int)  # rows in each mode of the bank
        self._integrals: dict[Key, array] = defaultdict(lambda: array("d"))
        self._ends: dict[Key, np.ndarray] = {}  # the last sample of each, with the integrals up to it
        self._waiting: list[Fix | GeoFix] = []
        self._seconds: dict[str, int] = {}  # of each receiver's last fix that was noted
        self._sightings: dict[str, array] = defaultdict(lambda: array("d"))

    def hear(self, measurements: list[Any]) -> None:
        """The next usable ones of one source."""
        first = measurements[0]
        if isinstance(first, (Fix, GeoFix)):
            self._waiting += filter(self._is_noted, measurements)
        elif isinstance(first, (Gyro, Odometer)):
            columns = dict(zip(first._fields, zip(*measurements, strict=True), strict=True))
            t, yaw_rates = (np.array(columns[name], float) for name in ("stamp", "yaw_rate"))  # None is NaN.
            t = (t - self.start) / SECOND
            self._integrate((first.source, GYRO if isinstance(first, Gyro) else WHEEL_YAW_RATE), t, yaw_rates)
            if isinstance(first, Odometer):
                speeds, sideways = (np.array(columns[name], float) for name in ("speed", "sideways"))
                speeds = np.copysign(np.hypot(speeds, np.nan_to_num(sideways)), speeds)
                self._integrate((first.source, SPEED), t, speeds / self._settings.odometer_scale)

    def see(self, piece: Piece) -> None:
        """The next rows of the track."""
        stamps = piece["stamp"]
        self.rows += len(stamps)
        self.rows_with_heading += int(np.count_nonzero(piece["var_yaw"] < 1))
        for regime, count in zip(*np.unique(piece["regime"], return_counts=True), strict=True):
            self.regimes[int(regime)] += int(count)
        due, self._waiting = (
            [fix for fix in self._waiting if (fix.stamp > stamps[-1]) == later] for later in (False, True)
        )
        for fix in (each for each in map(screened, due) if isinstance(each, (Fix, GeoFix))):
            if isinstance(fix, Fix) or piece.map:
                place = piece.map.to_map(*fix[2:4]) if isinstance(fix, GeoFix) and piece.map else fix[2:4]
                self._sight(fix, complex(*place), piece.estimates[int(np.searchsorted(stamps, fix.stamp))])

    def integrals(self) -> dict[Key, Integral]:
        return {
            key: Integral(*np.reshape(notes, (-1, 4)).T)
            for key, notes in self._integrals.items()
            if len(notes) > 4
        }

    def sightings(self) -> dict[str, Sightings]:
        """By receiver, in time order."""
        result = {}
        for source, notes in self._sightings.items():
            table = np.reshape(notes, (-1, 9))
            t, sigma, slack, *parts = table[np.unique(table[:, 0], return_index=True)[1]].T
            fix, estimate, velocity = (x + 1j * y for x, y in zip(parts[::2], parts[1::2], strict=True))
            result[source] = Sightings(t, fix, sigma, slack, estimate, velocity)
        return result

    def _is_noted(self, fix: Fix | GeoFix) -> bool:
        second, last = (fix.stamp - self.start) // SECOND, self._seconds.get(fix.source)
        self._seconds[fix.source] = second
        return self._keeps_all or second != last

    def _sight(self, fix: Fix | GeoFix, place: complex, row: Any) -> None:
        ago, sigma = (row.stamp - fix.stamp) / SECOND, stated_sigma(fix, self._settings)
        if np.isfinite(place) and ago < 1 + 1 / self._settings.frequency:
            velocity, lever = complex(row.v_east, row.v_north), complex(*fix.lever[:2])
            place -= lever * np.exp(1j * row.yaw)
            estimate = complex(row.east, row.north) - velocity * ago
            slack = 0.1 + 2 * ago**2 + abs(lever) * min(row.var_yaw, 1.0) ** 0.5 * 2 + 0.2 * abs(fix.lever[2])
            parts = (part for each in (place, estimate, velocity) for part in (each.real, each.imag))
            self._sightings[fix.source].extend(((fix.stamp - self.start) / SECOND, sigma, slack, *parts))

    def _integrate(self, key: Key, t: np.ndarray, values: np.ndarray) -> None:
        is_valid = np.abs(values) < _FASTEST
        if not is_valid.any():
            return
        last = self._ends.get(key, np.array((t[is_valid][0], 0.0, 0.0, 0.0, 0.0)))
        t, values = np.append(last[0], t[is_valid]), np.append(last[4], values[is_valid])
        is_in_order = t >= np.maximum.accumulate(t)
        t, values = t[is_in_order], values[is_in_order]
        gaps = np.diff(t, prepend=t[0])
        areas = (values + np.roll(values, 1)) / 2 * gaps * (gaps < _SILENT)
        table = np.column_stack(
            (t, last[1:4] + np.cumsum((areas, np.abs(areas), gaps * (gaps >= _SILENT)), axis=1).T)
        )
        self._ends[key] = np.append(table[-1], values[-1])
        self._integrals[key].extend(table[1:][np.diff(np.floor(t * _GRID)) > 0].ravel().tolist())
