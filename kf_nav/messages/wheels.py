"""Velocity and yaw rate from an odometry."""

import cmath
import math
from functools import cached_property
from typing import Any

from kf_nav.core.measurements import SECOND, Measurement, Odometer, Unusable
from kf_nav.messages.fields import LOST, UNMEASURED, stamp_of, yaw_of
from kf_nav.messages.frames import ON_BASE, Mounting
from kf_nav.messages.pose_odometry import MOVING, PoseOdometry
from kf_nav.messages.reader import Reader

_POSE_STEPS = 20  # under a twist of zero, before that is named: enough to tell wheels from a lidar
_LEAP = 1e4, 100.0  # A variance that grows by this factor, and to this many m²/s², says that all is lost.
_CLEAR_SPEED, _CLEARLY = 0.05, 3.0  # m/s between a twist's two meanings, and how much better one must fit
_STEERING, _STEERED = 0.02, 40  # rad·m/s, and messages of that: by then, a gyro would have been heard
_VOTES = 5  # more messages for one meaning than for the other


class OdometerReader(Reader):
    _speed_filled = _yaw_rate_filled = _has_moved = False
    _steered = 0  # messages with a steering angle that went unused
    _pose_steps = 0  # how often the pose has moved under a twist of zero
    _variance = math.inf  # of the last speed that was used
    _place: tuple[int, complex] = 0, 0j  # the previous message's stamp and position
    _in_world = 0  # votes for a twist on the odom frame's axes, less those against
    _pose: tuple[int, complex] = 0, 0j  # the previous message's stamp and position, for the sign
    _unsigned = 0  # votes for a twist that stays positive in reverse, less those against

    @cached_property
    def _poses(self) -> PoseOdometry:
        return PoseOdometry(self.source)

    def number(self, message: Any) -> Measurement:
        return Odometer(0, self.source, float(message.data))  # Stamp 0 stands for the time of arrival.

    def plain_twist(self, message: Any) -> Measurement:
        return self._at_base(0, *_along_base_axes(message, ON_BASE), _left(message, ON_BASE), ON_BASE)

    def ackermann(self, message: Any) -> Measurement:
        """The speed of the rear axle's middle, and the angle of one wheel in the middle of the front."""
        speed, angle = float(message.drive.speed), message.drive.steering_angle
        wheelbase = self.settings.wheelbase
        yaw_rate = speed * math.tan(angle) / wheelbase if wheelbase and abs(angle) < 1.5 else None
        self._steered += not (wheelbase or self.turning) and abs(speed * angle) > _STEERING
        if self._steered == _STEERED:
            self.say_once(
                "wheelbase_unset",
                f"{self.source} gives a steering angle, but wheelbase is not set and there is no gyro. With "
                "no yaw rate, the estimate is lost within seconds of an outage. Set wheelbase.",
            )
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

    def plain_pose(self, message: Any) -> Measurement:
        return self._from_pose(stamp_of(message.header), message.pose, ON_BASE)

    def pose(self, message: Any) -> Measurement:
        if message.pose.covariance[0] >= LOST:
            return Unusable(stamp_of(message.header), self.source, "no pose")
        return self._from_pose(stamp_of(message.header), message.pose.pose, ON_BASE)

    def odometry(self, message: Any) -> Measurement:
        """The twist, which is in child_frame_id; a part that has never been filled in comes from the pose."""
        stamp, mounting = stamp_of(message.header), self.frames.mounting(message.child_frame_id) or ON_BASE
        twist, pose, variance = message.twist.twist, message.pose.pose, float(message.twist.covariance[0])
        if variance >= _LEAP[1] and self._is_lost(variance, twist, pose):
            return Unusable(stamp, self.source, "no speed")
        speed, yaw_rate = _measured(message.twist, mounting)
        left, self._variance = _measured_left(message.twist, mounting), variance
        if left and abs(self._in_world) < _VOTES and mounting.forward[0] == 1:
            self._check_frame(stamp, complex(twist.linear.x, left), pose)
        if self._in_world >= _VOTES:
            return self._from_pose(stamp, pose, mounting)
        if speed and self._unsigned > -_VOTES and mounting.forward[0] == 1:
            speed = self._signed(stamp, speed, pose)
        if not (self._speed_filled and self._yaw_rate_filled):
            self._speed_filled |= speed is not None and abs(speed) > 0
            self._yaw_rate_filled |= yaw_rate is not None and abs(yaw_rate) > 0
            moved = self._from_pose(stamp, pose, mounting)
            self._has_moved |= isinstance(moved, Odometer) and bool(moved.speed)
            if self._has_moved and not self._speed_filled:
                self._count_pose_step(isinstance(moved, Odometer) and abs(moved.speed) > MOVING)
                if isinstance(moved, Odometer) and self._yaw_rate_filled:
                    return moved._replace(yaw_rate=yaw_rate)
                return moved
            if isinstance(moved, Odometer) and moved.yaw_rate and not self._yaw_rate_filled:
                yaw_rate = moved.yaw_rate
        return self._at_base(stamp, speed, yaw_rate, left, mounting)

    def _from_pose(self, stamp: int, pose: Any, mounting: Mounting) -> Odometer | Unusable:
        p, q = pose.position, pose.orientation
        if q.z and not self.turning:
            self.turning.add(self.source)
        return self._poses.add(stamp, (p.x, p.y, p.z), (q.x, q.y, q.z, q.w), mounting)

    def _is_lost(self, variance: float, twist: Any, pose: Any) -> bool:
        """A large variance alone may be a driver's constant. rtabmap also sends zeros while it is lost."""
        is_blank = variance >= LOST and not twist.linear.x and math.isnan(yaw_of(pose.orientation))
        return is_blank or variance > _LEAP[0] * self._variance

    def _check_frame(self, stamp: int, velocity: complex, pose: Any) -> None:
        """Some simulators give the twist on the odom frame's axes. The change of the pose shows that."""
        (before, place), self._place = self._place, (stamp, complex(pose.position.x, pose.position.y))
        turned = velocity * cmath.exp(1j * yaw_of(pose.orientation))
        if stamp > before and abs(turned - velocity) > _CLEAR_SPEED:
            moved = (self._place[1] - place) * SECOND / (stamp - before)
            as_world, as_body = abs(moved - velocity), abs(moved - turned)
            self._in_world += (_CLEARLY * as_world < as_body) - (_CLEARLY * as_body < as_world)
        if self._in_world >= _VOTES:
            self.say_once(
                "twist_frame",
                f"{self.source} gives its twist on the axes of its odom frame, so its pose is used instead. "
                "Have its driver give the twist in child_frame_id.",
            )

    def _signed(self, stamp: int, speed: float, pose: Any) -> float:
        """Some drivers give the twist's size alone. The pose then goes backwards at that very speed."""
        (before, place), self._pose = self._pose, (stamp, complex(pose.position.x, pose.position.y))
        if speed < 0:
            self._unsigned -= speed < -_CLEAR_SPEED
        if speed < 0 or stamp <= before:
            return speed
        moved = (
            (self._pose[1] - place) * cmath.exp(-1j * yaw_of(pose.orientation)) * SECOND / (stamp - before)
        )
        self._unsigned += speed > _CLEAR_SPEED and _CLEARLY * abs(moved + speed) < speed
        return -speed if moved.real < 0 and self._unsigned >= _VOTES else speed

    def _count_pose_step(self, moved: bool) -> None:
        self._pose_steps += moved
        if self._pose_steps == _POSE_STEPS and self._poses.has_wheels:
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
        if yaw_rate and not self.turning:
            self.turning.add(self.source)
        if yaw_rate is None or not math.isfinite(yaw_rate):
            yaw_rate = None
        elif mounting is not ON_BASE:
            speed, left = speed + yaw_rate * mounting.lever[1], left and left - yaw_rate * mounting.lever[0]
        return Odometer(stamp, self.source, speed, yaw_rate, left)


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
    linear, forward, up = twist.linear, mounting[0], mounting[1]
    if forward[0] == up[2] == 1:
        return linear.y
    (fx, fy, fz), (ux, uy, uz) = forward, up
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
