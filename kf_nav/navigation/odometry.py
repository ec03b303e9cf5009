"""All speed and yaw-rate inputs: what they read over a step, and whether the wheels stand still."""

import math
from typing import NamedTuple

from kf_nav.navigation.channel import GYRO, SPEED, WHEEL_YAW_RATE, Channel
from kf_nav.navigation.context import Context, Copyable
from kf_nav.navigation.measurements import Gyro, Odometer
from kf_nav.navigation.state import Key

CREEP = 0.1  # m/s; anything faster is surely motion


class Reading(NamedTuple):
    """A channel's mean over a step, corrected by the configured scale and bias but not yet by the learnt."""

    key: Key  # source, and kind of channel
    value: float
    variance: float
    sample_variance: float
    is_zero: bool  # within the noise, both now and over the last half second


class Odometry(Copyable):
    def __init__(self, context: Context) -> None:
        self._context = context
        self.channels: dict[Key, Channel] = {}
        self.has_sign = False  # whether a speed has ever been clearly negative

    def copy(self) -> "Odometry":
        twin = super().copy()
        twin.channels = {key: channel.copy() for key, channel in self.channels.items()}
        return twin

    def add(self, measurement: Odometer | Gyro, step_start: int) -> None:
        stamp, source, settings = measurement.stamp, measurement.source, self._context.settings
        if isinstance(measurement, Gyro):
            self._add((source, GYRO), stamp, measurement.yaw_rate, step_start)
        else:
            self._add((source, SPEED), stamp, measurement.speed / settings.odometer_scale, step_start)
            if measurement.yaw_rate is not None:
                self._add((source, WHEEL_YAW_RATE), stamp, measurement.yaw_rate, step_start)

    def _add(self, key: Key, stamp: int, value: float, step_start: int) -> None:
        channel = self.channels.get(key)
        if channel is None:
            self.channels[key] = Channel(stamp, value)
        else:
            channel.add(stamp, value, step_start)

    def close(self, start: int, end: int) -> list[Reading]:
        """End a step, and read every channel that is not silent."""
        settings, readings = self._context.settings, []
        for key, channel in self.channels.items():
            sigma = getattr(settings, key[1] + "_sigma")
            value, variance = channel.close(start, end, sigma, settings.adapt_noise)
            if channel.is_silent(end):
                continue
            sample_variance = max(sigma * sigma, channel.noise)
            # A speed without a sign turns its noise into an offset of about one sigma.
            margin = min(math.sqrt(sample_variance) * (1 + 2 * math.sqrt(channel.period)), CREEP)
            is_zero = abs(channel.smoothed) < margin and abs(value) < min(
                margin + 2 * math.sqrt(variance), 2 * CREEP
            )
            if key[1] == SPEED and channel.smoothed < -2 * CREEP:
                self.has_sign = True
            readings.append(Reading(key, value, variance, sample_variance, is_zero))
        return readings
