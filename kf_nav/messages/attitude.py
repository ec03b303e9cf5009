"""Yaw rate from a gyro, and heading from anything that states an orientation."""

import math
from functools import cached_property
from typing import Any

from kf_nav.core.measurements import Gyro, Heading, Measurement, Unusable
from kf_nav.messages.fields import UNMEASURED, Vector, stamp_of, yaw_of
from kf_nav.messages.frames import ON_BASE, Mounting
from kf_nav.messages.gravity import UpFinder
from kf_nav.messages.reader import Reader

ABSENT = -1.0  # An Imu puts this first in the covariance of a quantity that it does not give.


class GyroReader(Reader):
    @cached_property
    def _gravity(self) -> UpFinder:
        return UpFinder()

    def imu(self, message: Any) -> Measurement:
        header, angular = message.header, message.angular_velocity
        x, y, z = angular.x, angular.y, angular.z
        if not (z or y or x) and message.angular_velocity_covariance[0] == ABSENT:
            return Unusable(stamp_of(header), self.source, "no angular velocity")
        mounting = self.imu_mounting(header.frame_id)
        if mounting:
            return Gyro(stamp_of(header), self.source, _about(mounting.up, x, y, z))
        gravity, force = self._gravity, message.linear_acceleration
        gravity.add(force.x, force.y, force.z, _about(gravity.up, x, y, z))
        if gravity.up[2] != 1 and gravity.settled and not self._said:
            self.say_once(
                "imu_mounting",
                f"{self.source} is not level, and tf has no transform from '{self.settings.base_frame}' to "
                f"'{header.frame_id}'. Going by gravity, up is {[round(part, 2) for part in gravity.up]} in "
                "its axes. If that is wrong, publish the transform or set imu_rpy.",
            )
        return Gyro(stamp_of(header), self.source, _about(gravity.up, x, y, z))


def _about(up: Vector, x: float, y: float, z: float) -> float:
    """The rate about `up`. A level single-axis gyro may hold NaN on its other axes."""
    return z * up[2] if abs(up[2]) == 1 else up[0] * x + up[1] * y + up[2] * z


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
        return self._heading(message.header, pose.pose.orientation, float(pose.covariance[35]), mounting)

    def _heading(self, header: Any, rotation: Any, variance: float, mounting: Mounting | None) -> Measurement:
        yaw = yaw_of(rotation, (mounting or ON_BASE).forward)
        if variance >= UNMEASURED or math.isnan(yaw):
            return Unusable(stamp_of(header), self.source, "no orientation")
        yaw = math.remainder(yaw + self.settings.heading_offset, math.tau)
        return Heading(stamp_of(header), self.source, yaw, variance if variance > 0 else None)
