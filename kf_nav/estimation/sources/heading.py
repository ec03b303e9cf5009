"""A compass or a dual antenna: z = θ + b + white noise. Each of the two errors has half of the variance."""

import math

import numpy as np

from kf_nav.core.measurements import SECOND, Heading
from kf_nav.estimation.integrity.evidence import PATIENCE, Misfit
from kf_nav.estimation.integrity.recorder import Recorder
from kf_nav.estimation.readings import HEADING
from kf_nav.estimation.sources.source import LONG_SILENCE, NEVER, NOW, Source, View
from kf_nav.estimation.state import Block, Change, Drop, Key, Observation
from kf_nav.filters.mixture import Fit

_BIAS_TIME = 30.0  # s, as for multipath or a passing magnetic field
_SHORTEST_PERIOD = 190_000_000  # ns; the errors last, so a faster rate adds nothing
_LIFE = 1.5 * SECOND  # for which a heading counts as present: more than the period of the slowest
_USUAL_SIGMAS = 3.0  # of the heading and of the estimate; any more of a departure is a disturbance
_LAG = 0.07  # s of sigma, by which a heading may be late in a turn
_PRECISE = 0.02  # rad; no compass is this good, and only a better heading can overrule a settled yaw


class HeadingSource(Source):
    quantity = HEADING
    frame: Key | None = None  # a state that is added to its headings
    _stamp = _used = NEVER
    _yaw = 0.0
    _sigma = 1.0  # of each of its two errors
    _yaw_rate = 0.0  # the estimate's

    def add(self, heading: Heading, view: View) -> int | None:
        self._stamp = heading.stamp
        self._yaw = heading.yaw + (0.0 if heading.is_in_map else view.east_angle)
        self._sigma = math.sqrt((heading.variance or self.context.settings.heading_sigma**2) / 2)
        return None if view.is_reckoning_sound or heading.stamp - self._used < _SHORTEST_PERIOD else NOW

    def release(self, stamp: int) -> bool:
        is_new = self._stamp > self._used and stamp - self._stamp < _LIFE
        is_due = is_new and stamp - self._used >= _SHORTEST_PERIOD
        if is_due:
            self._used = stamp
        return is_due

    def prepare(self, view: View) -> list[Change]:
        estimate = view.predicted(self._stamp)
        self._yaw_rate = estimate.yaw_rate if estimate else 0.0
        return [Block((self.name, "heading_bias"), self._sigma, _BIAS_TIME)]

    def expire(self, stamp: int) -> list[Drop]:
        return [Drop((self.name, "heading_bias"))] if stamp - self._stamp > LONG_SILENCE else []

    def heading(self, stamp: int) -> float | None:
        return self._yaw if stamp - self._stamp < _LIFE and not self.frame else None

    def observe(self, view: View) -> Observation:
        """Directions are compared, not angles, so the heading may be wholly unknown."""
        state = view.state
        bias = self.name, "heading_bias"
        angles = self._carried_yaw - state.means(bias) + (state.means(self.frame) if self.frame else 0.0)
        measured = np.exp(1j * angles)
        heading = state.model.heading(state.motion)
        gradient = [(bias, 1j * measured)]
        if self.frame:
            gradient.append((self.frame, -1j * heading.value))  # as the yaw's, so that they cancel
        sigma = math.hypot(self._sigma, self._carrying_error(view))
        return Observation(measured - heading.value, state.row(heading.slopes, gradient), sigma)

    def misfit(self, view: View, observation: Observation, fit: Fit) -> Misfit:
        """Only a yaw that a yaw rate carries can contradict a heading."""
        state = view.state
        if not (view.motion.inputs.turn and view.motion.has_yaw(state)):
            return Misfit(HEADING, self.heard_until(view), 0j, self._sigma, self._sigma**2, False)
        yaw, var_yaw = view.motion.yaw_of(state, self.frame)
        offset = math.remainder(self._carried_yaw - yaw, math.tau)
        variance = var_yaw + self._sigma**2 + self._carrying_error(view) ** 2 + (_LAG * self._yaw_rate) ** 2
        return Misfit(
            HEADING,
            self.heard_until(view),
            offset,
            self._sigma,
            variance,
            is_outlier=offset**2 > _USUAL_SIGMAS**2 * (variance + self._sigma**2),
            is_refuted=view.fix_sigma < math.inf and not view.motion.inputs.is_at_rest,
            patience=PATIENCE if self._sigma < _PRECISE and not self.frame else math.inf,
        )

    def record(self, recorder: Recorder, view: View) -> None:
        sigma = math.hypot(math.sqrt(2) * self._sigma, self._carrying_error(view))
        recorder.add_heading(self.input, self._carried_yaw, sigma, self._used / SECOND)

    def review(self, nis: float, is_outlier: bool) -> None:
        super().review(2 * nis, is_outlier)  # A direction has two values, but one degree of freedom.

    @property
    def _carried_yaw(self) -> float:
        """At the end of the step, by the last yaw rate."""
        return self._yaw + self._yaw_rate * (self._used - self._stamp) / SECOND

    def _carrying_error(self, view: View) -> float:
        """That yaw rate is unsure where it has just changed."""
        change = self._yaw_rate - view.motion.kinematics.yaw_rate
        return (self._used - self._stamp) / SECOND * change / 2
