"""A receiver's velocity over ground: z = the antenna's velocity, at the fixes' latency, + white noise.

Many receivers filter their velocity more than their position, which makes it late by a further τ. Between
two fixes it then misses the way by τ times its own change. τ is fitted to that, apart from the filter, whose
smoothing would pass for a latency. The velocity is carried forward by τ times its acceleration.
"""

import cmath
import math

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Velocity
from kf_nav.estimation.integrity.traces import Sample, Trace
from kf_nav.estimation.sources.source import PromptSource, View, is_silence
from kf_nav.estimation.state import Change, Observation

_BASELINE = 0.5  # s, over which the acceleration is taken
_SPAN = 1.5  # s between the fixes that are compared, at least
_MEMORY = 100  # such spans
_FEWEST = 5
_CLEAR = 4.0  # sigmas of a fitted latency, below which it is taken to be zero
_LONGEST = 2.0  # s; any more is no latency, but a fault


class LatencyFit:
    """Least squares of missed = τ·change, which forgets."""

    def __init__(self) -> None:
        self._sums = np.zeros(4)  # of 1, change², change·missed and missed²

    def add(self, change: complex, missed: complex) -> None:
        terms = 1.0, abs(change) ** 2, (missed * change.conjugate()).real, abs(missed) ** 2
        self._sums = self._sums * (1 - 1 / _MEMORY) + terms

    @property
    def latency(self) -> float:
        count, changes, product, misses = self._sums.tolist()
        if count < _FEWEST or not changes:
            return 0.0
        latency = product / changes
        variance = (misses - latency * product) / count / changes
        return latency if latency**2 > _CLEAR**2 * variance and 0 < latency < _LONGEST else 0.0


class VelocitySource(PromptSource):
    latest: Velocity

    def __init__(self, name: str, context: Context) -> None:
        super().__init__(name, context)
        self._velocities = Trace()
        self._ways = Trace()  # their integral
        self._fix: tuple[float, complex] | None = None  # the time and the place at which the span began
        self._fit = LatencyFit()

    def prepare(self, view: View) -> list[Change]:
        now = self.latest.stamp / SECOND
        measured = complex(self.latest.east, self.latest.north) * cmath.rect(1.0, view.east_angle)
        way = 0j
        if len(self._ways.rows) and not is_silence(round((now - self._ways.end) * SECOND), 1.0):
            way = self._ways.last.value + (measured + self._velocities.last.value) / 2 * (
                now - self._ways.end
            )
        else:
            self._velocities = self._ways = Trace()
        self._velocities = self._velocities.extended(Sample(now, measured, 0.0))
        self._ways = self._ways.extended(Sample(now, way, 0.0))
        self._compare(view.last_fix)
        return []

    def observe(self, view: View) -> Observation:
        now, measured = self._velocities.last[:2]
        acceleration = (measured - self._velocities.at(np.array([now - _BASELINE])).item()) / _BASELINE
        latency = self._fit.latency
        variance = self.latest.variance or self.context.settings.velocity_sigma**2
        predicted, jacobian, timing_variance = view.motion.velocity_of(view.state, self.latest.lever)
        sigma = math.sqrt(variance * (1 + latency / _BASELINE) ** 2 + timing_variance)
        return Observation(measured + latency * acceleration - predicted, jacobian, sigma)

    def _compare(self, fix: tuple[float, complex] | None) -> None:
        before = self._fix
        if fix is None or before is None or before[0] < self._ways.start:
            self._fix = fix
        elif fix[0] - before[0] > _SPAN:
            times = np.array([before[0], fix[0]])
            way, change = (np.diff(each.at(times)).item() for each in (self._ways, self._velocities))
            self._fit.add(change, fix[1] - before[1] - way)
            self._fix = fix
