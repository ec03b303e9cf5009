"""An IMU's six axes, integrated into one increment for each step, with coning and sculling."""

import cmath
import math

import numpy as np

from kf_nav.core.measurements import NO_LEVER, SECOND
from kf_nav.estimation.motion.vertical import ImuMeans
from kf_nav.estimation.readings import ImuReading
from kf_nav.estimation.sources.integrator import Integrator
from kf_nav.filters.factors import Array
from kf_nav.models.inertial import Increment
from kf_nav.models.rotation import attitude

_MEMORY = 2.0  # s, of the period and the noise: brief enough to follow the ground
_BUMP_GAIN = 5.0  # Noise that rises is learnt this much faster, so that a bump counts at once.
_LONGEST_GAP = SECOND  # after which the last sample says nothing
_GAP_NOISE = np.repeat([0.1, 2.0], 3) ** 2 / 4  # how fast rates and forces change in a gap: rad/s², m/s³
_RATES_FIRST = [0, 1, 5, 2, 3, 4]  # A sample has the yaw rate last.
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))
# Takes the products of a turn with a rate and a force to its cross products with them: coning and sculling.
_TURNED = np.einsum("ijk,ab->iajbk", _CROSS, np.diag([0.5, 1.0])).reshape(18, 6)


class Increments(Integrator):
    def __init__(self, source: str) -> None:
        super().__init__(makes_up=True)
        self.source = source
        self.lever = NO_LEVER
        self.raw = self._last_two = np.zeros((0, 6))  # the last step's samples as sent, rates first
        self._period = 0.0  # s, between samples
        self._noise = np.zeros(6)  # a sample's variance on each axis
        self._seconds = 0.0  # over which both are averaged
        self._facing = 1 + 0j
        self._axes = np.eye(6)[:, _RATES_FIRST]
        self._sums = 0, 0j, 0j  # of the open step: samples, rates of roll and pitch, level force

    def turn(self, yaw: float) -> None:
        """Take it from now on that the IMU is turned by this much more."""
        self._facing *= cmath.rect(1.0, yaw)
        rotation = np.kron(np.eye(2), attitude(cmath.phase(self._facing), 0.0, 0.0)[0].T)
        self._axes = np.eye(6)[:, _RATES_FIRST].dot(rotation)

    def means(self) -> ImuMeans | None:
        """Of the open step, for an output."""
        count, tilting, pushing = self._sums
        samples = self.samples
        facing = self._facing
        if not samples:
            return None
        for _, (roll_rate, pitch_rate, forward, left, _, _) in samples[count:]:
            tilting = tilting + complex(roll_rate, pitch_rate)
            pushing = pushing + complex(forward, left)
        count = len(samples)
        self._sums = count, tilting, pushing
        _, (roll_rate, pitch_rate, _, _, _, _) = samples[-1]
        return (
            tilting * facing / count,
            complex(roll_rate, pitch_rate) * facing,
            (pushing * facing).real / count,
        )

    def close(self, start: int, end: int) -> ImuReading | None:
        """End a step. None if the IMU is silent."""
        first = self.samples[0][0] if self.samples else end
        last = self.latest[0]
        is_silent = max(first - self.before[0], end - last) > _LONGEST_GAP
        reading = None if is_silent else self._reading((end - start) / SECOND, *self.areas(start, end))
        self.next_step()
        self._sums = 0, 0j, 0j
        return reading

    def _reading(self, dt: float, times: Array, values: Array, areas: Array) -> ImuReading:
        self.raw = values[1:-1].take(_RATES_FIRST, axis=1)
        longest = (times[1:] - times[:-1]).max()
        if self.samples:
            self._learn((self.latest[0] - self.before[0]) / SECOND)
        areas = areas.dot(self._axes)
        turns = areas[:, :3].cumsum(axis=0)
        turns -= (areas[:, :3] + turns[-1]) / 2
        areas += (turns[:, :, None] * areas[:, None]).reshape(-1, 18).dot(_TURNED)
        times[0] = 0.0
        means, early = np.array((np.ones(len(areas)), (dt - times[1:] - times[:-1]) / 2)).dot(areas) / dt
        gap = max(longest - 2 * self._period, 0.0)
        increment = Increment(dt, means[:3], means[3:], early[3:], self.lever)
        gap_variance = _GAP_NOISE * gap**3 * min(gap, dt)
        return ImuReading(self.source, increment, self._period, self._noise, gap_variance)

    def _learn(self, seconds: float) -> None:
        """The noise is measured by second differences, as that of any rate."""
        rows = np.concatenate((self._last_two, self.raw))
        self._last_two = rows[-2:]
        self._seconds = min(self._seconds, _MEMORY) + seconds
        share = seconds / max(self._seconds, 1e-9)
        period = min(seconds / len(self.raw), 2 * self._period or math.inf)  # A gap is no change of rate.
        self._period += (period - self._period) * share
        if len(rows) > 2:
            bends = rows[2:] + rows[:-2] - 2 * rows[1:-1]
            noise = (bends * bends).sum(axis=0) / (6 * len(bends))
            at_once = noise * min(_BUMP_GAIN * share, 1.0)
            self._noise = np.maximum(at_once, self._noise + (noise - self._noise) * share)
