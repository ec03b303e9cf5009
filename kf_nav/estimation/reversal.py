"""Forwards or backwards, where the speed has no sign.

Until a speed has been negative, every move from rest may be in reverse. A rival copy of the track then takes
the other direction, and the fixes decide between the two.
"""

import math

from kf_nav.core.context import Copyable
from kf_nav.estimation.channel import SPEED
from kf_nav.estimation.odometry import CREEP, Reading
from kf_nav.estimation.pv_motion import PvMotion
from kf_nav.estimation.track import Track
from kf_nav.estimation.vehicle_motion import VehicleMotion

_DECISIVE = 8.0  # log odds
_STRONGEST_EVIDENCE = 2.0  # log odds, from one fix
_USUAL_REVERSE, _REVERSING_SPEED = 4.0, 2.0  # m, m/s; further and faster is ever less likely
_ESTABLISHED = 30.0  # m, net
_MOSTLY_BACKWARDS = -15.0  # m, net
_DIRECTION_KEPT = 0.7  # of a direction that no yaw rate follows, over a stop


class Reversal(Copyable):
    def __init__(self) -> None:
        self.rival: Track | None = None
        self._log_odds = 0.0  # of the rival over the track
        self._was_slow = False
        self._moves, self._reversals = 0, 0
        self._net_distance = 0.0  # forwards, lately

    def copy(self) -> "Reversal":
        twin = super().copy()
        twin.rival = self.rival.copy() if self.rival else None
        return twin

    def before_step(self, track: Track, readings: list[Reading], has_sign: bool) -> None:
        speed = next((abs(reading.value) for reading in readings if reading.key[1] == SPEED), None)
        # Slow also where the speed falls so fast that it may have passed zero between two steps.
        is_slow = speed is not None and speed < max(2 * CREEP, (abs(track.trail.steps[0][1]) - speed) / 2)
        if speed is None or has_sign:
            self.rival, track.direction = None, 1.0
        if self._was_slow and not is_slow and speed is not None:
            self._move_off(track, has_sign)
        self._was_slow = is_slow

    def _move_off(self, track: Track, has_sign: bool) -> None:
        self._moves += 1
        self._reversals += track.direction < 0
        self.rival = None
        if isinstance(track.motion, PvMotion):
            if not (has_sign and track.turn):
                track.motion.doubt_direction(track.state, _DIRECTION_KEPT)
        elif not has_sign:
            self.rival = track.copy()
            track.direction, self.rival.direction = 1.0, -1.0
            self._log_odds = min(
                math.log((self._reversals + 0.3) / (self._moves - self._reversals + 2)), -0.1
            )

    def after_step(self, track: Track, has_sign: bool, has_heading: bool) -> Track:
        """Returns the likelier track."""
        dt, speed, _ = track.trail.steps[0]
        if isinstance(track.motion, VehicleMotion) and not (has_heading or (has_sign and track.speed)):
            # Nothing else tells the front from the back, so take it that vehicles mostly drive forwards.
            self._net_distance = min(self._net_distance + speed * dt, _ESTABLISHED)
            if self._net_distance < _MOSTLY_BACKWARDS and self.rival is None:
                track.turn_about()
                self._net_distance = -self._net_distance
        unlikely = abs(speed) * dt / _USUAL_REVERSE * max(1.0, abs(speed) / _REVERSING_SPEED)
        return self.weigh(track, -track.direction * unlikely)

    def weigh(self, track: Track, evidence: float) -> Track:
        """Add a log-likelihood ratio for the rival, and return the likelier track."""
        if self.rival is None:
            return track
        self._log_odds += max(-_STRONGEST_EVIDENCE, min(evidence, _STRONGEST_EVIDENCE))
        if self._log_odds > 0:
            track, self.rival, self._log_odds = self.rival, track, -self._log_odds
        if self._log_odds < -(_DECISIVE if track.direction > 0 else 5 * _DECISIVE):
            self.rival = None
        return track

    def displacement(self, track: Track) -> complex:
        """How far away the rival is, weighted so that the square is the error to expect from it."""
        if self.rival is None:
            return 0j
        return (self.rival.pose.position - track.pose.position) / math.sqrt(1 + math.exp(-self._log_odds))
