"""A receiver's velocity over ground: z = the antenna's velocity, at the fixes' latency, + white noise."""

import cmath
import math

from kf_nav.estimation.sources.source import PromptSource, View
from kf_nav.estimation.state import Observation


class VelocitySource(PromptSource):
    def observe(self, view: View) -> Observation:
        _, _, east, north, variance, lever = self.latest
        predicted, jacobian, timing_variance = view.motion.velocity_of(view.state, lever)
        sigma = math.sqrt((variance or self.context.settings.velocity_sigma**2) + timing_variance)
        measured = complex(east, north) * cmath.rect(1.0, view.east_angle)
        return Observation(measured - predicted, jacobian, sigma)
