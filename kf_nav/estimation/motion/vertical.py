"""Height and tilt at the end of a step, carried on to an output stamp."""

import math
from typing import NamedTuple

from kf_nav.core.results import Height, Tilt
from kf_nav.models.inertial import GRAVITY
from kf_nav.models.motion import Attitude

LEVEL_SIGMA = 0.08  # rad, of the tilt by gravity: acceleration and the accelerometer's bias both pass for it
_VAR_UPWARD = 0.05**2  # of the suspension, (m/s)²

# Since the last step: the mean and the latest of roll rate + i·pitch rate, and the mean forward force.
ImuMeans = tuple[complex, complex, float]


class ImuRates(NamedTuple):
    """The IMU's last step, which also calibrates its newer samples."""

    rates: complex  # as read, as is the forward force
    force: float
    true_rates: complex
    acceleration: float
    variance: float  # of one sample's rate


class Vertical(NamedTuple):
    height: Height | None = None
    angles: tuple[float, float, float, float] | None = None  # roll, pitch and their variances
    rates: ImuRates | None = None
    upward: tuple[float, float] = (0.0, 0.0)  # the upward slip, and its variance

    def completed(self, attitude: Attitude) -> "Vertical":
        """By the inertial model's state. Until then, the height's variance is only what no state holds."""
        angles, (up, var_up), upward = attitude
        return Vertical(self.height and Height(up, var_up + self.height.var_up), angles, self.rates, upward)

    def at(
        self, dt: float, means: ImuMeans | None, yaw_rate: float, climb: float
    ) -> tuple[Height | None, Tilt | None, float]:
        """Also returns the mean forward acceleration."""
        height, angles, rates, (upward, var_upward) = self
        if not (angles and rates):
            return height, None, 0.0
        read_rates, read_force, true_rates, acceleration, variance = rates
        mean, latest, force = means or (read_rates, read_rates, read_force)
        mean = mean + true_rates - read_rates
        latest = latest + true_rates - read_rates
        roll, pitch, var_roll, var_pitch = angles
        nod = (mean.imag - yaw_rate * math.sin(roll)) * dt
        roll = roll + (mean.real + yaw_rate * math.tan(pitch)) * dt
        pitch = pitch + nod
        lift = upward, var_upward + _VAR_UPWARD
        tilt = Tilt(roll, pitch, var_roll, var_pitch, latest.real, latest.imag, variance, *lift)
        height = height and Height(height.up + climb * dt, height.var_up)
        return height, tilt, acceleration + force - read_force + GRAVITY * nod / 2
