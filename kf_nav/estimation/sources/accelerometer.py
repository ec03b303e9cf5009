"""Whether an accelerometer can serve, and its tilt by gravity. Both are found apart from the filter."""

import cmath
import math

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.estimation.readings import ImuReading
from kf_nav.estimation.sources.alignment import LEVELLING, YawAlignment
from kf_nav.estimation.sources.increments import Increments
from kf_nav.models.inertial import GRAVITY
from kf_nav.models.rotation import tilt_of, turned_by

_FIRST_USE = 0.25  # s of samples, which give the tilt to a few degrees
_PROBATION = 1.0  # s of samples before it is judged, and for which a fault must last to be named
_MOST_FAULTY = 1.2  # s; a fault then stands for two seconds after it has gone, so that the judge sees it
_FORGIVING = 10.0  # sound seconds that cancel a faulty one, so that a fault that comes and goes adds up
_SLOWEST = 0.15  # s between samples; any slower, and bumps alias
_ROUGHEST = 0.5  # m/s/√s; the velocity is then better guessed than measured
_LEAST_RANGE = 1.5 * GRAVITY  # No accelerometer clips below this.
_CLIPPED_SHARE = 1 / 30  # of the samples at exactly the peak, which chance does not give
_FROZEN_NOISE = 1e-3  # the force's variance over the rates', in SI units; a live sensor's is above 1
_GRAVITY_ERROR = 0.2  # of g, more than driving adds to the mean force
_NO_GRAVITY = 0.3  # of g, less than driving leaves of it
_UPRIGHT = 0.6  # the cosine of the steepest tilt, 53°
_LEAST_TURNED_GAIN = 0.5  # felt over true acceleration, for an IMU that is only turned
_MOST_TURNED_GAIN = 1.6  # likewise
_JOLT_SIGMAS = 3.0
_CONTRADICTS = "does not feel how the vehicle moves. Check its mounting, and the signs of its axes"


