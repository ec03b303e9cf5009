"""One stream of speeds or yaw rates, folded into its mean over each filter step."""

from kf_nav.navigation.context import Copyable
from kf_nav.navigation.measurements import SECOND

SPEED, WHEEL_YAW_RATE, GYRO = "speed", "wheel_yaw_rate", "gyro"  # Each has a setting of its name plus _sigma.

_NOISE_MEMORY = 3.0  # s, and at least ten samples
_SMOOTHING = 0.5  # s


class Channel(Copyable):
    """Integrates the samples by the trapezoid rule, holds the last one, and measures their noise.

    White noise of variance σ² gives second differences of variance 6σ². Motion too quick for the sample rate
    shows there as well, and rightly so, because it spoils the integral just as noise does.
    """

    def __init__(self, stamp: int, value: float) -> None:
        self.stamp, self.value = stamp, value
        self.count = 1
        self.period = 1.0  # s, between samples
        self.noise = 0.0  # the variance of a sample
        self.smoothed = value
        self.is_filled = value != 0.0
        self._change = 0.0  # from the sample before
        self._area = 0.0  # from the step's start to the last sample
        self._roughness = 0.0  # the integral's variance, by this step's own samples

    def add(self, stamp: int, value: float, step_start: int) -> None:
        gap, change = (stamp - self.stamp) / SECOND, value - self.value
        covered = gap if self.stamp >= step_start else (stamp - step_start) / SECOND
        if self.is_silent(stamp):
            self._area += value * covered
            self._change, self.smoothed = 0.0, value
            self.period = min(2 * self.period, 1.0)
        elif gap:
            self._area += (value - 0.5 * change * covered / gap) * covered
            count = self.count = self.count + 1
            self.period += (gap - self.period) * (0.1 if count > 10 else 1 / (count - 1))
            if count > 2:
                roughness = (change - self._change) ** 2 / 6
                self._roughness += roughness * gap * covered
                self.noise += (roughness - self.noise) * max(
                    gap / (_NOISE_MEMORY + 10 * gap), 1 / (count - 2)
                )
            self.smoothed += (value - self.smoothed) * gap / (_SMOOTHING + gap)
            self._change = change
        self.stamp, self.value = stamp, value
        if value:
            self.is_filled = True

    def is_silent(self, stamp: int) -> bool:
        return stamp - self.stamp > (0.5 + 2.5 * self.period) * SECOND

    def mean(self, start: int, end: int) -> float:
        held = end - (self.stamp if self.stamp > start else start)
        return (self._area * SECOND + self.value * held) / (end - start)

    def hold_variance(self, start: int, end: int) -> float:
        """What holding the last sample adds to the integral's variance: the rate may have kept its slope."""
        late, early = (end - self.stamp) / SECOND, max(start - self.stamp, 0) / SECOND
        return (self._change / self.period) ** 2 * (late**4 - early**4) / 4

    def close(self, start: int, end: int, sigma: float, adapt: bool) -> tuple[float, float]:
        """The mean over a step and its variance, for samples with a noise of at least `sigma`."""
        dt, mean = (end - start) / SECOND, self.mean(start, end)
        variance = sigma * sigma * self.period * dt
        if adapt:
            variance = max(variance, self.noise * self.period * dt, self._roughness)
        self._area = self._roughness = 0.0
        return mean, (variance + self.hold_variance(start, end)) / (dt * dt)
