"""One stream of speeds or yaw rates, folded into its mean over each filter step."""

import math

from kf_nav.core.measurements import SECOND

SPEED, WHEEL_YAW_RATE, GYRO = "speed", "wheel_yaw_rate", "gyro"  # Each has a setting of its name plus _sigma.

_NOISE_MEMORY = 3.0  # s, plus ten samples
_SMOOTHING = 0.5  # s
_LONGEST_PERIOD = 2.0  # s
_WILDEST_STEP = (1.0, 20.0)  # m/s, plus m/s²: more than any wheel's speed changes


class Channel:
    """Integrates the samples by the trapezoid rule, holds the last one, and measures their noise.

    White noise of variance σ² gives second differences of variance 6σ². Vibration, spikes and motion too
    quick for the sample rate show there as well. A speed with a sideways part is complex, forward + i·left.
    """

    def __init__(self) -> None:
        self.pending: list[tuple[int, complex]] = []  # samples that are not folded in yet
        self.stamp = -(2**62)  # of the last sample that is
        self.value: complex = 0.0
        self.period = _LONGEST_PERIOD / 2  # s, between samples
        self.noise = 0.0  # the variance of a sample
        self.smoothed: complex = 0.0
        self.is_filled = False
        self._change: complex = 0.0  # of the last sample from the one before
        self._total = 0  # samples
        # Of the open step: twice the area, the squared second differences, and how many since when.
        self._area: complex = 0.0
        self._squares, self._count, self._since = 0.0, 0, 0
        self._doubted: complex = math.inf  # the last sample, if it was held for a spike

    def is_spike(self, stamp: int, speed: complex) -> bool:
        """Whether a speed is a jump that the sample before did not make too."""
        before, last = self.pending[-1] if self.pending else (self.stamp, self.value)
        most = _WILDEST_STEP[0] + _WILDEST_STEP[1] * (stamp - before) / SECOND
        is_spike = abs(speed - last) > most and abs(speed - self._doubted) > most
        self._doubted = speed if is_spike else math.inf
        return is_spike

    def is_silent(self, stamp: int) -> bool:
        return stamp - self.stamp > (0.5 + 2.5 * self.period) * SECOND

    def read(self, start: int, end: int) -> tuple[complex, float]:
        """The mean from the step's start to `end`, and the variance that holding a sample gives the integral.

        The rate may have kept its slope meanwhile. Reading early or often changes no later result.
        """
        if self.pending:
            self._fold(start)
        if end == start:
            return self.value, 0.0
        late, early = end - self.stamp, start - self.stamp if start > self.stamp else 0
        mean = (self._area / 2 + self.value * (late - early)) / (end - start)
        return mean, (abs(self._change) / self.period) ** 2 * (
            (late / SECOND) ** 4 - (early / SECOND) ** 4
        ) / 4

    def close(self, start: int, end: int) -> tuple[complex, float]:
        """End a step. Returns its mean, and the variance that the samples' roughness gives the integral."""
        mean, variance = self.read(start, end)
        dt, roughness = (end - start) / SECOND, 0.0
        if self._count:
            roughness = self._squares / (6 * self._count)
            self._learn(self._count, (self.stamp - self._since) / SECOND, roughness)
        self._area, self._squares, self._count = 0.0, 0.0, 0
        self.is_filled = self.is_filled or mean != 0
        self.smoothed += (mean - self.smoothed) * dt / (_SMOOTHING + dt)
        return mean, variance + max(self.noise, roughness) * self.period * dt

    def _fold(self, start: int) -> None:
        pending, self.pending = self.pending, []
        if self.stamp <= start and self.is_silent(pending[0][0]):  # Nothing is known of the time before.
            self.stamp, self.value = pending.pop(0)
            self.smoothed, self._change, self._area = self.value, 0.0, 2 * self.value * (self.stamp - start)
            self.period = min(2 * self.period, _LONGEST_PERIOD) if self._total else self.period
        time, last, change, area, squares = self.stamp, self.value, self._change, self._area, self._squares
        if not self._count:
            self._since = time
        if time < start:  # The part before `start` went into the last step, as a held value.
            stamp, value = pending[0]
            area = -(2 * last + (value - last) * (start - time) / (stamp - time)) * (start - time)
        for stamp, value in pending:
            area += (value + last) * (stamp - time)
            bend = abs(value - last - change)
            squares += bend * bend
            time, last, change = stamp, value, value - last
        self.stamp, self.value, self._change, self._area, self._squares = time, last, change, area, squares
        self._count += len(pending)

    def _learn(self, count: int, seconds: float, noise: float) -> None:
        self._total += count
        first = count / self._total  # An average of all samples, until there are enough to forget some.
        self.period += (max(seconds / count, 1e-4) - self.period) * max(first, count / (count + 10))
        self.noise += (noise - self.noise) * max(
            first, seconds / (_NOISE_MEMORY + 10 * self.period + seconds)
        )
