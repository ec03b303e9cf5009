"""Whether an IMU's accelerometer can serve, which way it faces, and the way up. All apart from the filter."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.estimation.inertial.facing import LEVELLING, Facing
from kf_nav.estimation.inertial.imu import Folded, Imu
from kf_nav.models.inertial import GRAVITY
from kf_nav.models.rotation import tilt_of, turned_by

LEVEL_SIGMA = 0.08  # rad, of the tilt by gravity: acceleration and the accelerometer's bias both pass for it

_PROBATION = 1.0  # s of samples before it is judged, and for which a fault must last to be named
_PATIENCE = 20.0  # s without a fault, before one that had a fault is used again
_SLOWEST = 0.15  # s between samples
_ROUGHEST = 0.5  # m/s/√s; the velocity is then better guessed than measured
_LEAST_RANGE = 1.5 * GRAVITY  # no accelerometer clips below this
_CONTRADICTS = "does not feel how the vehicle moves. Check its mounting, and the signs of its axes"


class Sensed(NamedTuple):
    """A step of an accelerometer that can serve."""

    source: str
    folded: Folded
    roll: float  # by gravity alone, as is the pitch
    pitch: float
    is_new: bool  # whether its axes have just been turned
    looks_wrong: bool  # whether they may be about to be


class Accelerometer:
    def __init__(self, context: Context, source: str) -> None:
        self._context, self._source = context, source
        self.imu, self._facing = Imu(), Facing()
        self._up = np.zeros(3)  # the mean force, carried along by the gyro
        self._felt: tuple[complex, float] | None = (
            None  # the last step's level force beyond that, and its turn
        )
        self._heard = self._faulty = self._barred = 0.0  # s
        self._is_frozen = self._is_new = False

    def close(self, start: int, end: int, has_gyro: bool, is_moving: bool) -> Sensed | None:
        """End a step. `has_gyro` is whether the same IMU's yaw rate is in use."""
        dt, folded, self._felt = (end - start) / SECOND, self.imu.close(start, end), None
        if folded is None or not has_gyro:
            has_stopped = has_gyro and self.imu.last and end - self.imu.last.stamp > _PROBATION * SECOND
            self._count("has stopped, while the gyro goes on" if has_stopped else "", dt)
            self._heard = 0.0
            return None
        self._heard += dt
        _, rate, force, *_ = folded.increment
        back = turned_by(rate * (-dt / 2))[0]
        up = back.dot(self._up)
        change = force - up
        self._up = back.dot(up + dt / min(self._heard, LEVELLING + dt) * change)
        fault = self._fault(folded, is_moving)
        if self._heard > _PROBATION:
            self._count(fault, dt)
        if not fault and self._heard > LEVELLING:
            self._felt = complex(change.item(0), change.item(1)), rate.item(2)
        if fault or self._barred or self._heard < _PROBATION / 4:
            return None
        is_new, self._is_new = self._is_new, False
        return Sensed(self._source, folded, *tilt_of(*self._up.tolist()), is_new, self._facing.looks_wrong)

    def compare(self, dt: float, speed: float | None, is_sharp: bool) -> None:
        """With the vehicle's forward speed over that step, or None if front and back have changed places."""
        if speed is None:
            self._facing = Facing()
        elif self._felt and (gain := self._facing.misfit(dt, *self._felt, speed, is_sharp)) is not None:
            if 0.5 < abs(gain) < 1.6:
                yaw = -cmath.phase(gain)
                self._context.say("imu_facing", self._source, degrees=math.degrees(yaw))
                self.imu.turn(yaw)
                self._up = turned_by(np.array((0.0, 0.0, yaw)))[0].dot(self._up)
                self._facing, self._is_new, self._barred = Facing(), True, 0.0
            else:
                self.reject()

    def reject(self, reason: str = _CONTRADICTS) -> None:
        self._context.say("accelerometer_unusable", self._source, reason=reason)
        self._barred = max(self._barred, _PATIENCE * (10 if reason is _CONTRADICTS else 1))

    def _count(self, fault: str, dt: float) -> None:
        self._faulty = self._faulty + dt if fault else max(self._faulty - dt / 10, 0.0)
        self._barred = max(self._barred - dt, 0.0)
        if self._faulty > _PROBATION:
            self._faulty = _PROBATION
            self.reject(fault)

    def _fault(self, folded: Folded, is_moving: bool) -> str:
        forces, size = folded.samples[:, 3:], math.hypot(*self._up.tolist())
        if len(forces):
            highest, lowest = forces.max(axis=0), forces.min(axis=0)
            is_frozen = not folded.noise[3:].max() > 1e-3 * folded.noise[:3].max() or (
                len(forces) > 2 and (highest == lowest).all() and np.ptp(folded.samples[:, 2]) > 0
            )
            self._is_frozen = is_frozen and is_moving and folded.noise[2] > 1e-12
            peak = max(highest.max(), -lowest.min())
            if peak > _LEAST_RANGE and np.count_nonzero(np.abs(forces) == peak) > max(1, len(forces) / 30):
                return f"is saturated at {peak:.1f} m/s². Give it a wider range, or a softer mount"
        if not 0.8 < size / GRAVITY < 1.2:
            if 0.9 < size < 1.1 and self._up[2] > 0.8:
                return "reads about 1 at rest, as if in g. Give it in m/s²"
            if size < 0.3 * GRAVITY:
                return "reads no gravity, as if its driver had removed that. Have it send the raw reading"
            return f"reads gravity as {size:.3g}, not 9.8. Give it in m/s², with a range that holds its peaks"
        if self._up[2] < 0.6 * size:
            return (
                "does not read gravity upwards. At rest it must read +9.8 on the base's z; check its mounting"
            )
        if folded.period > _SLOWEST:
            return f"comes at {1 / folded.period:.1f} Hz, which is too slow. It needs 10 Hz, better 50"
        if folded.noise[3:].max() * folded.period > _ROUGHEST**2:
            return (
                f"shakes by {math.sqrt(folded.noise[3:].max()):.1f} m/s². Give it a softer mount, or a filter"
            )
        return "has stopped changing, while the vehicle moves" if self._is_frozen else ""
