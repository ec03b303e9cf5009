"""Odometry from poses alone, as lidar and visual odometry give them: a sensor's, in a frame of its own."""

import math

from kf_nav.core.measurements import SECOND, Odometer, Unusable
from kf_nav.messages.fields import Quaternion, Vector, rotated
from kf_nav.messages.frames import ON_BASE, Mounting

_LONGEST_SPAN = 2.5  # s; two poses further apart say little about the present speed
_LEAP_SPEED, _LEAP_TURN = (0.5, 10.0), (0.5, 5.0)  # m/s plus m/s², rad/s plus rad/s²: more than tyres allow
_LEAP_NOISE, _NOISE_GAIN = 5.0, 0.05  # times the usual change of speed, as a mean of some twenty
MOVING = 0.1  # m/s
_ROLLING = 1e-3  # of the speed: wheels go no faster sideways, but for the rounding of their arcs
_EVIDENCE = 5  # more steps that wheels cannot make than steps that they can


class PoseOdometry:
    """The mean velocity and yaw rate of the base between each pose and the one before.

    A pose that leaps, as at a reset or a loop closure, only starts the count anew. One that repeats itself
    after a leap or at speed is that of an odometry that is lost.
    """

    def __init__(self, source: str) -> None:
        self._source = source
        self._last: tuple[int, Vector, Quaternion] | None = None
        self._rates: tuple[complex, float] | None = None  # of the last step that was used
        self._leapt: tuple[complex, float] | None = None  # of the last step, if it was not
        self._noise = 0.0  # m/s
        self._evidence = 0

    @property
    def has_wheels(self) -> bool:
        """Wheels count in a plane, and along their heading."""
        return self._evidence < _EVIDENCE

    def add(
        self, stamp: int, position: Vector, orientation: Quaternion, mounting: Mounting = ON_BASE
    ) -> Odometer | Unusable:
        """The next pose of the sensor. The orientation is x, y, z and w, of any length."""
        length = math.hypot(*orientation)
        if not (0.1 < length < 10 and math.hypot(*position) < 1e8):
            self._last = None
            return Unusable(stamp, self._source, "no pose")
        x, y, z, w = orientation
        last, pose = self._last, (stamp, position, (x / length, y / length, z / length, w / length))
        span = (stamp - last[0]) / SECOND if last else 0.0
        is_repeated = last and position == last[1] and math.dist(pose[2], last[2]) < 1e-9
        if last and is_repeated and (self._leapt or (self._rates and abs(self._rates[0]) > MOVING)):
            self._last = pose if self._leapt else last  # Else it may only be waiting for its next key frame.
            return Unusable(stamp, self._source, "repeated pose")
        if last and -_LONGEST_SPAN < span <= 0:
            return Unusable(stamp, self._source, "repeated stamp")
        self._last = pose
        if not (last and 0 < span <= _LONGEST_SPAN):
            self._rates = self._leapt = None
            return Unusable(stamp, self._source, "first pose")
        velocity, turn, is_planar = _between(last, pose, mounting)
        rates = velocity / span, turn / span
        if self._is_leap(rates, self._rates, span) and self._is_leap(rates, self._leapt or self._rates, span):
            self._leapt = rates
            return Unusable(stamp, self._source, "leap of the pose")
        if self._rates:
            self._noise += (abs(rates[0] - self._rates[0]) - self._noise) * _NOISE_GAIN
        self._rates, self._leapt = rates, None
        if self.has_wheels and (not is_planar or abs(rates[0]) > MOVING):
            is_rolling = is_planar and abs(velocity.imag) < (_ROLLING + abs(turn)) * abs(velocity.real)
            self._evidence = max(
                self._evidence + (-1 if is_rolling else 1 if is_planar else _EVIDENCE), -_EVIDENCE
            )
        left = 0.0 if self.has_wheels and self._evidence <= 0 else rates[0].imag
        return Odometer(stamp, self._source, rates[0].real, rates[1], left, span, self.has_wheels)

    def _is_leap(
        self, rates: tuple[complex, float], before: tuple[complex, float] | None, span: float
    ) -> bool:
        return before is not None and (
            abs(rates[0] - before[0]) > _LEAP_SPEED[0] + _LEAP_SPEED[1] * span + _LEAP_NOISE * self._noise
            or abs(rates[1] - before[1]) > _LEAP_TURN[0] + _LEAP_TURN[1] * span
        )


def _between(
    before: tuple[int, Vector, Quaternion], after: tuple[int, Vector, Quaternion], mounting: Mounting
) -> tuple[complex, float, bool]:
    """The base's way along its arc, forward + i·left; its turn; and whether it stayed in its own plane."""
    (_, (px, py, pz), (a, b, c, d)), (_, (qx, qy, qz), (e, f, g, h)) = before, after
    if a * e + b * f + c * g + d * h < 0:
        e, f, g, h = -e, -f, -g, -h
    # The chord of a steady turn lies along the attitude halfway, which the quaternions' sum is.
    chord = rotated((-a - e, -b - f, -c - g, d + h), (qx - px, qy - py, qz - pz))
    axis = d * e - h * a - b * g + c * f, d * f - h * b - c * e + a * g, d * g - h * c - a * f + b * e
    sine = min(math.hypot(*axis), 1.0)
    arc = math.asin(sine) / sine if sine else 1.0
    axes = mounting.forward, mounting.left, mounting.up
    forward, left, up = (arc * (x * chord[0] + y * chord[1] + z * chord[2]) for x, y, z in axes)
    roll, pitch, yaw = (2 * arc * (x * axis[0] + y * axis[1] + z * axis[2]) for x, y, z in axes)
    ahead, aside, above = mounting.lever
    way = complex(forward - pitch * above + yaw * aside, left - yaw * ahead + roll * above)
    return way, yaw, qz == pz or abs(up) < 1e-6
