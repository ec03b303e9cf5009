"""Integrates a stream of samples over each step: for the wheels, the IMU and dead reckoning alike."""

from typing import Any

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.estimation.sources.source import NEVER
from kf_nav.filters.factors import Array

_BURST = 200_000  # ns between samples, faster than any sensor
_LONGEST_BURST = 200  # samples, for the cost


class Integrator:
    """The trapezoid rule between samples, and the last sample held to the end of the step.

    If it `makes_up`, the next step corrects what that holding got wrong, so that the total is exact. So it
    does for samples that `are_means`, each since the one before, as the changes of a pose are.

    A sample is a plain (stamp, value), picked by index: one is made and read for every message.
    """

    def __init__(self, makes_up: bool, zero: Any = 0.0) -> None:
        self.samples: list[tuple[int, Any]] = []  # of the open step
        self.before: tuple[int, Any] = NEVER, zero  # the last sample ahead of those
        self._makes_up = makes_up
        self.are_means = False
        self._area: complex = 0.0  # twice that from the step's start to the last sample summed
        self._summed = self._burst = 0

    def append(self, stamp: int, value: Any) -> None:
        if not (samples := self.samples):
            self._burst = 1
            return self._begin(stamp, value)
        self._burst = self._burst + 1 if stamp - samples[-1][0] < _BURST else 1
        samples.append((stamp, value))
        return self._spread(self._burst) if 1 < self._burst <= _LONGEST_BURST else None

    def _begin(self, stamp: int, value: Any) -> None:
        """The first sample of a step."""
        self.samples.append((stamp, value))

    def _spread(self, count: int) -> None:
        """Samples that a driver stamps all at once are spread evenly over the time since the one before."""
        samples = self.samples
        stamp, _ = samples[-1]
        stamp_before, _ = samples[-count - 1] if samples[count:] else self.before
        since = max(stamp_before, stamp - SECOND)
        times = (since + (stamp - since) * index // count for index in range(1, count + 1))
        samples[-count:] = zip(times, [value for _, value in samples[-count:]], strict=True)
        self._summed = 0

    @property
    def latest(self) -> tuple[int, Any]:
        return self.samples[-1] if self.samples else self.before

    def mean(self, start: int, end: int) -> complex:
        """Of numbers, from the step's start to `end`. Asking early or often changes no later result."""
        samples = self.samples
        summed = self._summed
        time, last = samples[summed - 1] if summed else self.before
        if not samples:
            return last
        area = self._area if summed else self._opening(start, last, samples[0][1])
        are_means = self.are_means
        for stamp, value in samples[summed:]:
            area += (value + (value if are_means else last)) * (stamp - time)
            time, last = stamp, value
        self._area = area
        self._summed = len(samples)
        return (area / 2 + last * (end - time)) / (end - start) if end > start else last

    def areas(self, start: int, end: int) -> tuple[Array, Array, Array]:
        """Of vectors: the seconds from `start`, the values then, and the area of each interval between."""
        stamps, rows = zip(self.before, *self.samples, (end, self.latest[1]), strict=True)
        times = (np.array(stamps) - start) / SECOND
        values = np.array(rows)
        areas = (values[1:] + values[:-1]) * ((times[1:] - times[:-1]) / 2)[:, None]
        areas[0] += self._opening(start, values[0], values[1]) / (2 * SECOND)
        return times, values, areas

    def next_step(self) -> None:
        self.before = self.latest
        self.samples = []
        self._summed = 0

    def _opening(self, start: int, before: Any, first: Any) -> Any:
        """Twice the area from `start` to the sample before, which is mostly the last step's share."""
        time, _ = self.before
        if (
            self._makes_up
            or self.are_means
            or time >= start
            or not self.samples
            or self.samples[0][0] < start
        ):
            return 2 * before * (time - start)
        return (2 * before + (first - before) * (start - time) / (self.samples[0][0] - time)) * (time - start)
