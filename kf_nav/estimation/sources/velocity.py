"""A receiver's velocity over ground: z = the antenna's velocity, at the fixes' latency, + white noise."""

import cmath
import math

from kf_nav.core.measurements import Velocity
from kf_nav.estimation.sources.source import NOW, Source, View
from kf_nav.estimation.state import Observation


class VelocitySource(Source):
    def add(self, velocity: Velocity, view: View) -> int:
        self._velocity = velocity
        return NOW

    def observe(self, view: View) -> Observation:
        _, _, east, north, variance, lever = self._velocity
        predicted, jacobian, timing_variance = view.motion.velocity_of(view.state, lever)
        sigma = math.sqrt((variance or self.context.settings.velocity_sigma**2) + timing_variance)
        measured = complex(east, north) * cmath.rect(1.0, view.east_angle)
        return Observation(measured - predicted, jacobian, sigma)
