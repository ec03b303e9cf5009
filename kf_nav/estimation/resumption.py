"""Where a vehicle is after a gap: a restart, a step of the clock, or silence of all inputs."""

import cmath
import math
from typing import Any

from kf_nav.core.measurements import SECOND, Fix, Odometer, Placement, Pose
from kf_nav.core.memory import StoredPose
from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.estimation.motion.rest import STILL_SPEED
from kf_nav.estimation.output import LEVEL_SIGMAS, UNKNOWN_YAW
from kf_nav.estimation.sources.fixes import stated_sigma

_DRIVING = 0.25  # m/s; a first speed beyond the noise of any standstill shows that it has left
_PARKED = 0.03, 0.005  # m and rad, the least sigmas of a vehicle that was left: it is leant on, and settles
# s: more than any sensor's period; longer than a node takes to start.
_SHORTEST_SILENCE, _LONGEST_GAP = 3.0, 10.0
_UNSEEN = 0.35, 0.3, 0.15  # m/s² of sigma; but at most half of its speed plus these m/s; and rad/s
_FIRST_INPUTS = 3.0  # s to wait for a speed or a position, as drivers start one by one
_MATCH = 3.0, 0.3, 0.1  # sigmas, s at its speed and m, within which a fix shows that no time has passed
_NO_HEADING = 20.0  # rad², whose mean direction is zero


def stored_pose(estimate: Estimate, is_at_rest: bool) -> StoredPose:
    """Its covariance is widened to hold the protection level."""
    e = estimate
    extra = (e.protection_level / LEVEL_SIGMAS) ** 2 - (e.var_east + e.var_north) / 2
    extra = max(extra - math.hypot((e.var_east - e.var_north) / 2, e.cov_east_north), 0.0)
    covariance = e.var_east + extra, e.cov_east_north, e.var_north + extra
    rates = e.speed, e.sideways, e.yaw_rate
    return StoredPose(e.stamp, e.east, e.north, e.yaw, covariance, e.var_yaw, *rates, bool(is_at_rest))


class Resumption:
    """A pose that waits for the first inputs. A filter that `is_running` coasts through a gap by itself."""

    def __init__(self, pose: StoredPose, is_running: bool, is_clock_sound: bool = True) -> None:
        self.pose, self.is_over = pose, False
        self._is_running, self._is_clock_sound = is_running, is_clock_sound
        self._first: int | None = None  # the stamp of the first input

    def offer(self, measurement: Any, settings: Settings) -> Placement | None:
        """Where to put the vehicle before this measurement, if anywhere."""
        stamp, pose = measurement.stamp, self.pose
        self._first = stamp if self._first is None else self._first
        gap, waited = (self._first - pose.stamp) / SECOND, (stamp - self._first) / SECOND
        if isinstance(measurement, Placement) or (self._is_running and gap < _SHORTEST_SILENCE):
            self.is_over = True
            return None
        is_fix, is_speed = isinstance(measurement, (Fix, Pose)), isinstance(measurement, Odometer)
        if not (is_fix or is_speed or waited > _FIRST_INPUTS):
            return None
        speed = abs(measurement.speed) / settings.odometer_scale if is_speed else 0.0
        if pose.is_at_rest and speed < _DRIVING:
            self.is_over = True
            return self._carried(stamp, 0.0)
        self.pose = pose = pose._replace(is_at_rest=False, speed=speed / 2) if pose.is_at_rest else pose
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
        placement, speed = self._carried(fix.stamp, waited), math.hypot(self.pose.speed, self.pose.sideways)
        most = _MATCH[0] * stated_sigma(fix, settings) + _MATCH[1] * speed + _MATCH[2]
        antenna = complex(placement.east, placement.north) + complex(*fix.lever[:2]) * cmath.rect(
            1, placement.yaw
        )
        is_telling = not 0 <= gap <= _LONGEST_GAP or speed * gap > 2 * most
        if not (is_telling and abs(complex(fix.east, fix.north) - antenna) < most):
            return None
        ee, en, nn = placement.covariance
        return placement._replace(covariance=(ee + most**2 / 4, en, nn + most**2 / 4))

    def _carried(self, stamp: int, seconds: float) -> Placement:
        """On at its last speed and yaw rate, which may have changed meanwhile."""
        pose, velocity = self.pose, complex(self.pose.speed, self.pose.sideways)
        turn = pose.yaw_rate * min(seconds, _SHORTEST_SILENCE)  # Turns are brief.
        place = complex(pose.east, pose.north) + velocity * cmath.rect(seconds, pose.yaw + turn / 2)
        sigma = min(_UNSEEN[0] * seconds**2, (abs(velocity) + _UNSEEN[1]) * seconds / 2)
        ee, en, nn = pose.covariance
        ee, nn = (max(each + sigma**2, _PARKED[0] ** 2) for each in (ee, nn))
        var_yaw = max(pose.var_yaw + (_UNSEEN[2] * seconds) ** 2 + turn**2 / 4, _PARKED[1] ** 2)
        var_yaw = var_yaw if var_yaw < UNKNOWN_YAW else _NO_HEADING
        speed = pose.speed * (not pose.is_at_rest), STILL_SPEED + 2 * _UNSEEN[0] * seconds
        return Placement(stamp, "", place.real, place.imag, pose.yaw + turn, (ee, en, nn), var_yaw, *speed)
