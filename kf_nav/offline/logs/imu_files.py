"""An IMU with one file for each sensor, as phones write it: Gyroscope.csv, Accelerometer.csv, Gravity.csv."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from statistics import median

import numpy as np

from kf_nav.core.measurements import SECOND, Measurement
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.fields import Vector
from kf_nav.messages.frames import ON_BASE, Mounting
from kf_nav.messages.gravity import GRAVITY, UpFinder
from kf_nav.messages.reader import stated_mountings
from kf_nav.offline.logs.cells import Cells
from kf_nav.offline.logs.columns import Found, words_of
from kf_nav.offline.logs.quantities import GYRO_WORDS, OTHER_AXES, PUSH_WORDS
from kf_nav.offline.logs.rows import TimedRows
from kf_nav.offline.logs.table import Table
from kf_nav.offline.logs.times import time_of
from kf_nav.offline.recording import Input, Source

_SENSORS = {"gravity": "gravity", "gyro": GYRO_WORDS, "accel": PUSH_WORDS}  # by the words in a file's name
_STALE = SECOND // 2


def sensor_of(table: Table) -> str:
    """gyro, accel or gravity, if the file is named for one and has little but a time and its three axes."""
    words = set(words_of(table.path.stem))
    is_vector = len(table.header) <= 6 and all(len(positions) == 1 for positions in _axes(table))
    return next((kind for kind, names in _SENSORS.items() if is_vector and words & {*names.split()}), "")


def _axes(table: Table) -> list[list[int]]:
    names = [[word[-1] for word in words_of(name) if len(word) < 3] for name in table.header[:6]]
    return [[at for at, letters in enumerate(names) if axis in letters] for axis in "xyz"]


class Vectors(TimedRows):
    """One sensor's file."""

    def __init__(
        self, table: Table, found: Found, units: Mapping[str, str], warn: Callable[[Finding], None]
    ) -> None:
        super().__init__(table, table.path.name, time_of(table, found, units), warn)
        self.kind = sensor_of(table)
        axes = (*OTHER_AXES[:2], "gyro") if self.kind == "gyro" else OTHER_AXES[2:]
        cells = Cells(table, dict(zip(axes, _axes(table), strict=True)), units, axes)
        self._cells = [*map(cells.reader, axes)]
        self.size = median(
            [math.hypot(*(cell(row) for cell in self._cells)) for row in table.sample] or [0.0]
        )

    def __iter__(self) -> Iterator[tuple[int, Vector]]:
        x, y, z = self._cells
        return ((stamp, (x(row), y(row), z(row))) for stamp, row in self.rows())

    def latest(self) -> Callable[[int], Vector | None]:
        """A function for one pass, which gives the last sample up to a stamp, unless that is stale."""
        samples = iter(self)
        last, following = None, next(samples, None)

        def at(stamp: int) -> Vector | None:
            nonlocal last, following
            while following and following[0] <= stamp:
                last, following = following, next(samples, None)
            return last[1] if last and stamp - last[0] < _STALE else None

        return at


def force_files(sensors: list[Vectors]) -> list[Vectors]:
    """Those whose sum is the specific force. Phones also write an acceleration with gravity taken out."""
    accelerometers, gravities = (
        [each for each in sensors if each.kind == kind] for kind in ("accel", "gravity")
    )
    whole = [each for each in accelerometers if each.size > GRAVITY / 2]
    return whole[:1] or (accelerometers[:1] + gravities[:1] if accelerometers and gravities else [])


class ImuFiles(Source):
    """Each of the gyro's samples gets the latest force. `phone` is the sign of a phone's force, else 0."""

    def __init__(self, gyro: Vectors, forces: list[Vectors], phone: int, settings: Settings) -> None:
        super().__init__(gyro.path, gyro.name, gyro.warn)
        self._gyro, self._forces, self._sign, self.start = gyro, forces, phone or 1, gyro.start
        self._stated = stated_mountings(settings)[0]
        self._guesses = bool(phone and forces and not self._stated)
        self.inputs = [Input("imu", self.name, " with ".join(["x, y, z", *(each.name for each in forces)]))]
        self.notes = [note for each in (gyro, *forces) for note in each.notes]
        if self._guesses:
            self.notes.append(
                "The phone is assumed to be fixed to the vehicle, with its top forward if it lies flat and "
                "its back forward if it stands. imu_rpy gives another mounting."
            )

    def __iter__(self) -> Iterator[Measurement]:
        forces, gravity = [each.latest() for each in self._forces], UpFinder()
        mounting = self._stated or ON_BASE
        for stamp, rates in self._gyro:
            self.progress, force = self._gyro.progress, None
            if len(parts := [part for at in forces if (part := at(stamp))]) == len(forces) > 0:
                x, y, z = (self._sign * sum(axis) for axis in zip(*parts, strict=True))
                force = x, y, z
            if force and self._guesses:
                gravity.add(*force, mounting.gyro(0, "", rates, None).yaw_rate)
                mounting = _phone_mounting(gravity.up)
            if not math.isnan(rates[2]):
                yield mounting.gyro(stamp, self.name, rates, force)


@lru_cache(1)
def _phone_mounting(up: Vector) -> Mounting:
    """A phone's x is to the right of its screen, y to its top and z out of it."""
    left = np.cross(up, (0.0, 1.0, 0.0) if abs(up[2]) > 0.7 else (0.0, 0.0, -1.0))
    left /= np.linalg.norm(left)
    return Mounting(tuple(np.cross(left, up).tolist()), up, left=tuple(left.tolist()))
