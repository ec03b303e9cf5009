"""Velocity and yaw rate from wheel odometry."""

import math
from typing import Any

from kf_nav.core.measurements import SECOND, Measurement, Odometer, Unusable
from kf_nav.messages.fields import UNMEASURED, stamp_of, yaw_of
from kf_nav.messages.frames import ON_BASE, Mounting
from kf_nav.messages.reader import Reader

LONGEST_STEP = 2.5  # s; two poses further apart say little about the present speed
POSE_STEPS_TO_SAY = 10


class OdometerReader(Reader):
    _speed_filled = False
    _yaw_rate_filled = False
    _pose: tuple[int, float, float, float] | None = None  # stamp, x, y and yaw of the previous message
    _pose_steps = 0  # how often the pose has moved under a twist of zero

    def number(self, message: Any) -> Measurement:
        return Odometer(0, self.source, float(message.data))  # Stamp 0 stands for the time of arrival.

    def plain_twist(self, message: Any) -> Measurement:
        return self._at_base(0, *_along_base_axes(message, ON_BASE), _left(message, ON_BASE), ON_BASE)

    def ackermann(self, message: Any) -> Measurement:
        """The speed of the rear axle's middle, and the angle of one wheel in the middle of the front."""
        speed, angle = float(message.drive.speed), message.drive.steering_angle
        wheelbase = self.settings.wheelbase
        yaw_rate = speed * math.tan(angle) / wheelbase if wheelbase and abs(angle) < 1.5 else None
        return Odometer(stamp_of(message.header), self.source, speed, yaw_rate)

    def twist(self, message: Any) -> Measurement:
        mounting = self.frames.mounting(message.header.frame_id) or ON_BASE
        speed, yaw_rate = _along_base_axes(message.twist, mounting)
        return self._at_base(
            stamp_of(message.header), speed, yaw_rate, _left(message.twist, mounting), mounting
        )

    def twist_with_covariance(self, message: Any) -> Measurement:
        mounting = self.frames.mounting(message.header.frame_id) or ON_BASE
        speed, yaw_rate = _measured(message.twist, mounting)
        left = _measured_left(message.twist, mounting)
        return self._at_base(stamp_of(message.header), speed, yaw_rate, left, mounting)

    def odometry(self, message: Any) -> Measurement:
        """The twist, which is in child_frame_id; a part that has never been filled in comes from the pose."""
        stamp, mounting = stamp_of(message.header), self.frames.mounting(message.child_frame_id) or ON_BASE
        speed, yaw_rate = _measured(message.twist, mounting)
        if not (self._speed_filled and self._yaw_rate_filled):
            self._speed_filled |= speed is not None and abs(speed) > 0
            self._yaw_rate_filled |= yaw_rate is not None and abs(yaw_rate) > 0
            pose_speed, pose_yaw_rate = self._pose_rates(stamp, message.pose.pose, mounting)
            if pose_yaw_rate and not self._yaw_rate_filled:
                yaw_rate = pose_yaw_rate
            if not self._speed_filled and (pose_speed or self._pose_steps):
                speed = pose_speed
                self._count_pose_step(bool(pose_speed))
        return self._at_base(stamp, speed, yaw_rate, _measured_left(message.twist, mounting), mounting)

    def _pose_rates(self, stamp: int, pose: Any, mounting: Mounting) -> tuple[float | None, float | None]:
        """Speed and yaw rate along the arc from the previous pose, whose chord lies at the mean yaw."""
        x, y, yaw = pose.position.x, pose.position.y, yaw_of(pose.orientation, mounting.forward)
        previous, self._pose = self._pose, (stamp, x, y, yaw)
        if previous is None:
            return None, None
        step = (stamp - previous[0]) / SECOND
        if not 0 < step <= LONGEST_STEP or math.isnan(yaw + previous[3]):
            return None, None
        half_turn = math.remainder(yaw - previous[3], math.tau) / 2
        chord = (x - previous[1]) * math.cos(yaw - half_turn) + (y - previous[2]) * math.sin(yaw - half_turn)
        arc = chord * half_turn / math.sin(half_turn) if half_turn else chord
        return (arc / step if math.isfinite(arc) else None), 2 * half_turn / step

    def _count_pose_step(self, moved: bool) -> None:
        self._pose_steps += moved
        if self._pose_steps == POSE_STEPS_TO_SAY:
            self.say_once(
                "twist_unfilled",
                f"{self.source} moves its pose but leaves its twist zero, so speed is taken from the change "
                "of pose, which is noisier. Have its driver fill in the twist.",
            )

    def _at_base(
        self, stamp: int, speed: float | None, yaw_rate: float | None, left: float, mounting: Mounting
    ) -> Measurement:
        """In a turn, a sensor off the base moves differently: v_base = v − iω·lever.

        A sideways speed of exactly zero is mostly one that was never filled in, and stays zero.
        """
        if speed is None:
            return Unusable(stamp, self.source, "no speed")
        if yaw_rate is None or not math.isfinite(yaw_rate):
            return Odometer(stamp, self.source, speed, None, left)
        ahead, aside, _ = mounting.lever
        return Odometer(
            stamp, self.source, speed + yaw_rate * aside, yaw_rate, left and left - yaw_rate * ahead
        )


def _along_base_axes(twist: Any, mounting: Mounting) -> tuple[float, float]:
    linear, angular = twist.linear, twist.angular
    forward, up, _, _ = mounting
    # An axis that plays no part is not read, for it may hold NaN.
    speed = (
        linear.x if forward[0] == 1 else forward[0] * linear.x + forward[1] * linear.y + forward[2] * linear.z
    )
    yaw_rate = angular.z if up[2] == 1 else up[0] * angular.x + up[1] * angular.y + up[2] * angular.z
    return speed, yaw_rate


def _left(twist: Any, mounting: Mounting) -> float:
    linear, (fx, fy, fz), (ux, uy, uz) = twist.linear, mounting.forward, mounting.up
    if fx == uz == 1:
        return linear.y
    left = (uy * fz - uz * fy) * linear.x + (uz * fx - ux * fz) * linear.y + (ux * fy - uy * fx) * linear.z
    return left if abs(left) > 1e-9 else 0.0


def _measured_left(twist: Any, mounting: Mounting) -> float:
    left = _left(twist.twist, mounting)
    return 0.0 if left and twist.covariance[7] >= UNMEASURED and abs(mounting.forward[0]) > 0.5 else left


def _measured(twist: Any, mounting: Mounting) -> tuple[float | None, float | None]:
    """Speed and yaw rate of a TwistWithCovariance, each None where its variance marks it as not measured."""
    speed, yaw_rate = _along_base_axes(twist.twist, mounting)
    matrix = twist.covariance
    return (
        None if matrix[0] >= UNMEASURED and abs(mounting.forward[0]) > 0.5 else speed,
        None if matrix[35] >= UNMEASURED and abs(mounting.up[2]) > 0.5 else yaw_rate,
    )