class Accelerometer:
    def __init__(self, context: Context, source: str) -> None:
        self._context = context
        self.axes = Increments(source)
        self._alignment = YawAlignment()
        self._up = np.zeros(3)  # the mean force, carried along by the gyro
        self._felt: tuple[complex, float] | None = None  # the last step's level force beyond that; its turn
        self._heard = 0.0  # s
        self._faulty = 0.0  # s
        self._last_fault = ""
        self._is_frozen = False
        self._is_realigned = False
        self._contradicts = False
        self.is_shaken = False

    @property
    def defect(self) -> str:
        """What is wrong with it, if that has lasted."""
        if self._faulty > _PROBATION:
            return self._last_fault
        return _CONTRADICTS if self._contradicts or self.is_shaken else ""

    def read(self, start: int, end: int, has_gyro: bool, is_moving: bool) -> list[ImuReading]:
        """End a step. `has_gyro` is whether the same IMU's yaw rate is in use."""
        dt = (end - start) / SECOND
        reading = self.axes.close(start, end)
        before = self._felt
        self._felt = None
        if reading is None or not has_gyro:
            last_stamp, _ = self.axes.latest
            has_stopped = has_gyro and end - last_stamp > _PROBATION * SECOND
            self._count("has stopped, while the gyro goes on" if has_stopped else "", dt)
            self._heard = 0.0
            return []
        self._heard += dt
        rate, force = reading.increment.rate, reading.increment.force
        back = turned_by(rate * (-dt / 2))[0]
        up = back.dot(self._up)
        change = force - up
        self._up = back.dot(up + dt / min(self._heard, LEVELLING + dt) * change)
        fault = self._fault(reading, is_moving)
        if self._heard > _PROBATION:
            self._count(fault, dt)
        if not fault and self._heard > LEVELLING:
            self._felt = complex(change.item(0), change.item(1)), rate.item(2)
        if fault or self._heard < _FIRST_USE:
            return []
        is_realigned = self._is_realigned
        self._is_realigned = False
        noise = _JOLT_SIGMAS * math.sqrt(2 * reading.noise[3:5].sum() * reading.period / dt)
        jolt = 0.0
        if self._felt and before:
            level_force, _ = self._felt
            last_level_force, _ = before
            jolt = abs(level_force - last_level_force) - noise
        roll, pitch = tilt_of(*self._up.tolist())
        return [
            ImuReading(
                reading.source,
                reading.increment,
                reading.period,
                reading.noise,
                reading.gap_variance,
                roll,
                pitch,
                is_realigned,
                self._alignment.looks_wrong,
                jolt,
            )
        ]

    def compare(self, dt: float, speed: float | None, is_sharp: bool) -> None:
        """With the vehicle's forward speed over that step, or None if front and back have changed places."""
        if speed is None:
            self._alignment = YawAlignment()
        elif self._felt:
            gain = self._alignment.misfit(dt, *self._felt, speed, is_sharp)
            is_turned = gain is not None and _LEAST_TURNED_GAIN < abs(gain) < _MOST_TURNED_GAIN
            self._contradicts = gain is not None and not is_turned
            if gain is not None and is_turned:
                self._turn(-cmath.phase(gain))

    def _turn(self, yaw: float) -> None:
        self._context.say("imu_facing", self.axes.source, degrees=math.degrees(yaw))
        self.axes.turn(yaw)
        self._up = turned_by(np.array((0.0, 0.0, yaw)))[0].dot(self._up)
        self._alignment = YawAlignment()
        self._is_realigned = True

    def _count(self, fault: str, dt: float) -> None:
        self._last_fault = fault or self._last_fault
        if fault:
            self._faulty = min(self._faulty + dt, _MOST_FAULTY)
        else:
            self._faulty = max(self._faulty - dt / _FORGIVING, 0.0)

    def _fault(self, reading: ImuReading, is_moving: bool) -> str:
        rates = self.axes.raw[:, :3]
        forces = self.axes.raw[:, 3:]
        size = math.hypot(*self._up.tolist())
        noise = reading.noise.tolist()
        if len(forces):
            highest, lowest = forces.max(axis=0), forces.min(axis=0)
            is_frozen = not max(noise[3:]) > _FROZEN_NOISE * max(noise[:3]) or (
                len(forces) > 2 and (highest == lowest).all() and np.ptp(rates[:, 2]) > 0
            )
            self._is_frozen = bool(is_frozen) and is_moving and noise[2] > 1e-12  # A simulator has no noise.
            peak = max(highest.max(), -lowest.min())
            most = max(1, len(forces) * _CLIPPED_SHARE)
            if peak > _LEAST_RANGE and np.count_nonzero(np.abs(forces) == peak) > most:
                return f"is saturated at {peak:.1f} m/s². Give it a wider range, or a softer mount"
        if not abs(size / GRAVITY - 1) < _GRAVITY_ERROR:
            if abs(size - 1) < _GRAVITY_ERROR / 2 and self._up[2] > 1 - _GRAVITY_ERROR:
                return "reads about 1 at rest, as if in g. Give it in m/s²"
            if size < _NO_GRAVITY * GRAVITY:
                return "reads no gravity, as if its driver had removed that. Have it send the raw reading"
            return f"reads gravity as {size:.3g}, not 9.8. Give it in m/s², with a range that holds its peaks"
        if self._up[2] < _UPRIGHT * size:
            return (
                "does not read gravity upwards. At rest it must read +9.8 on the base's z; check its mounting"
            )
        if reading.period > _SLOWEST:
            return f"comes at {1 / reading.period:.1f} Hz, which is too slow. It needs 10 Hz, better 50"
        if max(noise[3:]) * reading.period > _ROUGHEST**2:
            return f"shakes by {math.sqrt(max(noise[3:])):.1f} m/s². Give it a softer mount, or a filter"
        return "has stopped changing, while the vehicle moves" if self._is_frozen else ""
