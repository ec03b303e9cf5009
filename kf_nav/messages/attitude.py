"""An IMU's rates and force, and heading from anything that states an orientation."""

import math
from functools import cached_property
from typing import Any

from kf_nav.core.measurements import Heading, Measurement, Unusable
from kf_nav.messages.fields import VAGUEST_YAW, Vector, stamp_of, yaw_of
from kf_nav.messages.frames import ON_BASE, Mounting
from kf_nav.messages.gravity import UpFinder
from kf_nav.messages.reader import Reader

ABSENT = -1.0  # An Imu puts this first in the covariance of a quantity that it does not give.
_FIRST_SAMPLES, _THINNING = 2000, 7  # After so many, one in seven is enough to follow gravity.


class GyroReader(Reader):
    _has_force = False  # whether the acceleration has ever been more than a constant that stands for none
    _guessed, _count = ON_BASE, 0

    @cached_property
    def _gravity(self) -> UpFinder:
        return UpFinder()

    def imu(self, message: Any) -> Measurement:
        header, angular, linear = message.header, message.angular_velocity, message.linear_acceleration
        rate, force = (angular.x, angular.y, angular.z), (linear.x, linear.y, linear.z)
        if message.angular_velocity_covariance[0] == ABSENT and not any(rate):
            return Unusable(stamp_of(header), self.source, "no angular velocity")
        mounting = self.imu_mounting(header.frame_id) or self._guess(header.frame_id, rate, force)
        if not self.turning and any(rate):
            self.turning.add(self.source)
        self._has_force = self._has_force or is_measured(force)
        has_force = self._has_force and any(force) and message.linear_acceleration_covariance[0] != ABSENT
        return mounting.gyro(stamp_of(header), self.source, rate, force if has_force else None)

    def _guess(self, frame: str, rate: Vector, force: Vector) -> Mounting:
        gravity, self._count = self._gravity, self._count + 1
        if self._count > _FIRST_SAMPLES and self._count % _THINNING:
            return self._guessed
        gravity.add(*force, rate[2] if self._guessed is ON_BASE else self._guessed.gyro(0, "", rate, None)[2])
        if gravity.up != self._guessed.up:
            self._guessed = ON_BASE if gravity.up == ON_BASE.up else Mounting.from_up(gravity.up)
        if self._guessed is not ON_BASE and gravity.settled and not self._said:
            self.say_once(
                "imu_mounting",
                f"{self.source} is not level, and tf has no transform from '{self.settings.base_frame}' to "
                f"'{frame}'. Going by gravity, up is {[round(part, 2) for part in gravity.up]} in "
                "its axes. If that is wrong, publish the transform or set imu_rpy.",
            )
        return self._guessed


def is_measured(force: Vector) -> bool:
    """False for what drivers without an accelerometer fill in: zeros, or gravity on one axis."""
    return force.count(0.0) < 2


class HeadingReader(Reader):
    def imu(self, message: Any) -> Measurement:
        matrix, mounting = message.orientation_covariance, self.imu_mounting(message.header.frame_id)
        variance = math.inf if matrix[0] == ABSENT else float(matrix[8])
        return self._heading(message.header, message.orientation, variance, mounting)

    def quaternion(self, message: Any) -> Measurement:
        mounting = self.frames.mounting(message.header.frame_id)
        return self._heading(message.header, message.quaternion, 0.0, mounting)

    def odometry(self, message: Any) -> Measurement:
        return self.pose(message, self.frames.mounting(message.child_frame_id))

    def pose(self, message: Any, mounting: Mounting | None = None) -> Measurement:
        pose = message.pose
        heading = self._heading(message.header, pose.pose.orientation, float(pose.covariance[35]), mounting)
        is_in_map = (
            isinstance(heading, Heading) and message.header.frame_id.lstrip("/") == self.settings.map_frame
        )
        return heading._replace(is_in_map=True) if is_in_map else heading  # type: ignore[call-arg]

    def _heading(self, header: Any, rotation: Any, variance: float, mounting: Mounting | None) -> Measurement:
        forward = (mounting or ON_BASE).forward
        if self.settings.heading_is_bearing:  # It is the sensor's own x axis that has the bearing.
            yaw = math.pi / 2 - yaw_of(rotation) + math.atan2(forward[1], forward[0])
        else:
            yaw = yaw_of(rotation, forward)
        if variance > VAGUEST_YAW or math.isnan(yaw):
            return Unusable(stamp_of(header), self.source, "no orientation")
        yaw = math.remainder(yaw + self.settings.heading_offset, math.tau)
        return Heading(stamp_of(header), self.source, yaw, variance if variance > 0 else None)
