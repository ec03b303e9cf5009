"""Height and tilt at the end of a step, carried on to an output stamp."""

import math
from typing import NamedTuple

from kf_nav.core.results import Height, Tilt
from kf_nav.filters.factors import Array
from kf_nav.models.inertial import GRAVITY, LIFT, PITCH, ROLL, UP

_VAR_UPWARD = 0.05**2  # of the suspension, (m/s)²

# Since the last step: the mean and the latest of roll rate + i·pitch rate, and the mean forward force.
Since = tuple[complex, complex, float]


class Rocking(NamedTuple):
    """The IMU's last step, which also calibrates its newer samples."""

    rates: complex  # as read, as is the forward force
    force: float
    true_rates: complex
    acceleration: float
    variance: float  # of one sample's rate


class Relief(NamedTuple):
    height: Height | None = None
    angles: tuple[float, float, float, float] | None = None  # roll, pitch and their variances
    rocking: Rocking | None = None
    lift: tuple[float, float] = (0.0, 0.0)  # the upward slip, and its variance

    def read(self, mean: Array, covariance: Array, wobble: float) -> "Relief":
        """From the inertial model's state. Until then, the height's variance is only what no state holds."""
        roll, pitch, up, lift = (mean.item(index) for index in (ROLL, PITCH, UP, LIFT))
        variances = covariance.diagonal().tolist()
        height = self.height and Height(up, variances[UP] + self.height.var_up)
        return Relief(
            height,
            (roll, pitch, variances[ROLL] + wobble**2, variances[PITCH] + wobble**2),
            self.rocking,
            (lift, variances[LIFT]),
        )

    def at(
        self, dt: float, since: Since | None, yaw_rate: float, climb: float
    ) -> tuple[Height | None, Tilt | None, float]:
        """Also returns the mean forward acceleration."""
        height, angles, rocking, (lift, var_lift) = self
        if not (angles and rocking):
            return height, None, 0.0
        read_rates, read_force, true_rates, acceleration, variance = rocking
        mean, latest, force = since or (read_rates, read_rates, read_force)
        mean, latest = mean + true_rates - read_rates, latest + true_rates - read_rates
        roll, pitch, var_roll, var_pitch = angles
        nod = (mean.imag - yaw_rate * math.sin(roll)) * dt
        tilt = Tilt(
            roll + (mean.real + yaw_rate * math.tan(pitch)) * dt,
            pitch + nod,
            var_roll,
            var_pitch,
            latest.real,
            latest.imag,
            variance,
            lift,
            var_lift + _VAR_UPWARD,
        )
        height = height and Height(height[0] + climb * dt, height[1])
        return height, tilt, acceleration + force - read_force + GRAVITY * nod / 2
