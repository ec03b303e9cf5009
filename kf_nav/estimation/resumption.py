"""Where a vehicle is after a gap: a restart, a step of the clock, or silence of all inputs."""

import cmath
import math
from typing import Any

from kf_nav.core.measurements import SECOND, Fix, Odometer, Placement, Pose
from kf_nav.core.memory import StoredPose
from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.estimation.motion.rest import STILL_SPEED
from kf_nav.estimation.output import LEVEL_SIGMAS, UNKNOWN_YAW, position_sigma
from kf_nav.estimation.sources.fixes import stated_sigma

_DRIVING = 0.25  # m/s; a first speed beyond the noise of any standstill shows that it has left
# The least sigmas of a vehicle that was left: it is leant on, and settles.
_PARKED_SIGMA = 0.03  # m
_PARKED_YAW_SIGMA = 0.005  # rad
_SHORTEST_SILENCE = 3.0  # s, more than any sensor's period
_LONGEST_GAP = 10.0  # s, longer than a node takes to start
_UNSEEN_ACCELERATION = 0.35  # m/s²; times the gap squared, it is the position's sigma
_UNSEEN_SPEED = 0.3  # m/s; that sigma is at most half of the way at the last speed plus this
_UNSEEN_YAW_RATE = 0.15  # rad/s, the sigma of the turning in a gap
_FIRST_INPUTS = 3.0  # s to wait for a speed or a position, as drivers start one by one
# A fix shows that no time has passed if it is within the sum of these three.
_MATCH_SIGMAS = 3.0  # of the fix
_MATCH_SECONDS = 0.3  # s at the last speed
_MATCH_METRES = 0.1  # m
_NO_HEADING = 20.0  # rad², whose mean direction is zero


def stored_pose(estimate: Estimate, is_at_rest: bool) -> StoredPose:
    """Its covariance is widened to hold the protection level."""
    extra = max((estimate.protection_level / LEVEL_SIGMAS) ** 2 - position_sigma(estimate) ** 2, 0.0)
    covariance = estimate.var_east + extra, estimate.cov_east_north, estimate.var_north + extra
    return StoredPose(
        estimate.stamp,
        estimate.east,
        estimate.north,
        estimate.yaw,
        covariance,
        estimate.var_yaw,
        estimate.speed,
        estimate.sideways,
        estimate.yaw_rate,
        bool(is_at_rest),
    )


class Resumption:
    """A pose that waits for the first inputs. A filter that `is_running` coasts through a gap by itself."""

    def __init__(self, pose: StoredPose, is_running: bool, is_clock_sound: bool = True) -> None:
        self.pose = pose
        self.is_over = False
        self._is_running = is_running
        self._is_clock_sound = is_clock_sound
        self._first: int | None = None  # the stamp of the first input

    def offer(self, measurement: Any, settings: Settings) -> Placement | None:
        """Where to put the vehicle before this measurement, if anywhere."""
        stamp = measurement.stamp
        pose = self.pose
        self._first = stamp if self._first is None else self._first
        gap = (self._first - pose.stamp) / SECOND
        waited = (stamp - self._first) / SECOND
        if isinstance(measurement, Placement) or (self._is_running and gap < _SHORTEST_SILENCE):
            self.is_over = True
            return None
        is_fix = isinstance(measurement, (Fix, Pose))
        is_speed = isinstance(measurement, Odometer)
        if not (is_fix or is_speed or waited > _FIRST_INPUTS):
            return None
        speed = abs(measurement.speed) / settings.odometer_scale if is_speed else 0.0
        if pose.is_at_rest and speed < _DRIVING:
            self.is_over = True
            return self._carried(stamp, 0.0)
        if pose.is_at_rest:
            self.pose = pose = pose._replace(is_at_rest=False, speed=speed / 2)
        if self._is_clock_sound and 0 <= gap + waited <= _LONGEST_GAP and not self._is_running:
            self.is_over = True
            return self._carried(stamp, gap + waited)
        self.is_over = is_fix or waited > _FIRST_INPUTS
        return (
            self._if_no_time_passed(measurement, gap, waited, settings)
            if isinstance(measurement, Fix)
            else None
        )

    def _if_no_time_passed(self, fix: Fix, gap: float, waited: float, settings: Settings) -> Placement | None:
        """A fix that has the vehicle where it was shows that only the clock has moved on."""
        placement = self._carried(fix.stamp, waited)
        speed = math.hypot(self.pose.speed, self.pose.sideways)
        most = _MATCH_SIGMAS * stated_sigma(fix, settings) + _MATCH_SECONDS * speed + _MATCH_METRES
        lever = complex(*fix.lever[:2]) * cmath.rect(1, placement.yaw)
        antenna = complex(placement.east, placement.north) + lever
        is_telling = not 0 <= gap <= _LONGEST_GAP or speed * gap > 2 * most
        if not (is_telling and abs(complex(fix.east, fix.north) - antenna) < most):
            return None
        var_east, cov_east_north, var_north = placement.covariance
        return placement._replace(
            covariance=(var_east + most**2 / 4, cov_east_north, var_north + most**2 / 4)
        )

    def _carried(self, stamp: int, seconds: float) -> Placement:
        """On at its last speed and yaw rate, which may have changed meanwhile."""
        pose = self.pose
        velocity = complex(self.pose.speed, self.pose.sideways)
        turn = pose.yaw_rate * min(seconds, _SHORTEST_SILENCE)  # Turns are brief.
        place = complex(pose.east, pose.north) + velocity * cmath.rect(seconds, pose.yaw + turn / 2)
        sigma = min(_UNSEEN_ACCELERATION * seconds**2, (abs(velocity) + _UNSEEN_SPEED) * seconds / 2)
        var_east, cov_east_north, var_north = pose.covariance
        var_east = max(var_east + sigma**2, _PARKED_SIGMA**2)
        var_north = max(var_north + sigma**2, _PARKED_SIGMA**2)
        var_yaw = max(pose.var_yaw + (_UNSEEN_YAW_RATE * seconds) ** 2 + turn**2 / 4, _PARKED_YAW_SIGMA**2)
        var_yaw = var_yaw if var_yaw < UNKNOWN_YAW else _NO_HEADING
        speed = pose.speed * (not pose.is_at_rest)
        speed_sigma = STILL_SPEED + 2 * _UNSEEN_ACCELERATION * seconds
        covariance = var_east, cov_east_north, var_north
        return Placement(
            stamp, "", place.real, place.imag, pose.yaw + turn, covariance, var_yaw, speed, speed_sigma
        )
