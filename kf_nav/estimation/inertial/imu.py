"""One IMU's six axes, folded into an increment for each filter step."""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import NO_LEVER, SECOND, Gyro
from kf_nav.estimation.inertial.relief import Since
from kf_nav.filters.factors import Array
from kf_nav.models.inertial import Increment
from kf_nav.models.rotation import attitude

_MEMORY = 2.0  # s, of the period and the noise
_LONGEST_GAP = SECOND  # after which the last sample says nothing
_UNSEEN = np.repeat([0.1, 2.0], 3) ** 2 / 4  # how fast rates and forces change in a gap: rad/s², m/s³
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))
# Takes the products of a turn with a rate and a force to its cross products with them: coning and sculling.
_TURNED = np.einsum("ijk,ab->iajbk", _CROSS, np.diag([0.5, 1.0])).reshape(18, 6)


class Folded(NamedTuple):
    increment: Increment
    samples: Array  # as sent, a row each: the three rates, then the three forces
    period: float  # s, between samples
    noise: Array  # the variance of a sample on each axis, which includes vibration
    unseen: Array  # the variance that gaps give each axis's integral


class Imu:
    """Integrates by the trapezoid rule and holds the last sample. The next step makes up for the holding."""

    def __init__(self) -> None:
        self.pending: list[Gyro] = []
        self.last: Gyro | None = None  # of those that are folded in
        self._rows = np.zeros((0, 6))  # the last two samples
        self._period, self._noise, self._seconds = 0.0, np.zeros(6), 0.0
        self._facing = 1 + 0j
        self._axes: Array = np.eye(6)
        self._summed, self._tilting, self._pushing = 0, 0j, 0j  # of the pending samples

    def turn(self, yaw: float) -> None:
        """Take it from now on that the IMU is turned by this much more."""
        self._facing *= complex(math.cos(yaw), math.sin(yaw))
        self._axes = np.kron(np.eye(2), attitude(np.angle(self._facing), 0.0, 0.0)[0].T)

    def since(self) -> Since | None:
        pending = self.pending
        for sample in pending[self._summed :]:
            roll_rate, pitch_rate, forward, left, _ = sample[3]  # type: ignore[misc]
            self._tilting += complex(roll_rate, pitch_rate)
            self._pushing += complex(forward, left)
        self._summed = count = len(pending)
        if not count:
            return None
        latest, facing = pending[-1][3], self._facing
        return (
            self._tilting * facing / count,
            complex(latest[0], latest[1]) * facing,  # type: ignore[index]
            (self._pushing * facing).real / count,
        )

    def close(self, start: int, end: int) -> Folded | None:
        """End a step. None if the IMU is silent."""
        pending, self.pending, self._summed, self._tilting, self._pushing = self.pending, [], 0, 0j, 0j
        before, last = self.last, pending[-1] if pending else self.last
        self.last = last
        if (
            not (before and last)
            or max((pending[0].stamp if pending else end) - before.stamp, end - last.stamp) > _LONGEST_GAP
        ):
            return None
        numbers: list[float] = []
        for stamp, _, yaw_rate, others, _ in (before, *pending, last):
            numbers += stamp - start, yaw_rate, *others  # type: ignore[misc]
        table, dt = np.fromiter(numbers, float, len(numbers)).reshape(-1, 7), (end - start) / SECOND
        times, samples = table[:, 0] / SECOND, table.take((2, 3, 1, 4, 5, 6), axis=1)
        times[-1] = dt
        spans, values = times[1:] - times[:-1], samples.dot(self._axes)
        if pending:
            self._learn(samples[1:-1], (last.stamp - before.stamp) / SECOND)

        areas = (values[1:] + values[:-1]) * (spans / 2)[:, None]
        areas[0] += values[0] * times[0]  # The last step took this much, as a held value.
        turns = areas[:, :3].cumsum(axis=0)
        turns -= (areas[:, :3] + turns[-1]) / 2
        areas += (turns[:, :, None] * areas[:, None]).reshape(-1, 18).dot(_TURNED)
        times[0] = 0.0
        means, early = np.array((np.ones(len(spans)), (dt - times[1:] - times[:-1]) / 2)).dot(areas) / dt
        gap = max(spans.max() - 2 * self._period, 0.0)
        increment = Increment(dt, means[:3], means[3:], early[3:], last.lever or NO_LEVER)
        return Folded(increment, samples[1:-1], self._period, self._noise, _UNSEEN * gap**3 * min(gap, dt))

    def _learn(self, samples: Array, seconds: float) -> None:
        """White noise of variance σ² gives second differences of variance 6σ²."""
        rows = np.concatenate((self._rows, samples))
        self._rows, self._seconds = rows[-2:], min(self._seconds + seconds, _MEMORY + seconds)
        share = seconds / max(self._seconds, 1e-9)
        period = min(seconds / len(samples), 2 * self._period or math.inf)  # A gap is no change of rate.
        self._period += (period - self._period) * share
        if len(rows) > 2:
            bends = rows[2:] + rows[:-2] - 2 * rows[1:-1]
            noise = (bends * bends).sum(axis=0) / (6 * len(bends))
            # A bump counts in full at once.
            self._noise = np.maximum(noise * min(5 * share, 1.0), self._noise + (noise - self._noise) * share)
