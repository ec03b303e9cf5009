"""All speed and yaw-rate inputs: what they read over a step, and whether the wheels stand still."""

import math
from collections import defaultdict
from typing import NamedTuple

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.estimation.channel import GYRO, SPEED, WHEEL_YAW_RATE, Channel
from kf_nav.estimation.state import Key

CREEP = 0.1  # m/s; anything faster is surely motion
_LASTING_ROUGHNESS = 0.05  # of a yaw rate's: most of it is vibration, which integrates to nothing
_WINDOW = 2.0  # s
_LAG = 0.3  # s; many drivers smooth their speeds by about this much


class Reading(NamedTuple):
    """A channel's mean over a step, corrected by the configured scale and bias but not yet by the learnt."""

    key: Key  # source, and kind of channel
    value: complex  # real, but for a speed with a sideways part
    variance: float  # of the part of its error that adds up from step to step
    scatter: float  # the variance of all its error
    sample_variance: float
    is_zero: bool  # within the noise, both now and over the last half second


class Odometry:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.channels: dict[Key, Channel] = defaultdict(Channel)
        self._odometer_scale = context.settings.odometer_scale
        self._takes_yaw_rate = context.settings.model != "pv"
        self.has_sign = False  # whether a speed has ever been clearly negative

    def add_gyro(self, stamp: int, source: str, yaw_rate: float) -> None:
        if self._takes_yaw_rate:
            self.channels[source, GYRO].pending.append((stamp, yaw_rate))

    def add_odometer(
        self, stamp: int, source: str, speed: float, yaw_rate: float | None, left: float
    ) -> bool:
        """Returns False for a spike, which is left out."""
        channel = self.channels[source, SPEED]
        velocity = (complex(speed, left) if left else speed) / self._odometer_scale
        if channel.is_spike(stamp, velocity):
            return False
        channel.pending.append((stamp, velocity))
        if yaw_rate is not None and self._takes_yaw_rate:
            self.channels[source, WHEEL_YAW_RATE].pending.append((stamp, yaw_rate))
        return True

    def is_in_use(self, key: Key) -> bool:
        """False for a yaw rate that has only ever been exactly zero, as when its driver never fills it in."""
        return key[1] not in (GYRO, WHEEL_YAW_RATE) or self.channels[key].is_filled

    def close(self, start: int, end: int) -> list[Reading]:
        """End a step, and read every channel that is not silent."""
        settings, readings, dt = self._context.settings, [], (end - start) / SECOND
        for key, channel in self.channels.items():
            value, roughness = channel.close(start, end)
            if channel.is_silent(end):
                continue
            is_speed, sample_variance = key[1] == SPEED, getattr(settings, key[1] + "_sigma") ** 2
            variance = scatter = sample_variance * channel.period / dt
            if settings.adapt_noise:
                sample_variance = max(sample_variance, channel.noise)
                scatter = max(scatter, roughness / (dt * dt))
                variance = scatter if is_speed else variance + _LASTING_ROUGHNESS * (scatter - variance)
            # A speed without a sign turns its noise into an offset of about one sigma.
            margin = min(math.sqrt(sample_variance) * (1 + 2 * math.sqrt(channel.period)), CREEP)
            is_zero = abs(channel.smoothed) < margin and abs(value) < min(
                margin + 2 * math.sqrt(scatter), 2 * CREEP
            )
            if is_speed and channel.smoothed.real < -margin:
                self.has_sign = True
            readings.append(Reading(key, value, variance, scatter, sample_variance, is_zero))
        return readings


class Window(NamedTuple):
    """Readings over a couple of seconds. Sensors are compared over that long, as one may lag the other."""

    steps: tuple[tuple[float, list[Reading]], ...] = ()
    length: float = 0.0

    @property
    def is_full(self) -> bool:
        return self.length >= _WINDOW

    def extended(self, dt: float, readings: list[Reading]) -> "Window":
        return Window((*self.steps, (dt, readings)), self.length + dt)

    def means(self) -> list[Reading]:
        """Of the channels that were read at every step."""
        series: dict[Key, list[tuple[float, Reading]]] = {}
        for dt, readings in self.steps:
            for reading in readings:
                series.setdefault(reading.key, []).append((dt / self.length, reading))
        return [self._mean(parts) for parts in series.values() if len(parts) == len(self.steps)]

    def _mean(self, parts: list[tuple[float, Reading]]) -> Reading:
        first, last = parts[0][1], parts[-1][1]
        value = sum(share * reading.value for share, reading in parts)
        variance = sum(share * share * reading.variance for share, reading in parts)
        lag_error = _LAG * abs(last.value - first.value) / self.length
        return last._replace(value=value, variance=variance, scatter=variance + lag_error**2)
