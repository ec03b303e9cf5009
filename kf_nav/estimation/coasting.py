"""The odometry as a witness: where it alone would have come, from each moment of the last minute."""

import cmath
import math
from typing import NamedTuple

from kf_nav.core.measurements import SECOND, Placement
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.output import Output
from kf_nav.estimation.state import Key, Redraw, State

# The time between starts, and their life; a slower slide is not told from the odometry's drift.
_SPACING, _MEMORY = SECOND, 60 * SECOND
_SCALE_ERROR, _YAW_ERROR = 0.01, 0.01  # of calibrated odometry, and rad: what the filter's own sigmas miss
_YAW_RATE_ERROR = 6e-4  # rad/s, of a gyro whose bias is still being learnt
_KNOWN_YAW = 0.2**2  # rad²; with less of a heading, coasting tells nothing


class Start(NamedTuple):
    """The estimate at a past step, and the dead reckoning then."""

    stamp: int
    position: complex
    yaw: float
    variance: float  # of the position, per axis
    var_yaw: float
    calibration: tuple[tuple[Key, float, float], ...]  # the mean and the sigma of each
    reckoned: tuple[complex, float, float]  # position, yaw and mileage


class Coast(NamedTuple):
    start: Start
    position: complex
    yaw: float
    variance: float

    def placement(self, stamp: int) -> Placement:
        covariance, var_yaw = (self.variance, 0.0, self.variance), self.start.var_yaw + _YAW_ERROR**2
        return Placement(stamp, "", self.position.real, self.position.imag, self.yaw, covariance, var_yaw)

    def calibration(self, state: State) -> list[Redraw]:
        """As it was, before a faulty source could spoil it."""
        return [
            Redraw(key, sigma, mean) for key, mean, sigma in self.start.calibration if key in state.blocks
        ]


class Coasting:
    def __init__(self) -> None:
        self._starts: tuple[Start, ...] = ()
        self._position, self._yaw, self._mileage = 0j, 0.0, 0.0

    def step(self, state: State, last: Output, motion: Motion) -> None:
        """Note the estimate before a step, and go on by the rates of that step."""
        stamp, (dt, _, yaw_rate) = last.inputs.stamp, motion.kinematics.history.steps[0]
        if not (motion.inputs.speed and motion.inputs.turn):
            self._starts = ()
        elif last.var_yaw < _KNOWN_YAW and not (self._starts and stamp - self._starts[-1].stamp < _SPACING):
            means, sigmas = state.bank.mean.tolist(), (state.bank.covariance.diagonal() ** 0.5).tolist()
            scalars = ((key, at) for key, at in state.indices.items() if isinstance(at, int))
            calibration = tuple((key, means[at], sigmas[at]) for key, at in scalars if key[1] != "frame_turn")
            pose = last.state_position, last.yaw, last.variance, last.var_yaw
            start = Start(stamp, *pose, calibration, (self._position, self._yaw, self._mileage))
            self._starts = (*(each for each in self._starts if stamp - each.stamp < _MEMORY), start)
        velocity = motion.kinematics.velocity + 1j * yaw_rate * motion.kinematics.sideslip
        self._position += velocity * cmath.rect(dt, self._yaw + yaw_rate * dt / 2)
        self._yaw, self._mileage = self._yaw + yaw_rate * dt, self._mileage + abs(velocity) * dt

    def coasts(self, position_drift: float) -> list[Coast]:
        coasts = []
        for start in self._starts:
            position, yaw, mileage = start.reckoned
            way = (self._position - position) * cmath.rect(1.0, start.yaw - yaw)
            variance = start.variance + position_drift**2 * (self._mileage - mileage)
            drifted = _YAW_RATE_ERROR * (self._starts[-1].stamp - start.stamp) / SECOND / 2  # on average
            variance += (start.var_yaw + _YAW_ERROR**2 + _SCALE_ERROR**2 + drifted**2) * abs(way) ** 2
            turned = math.remainder(start.yaw + self._yaw - yaw, math.tau)
            coasts.append(Coast(start, start.position + way, turned, variance))
        return coasts
