"""A compass or a dual antenna: z = θ + b + white noise. Each of the two errors has half of the variance."""

import math

import numpy as np

from kf_nav.core.measurements import SECOND, Heading
from kf_nav.estimation.readings import HEADING
from kf_nav.estimation.sources.source import NEVER, NOW, Source, View
from kf_nav.estimation.state import Block, Observation

_BIAS_TIME = 30.0  # s, as for multipath or a passing magnetic field
_SHORTEST_PERIOD = 190_000_000  # ns; the errors last, so a faster rate adds nothing
_LIFE = 1.5 * SECOND  # for which a heading counts as present: more than the period of the slowest


class HeadingSource(Source):
    _stamp, _yaw, _sigma = NEVER, 0.0, 1.0

    def add(self, heading: Heading, view: View) -> int | None:
        if heading.stamp - self._stamp < _SHORTEST_PERIOD:
            return None
        self._stamp, self._yaw = heading.stamp, heading.yaw + (0.0 if heading.is_in_map else view.east_angle)
        self._sigma = math.sqrt((heading.variance or self.context.settings.heading_sigma**2) / 2)
        return NOW

    def prepare(self, view: View) -> list[Block]:
        return [Block((self.name, "heading_bias"), self._sigma, _BIAS_TIME)]

    def heading(self, stamp: int) -> float | None:
        return self._yaw if stamp - self._stamp < _LIFE else None

    def observe(self, view: View) -> Observation | None:
        """Directions are compared, not angles, so the heading may be wholly unknown."""
        if (self.name, HEADING) in view.faults:
            self.health = self.health.ignoring("contradicts the fixes")
            return None
        state, bias = view.state, (self.name, "heading_bias")
        measured, heading = np.exp(1j * (self._yaw - state.means(bias))), state.model.heading(state.motion)
        jacobians = state.row(heading.slopes, [(bias, 1j * measured)])
        return Observation(measured - heading.value, jacobians, self._sigma)

    def review(self, nis: float, is_outlier: bool) -> None:
        super().review(2 * nis, is_outlier)  # A direction has two values, but one degree of freedom.
