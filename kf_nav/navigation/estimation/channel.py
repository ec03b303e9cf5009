"""One stream of speeds or yaw rates, folded into its mean over each filter step."""

from kf_nav.navigation.context import Copyable
from kf_nav.navigation.measurements import SECOND

SPEED, WHEEL_YAW_RATE, GYRO = "speed", "wheel_yaw_rate", "gyro"  # Each has a setting of its name plus _sigma.

_NOISE_MEMORY = 3.0  # s, plus ten samples
_SMOOTHING = 0.5  # s
_LONGEST_PERIOD = 2.0  # s


class Channel(Copyable):
    """Integrates the samples by the trapezoid rule, holds the last one, and measures their noise.

    White noise of variance σ² gives second differences of variance 6σ². Vibration, spikes and motion too
    quick for the sample rate show there as well.
    """

    def __init__(self, stamp: int, value: float) -> None:
        self.pending: list[tuple[int, float]] = []  # the samples of the open step
        self.stamp, self.value = stamp, value  # of the last sample before those
        self.period = 1.0  # s, between samples
        self.noise = 0.0  # the variance of a sample
        self.smoothed = value
        self.is_filled = value != 0.0
        self._change = 0.0  # of the last sample from the one before
        self._count = 0

    def copy(self) -> "Channel":
        twin = super().copy()
        twin.pending = self.pending.copy()
        return twin

    def is_silent(self, stamp: int) -> bool:
        return stamp - self.stamp > (0.5 + 2.5 * self.period) * SECOND

    def preview(self, start: int, end: int) -> tuple[float, float, float]:
        """Within the open step: the mean so far, the latest sample, and the integral's variance."""
        if not self.pending:
            return self.value, self.value, self._hold_variance(start, end)
        area, _, stamp, value, _ = self._fold(start)
        return (area + value * (end - stamp)) / (end - start), value, 0.0

    def close(self, start: int, end: int) -> tuple[float, float]:
        """End a step. Returns its mean, and the variance that the samples' roughness gives the integral."""
        count, area, roughness = len(self.pending), 0.0, 0.0
        if count:
            if self.is_silent(self.pending[0][0]):  # Nothing is known of the gap, so it is not bridged.
                self.stamp, self.value, self._change = start, self.pending[0][1], 0.0
                self.smoothed, self.period = self.value, min(2 * self.period, _LONGEST_PERIOD)
            before = self.stamp
            area, squares, self.stamp, self.value, self._change = self._fold(start)
            self.is_filled = self.is_filled or bool(area or self.value)
            self._learn(count, (self.stamp - before) / SECOND, squares / (6 * count))
            roughness = squares / (6 * count)
            self.pending = []
        dt = (end - start) / SECOND
        mean = (area + self.value * (end - max(self.stamp, start))) / (end - start)
        self.smoothed += (mean - self.smoothed) * dt / (_SMOOTHING + dt)
        return mean, max(self.noise, roughness) * self.period * dt + self._hold_variance(start, end)

    def _fold(self, start: int) -> tuple[float, float, int, float, float]:
        """The area from `start` to the last sample, the squared second differences, and that sample."""
        time, last, change = self.stamp, self.value, self._change
        area = squares = 0.0
        if time < start:  # The part before `start` went into the last step, as a held value.
            stamp, value = self.pending[0]
            area = -(2 * last + (value - last) * (start - time) / (stamp - time)) * (start - time)
        for stamp, value in self.pending:
            area += (value + last) * (stamp - time)
            bend = value - last - change
            squares += bend * bend
            time, last, change = stamp, value, value - last
        return area / 2, squares, time, last, change

    def _learn(self, count: int, seconds: float, noise: float) -> None:
        self._count += count
        first = count / self._count  # An average of all samples, until there are enough to forget some.
        self.period += (max(seconds / count, 1e-4) - self.period) * max(first, count / (count + 10))
        self.noise += (noise - self.noise) * max(
            first, seconds / (_NOISE_MEMORY + 10 * self.period + seconds)
        )

    def _hold_variance(self, start: int, end: int) -> float:
        """What holding the last sample adds to the integral's variance: the rate may have kept its slope."""
        late, early = (end - self.stamp) / SECOND, max(start - self.stamp, 0) / SECOND
        return (self._change / self.period) ** 2 * (late**4 - early**4) / 4
