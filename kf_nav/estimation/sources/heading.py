"""A compass or a dual antenna: z = θ + b + white noise. Each of the two errors has half of the variance.

One that departs from a yaw that a gyro carries is disturbed. Its bias then widens to hold the departure.
"""

import math

import numpy as np

from kf_nav.core.measurements import SECOND, Heading
from kf_nav.estimation.readings import HEADING
from kf_nav.estimation.sources.source import LONG_SILENCE, NEVER, NOW, Source, View
from kf_nav.estimation.state import Block, Change, Drop, Key, Observation, Redraw

_BIAS_TIME = 30.0  # s, as for multipath or a passing magnetic field
_SHORTEST_PERIOD = 190_000_000  # ns; the errors last, so a faster rate adds nothing
_LIFE = 1.5 * SECOND  # for which a heading counts as present: more than the period of the slowest
_USUAL_SIGMAS = 3.0  # of the heading and of the estimate; any more of a departure is a disturbance
_LAG = 0.2  # s, by which a heading may be late in a turn
_RECOVERY = 60.0  # s, in which a bias narrows again: a disturbance that has come once will come back
_DOUBTED, _NAMED = (
    2.0,
    3.0,
)  # times the usual departure: it no longer shows sideways slip; it is called faulty
_LEAST_NAMED = 0.1  # rad; any less may be the estimate's own error, after a skid
_PRECISE, _PATIENCE = 0.02, 15 * SECOND  # rad: no compass is this good, and what is outlasts a gyro's glitch


class HeadingSource(Source):
    frame: Key | None = None  # a state that is added to its headings
    _stamp = _used = NEVER
    _departure = _yaw_rate = 0.0  # of the last heading from the estimate; and the estimate's
    _yaw, _stated, _sigma, _agreed = 0.0, 1.0, 0.0, 0  # _sigma is the disturbance's

    def add(self, heading: Heading, view: View) -> int | None:
        self._stamp, self._yaw = heading.stamp, heading.yaw + (0.0 if heading.is_in_map else view.east_angle)
        self._stated = math.sqrt((heading.variance or self.context.settings.heading_sigma**2) / 2)
        is_carried = view.motion.inputs.turn and view.drift_rate is not None
        return None if is_carried or heading.stamp - self._used < _SHORTEST_PERIOD else NOW

    def release(self, stamp: int) -> bool:
        is_due = (
            self._stamp > self._used
            and stamp - self._used >= _SHORTEST_PERIOD
            and stamp - self._stamp < _LIFE
        )
        if is_due:
            self._sigma *= math.exp(-(stamp - self._used) / SECOND / _RECOVERY)
            self._used = stamp
        return is_due

    def prepare(self, view: View) -> list[Change]:
        bias, estimate = (self.name, "heading_bias"), view.predicted(self._stamp)
        before, departure, self.is_lost = max(self._sigma, self._stated), 0.0, False
        self._yaw_rate = estimate.yaw_rate if estimate else 0.0
        is_carried = view.motion.inputs.turn and view.motion.has_yaw(view.state)
        if estimate and is_carried and bias in view.state.blocks:
            yaw = self._yaw + (view.state.mean(self.frame) if self.frame else 0.0)
            usual = _USUAL_SIGMAS * math.sqrt(2 * self._stated**2 + estimate.var_yaw)
            usual += _LAG * abs(estimate.yaw_rate)
            departure = abs(math.remainder(yaw - estimate.yaw, math.tau))
            is_confirmed = view.fix_sigma < math.inf and not view.motion.inputs.is_at_rest
            if departure > usual:
                self._sigma = max(self._sigma, departure)
            if departure < usual or is_confirmed or self._stated > _PRECISE or self.frame:
                self._agreed = self._used
            self.is_lost = self._used - self._agreed > _PATIENCE
        if self.is_lost or not view.motion.has_yaw(view.state):
            self._sigma, self._agreed = 0.0, self._used
        # One departure may be the estimate's own lag at the start of a turn, so it takes two.
        is_far = min(departure, self._departure) > max(_NAMED * _USUAL_SIGMAS * self._stated, _LEAST_NAMED)
        self._departure = departure
        if is_far and self._sigma and not (self.frame or (self.name, HEADING) in view.faults):
            self.context.say("source_faulty", self.name, how=f"by {math.degrees(self._sigma):.0f} degrees")
        sigma = max(self._sigma, self._stated)
        changes: list[Change] = [Block(bias, sigma, _BIAS_TIME)]
        if self.is_lost:
            changes.append(Redraw(bias, sigma))
        elif self._sigma > before:
            changes.append(Redraw(bias, math.sqrt(sigma**2 - before**2), kept=1.0))
        return changes

    def expire(self, stamp: int) -> list[Drop]:
        return [Drop((self.name, "heading_bias"))] if stamp - self._stamp > LONG_SILENCE else []

    @property
    def is_disturbed(self) -> bool:
        return self._sigma > _DOUBTED * _USUAL_SIGMAS * self._stated

    def heading(self, stamp: int) -> float | None:
        return self._yaw if stamp - self._stamp < _LIFE and not self.frame else None

    def observe(self, view: View) -> Observation | None:
        """Directions are compared, not angles, so the heading may be wholly unknown."""
        if (self.name, HEADING) in view.faults:
            self.health = self.health.ignoring("contradicts the fixes")
            return None
        state, bias = view.state, (self.name, "heading_bias")
        angles = self._yaw - state.means(bias) + (state.means(self.frame) if self.frame else 0.0)
        # It is carried to the step's end at the last yaw rate, which is unsure where that has just changed.
        age, mean_rate = (self._used - self._stamp) / SECOND, view.motion.kinematics.history.steps[0][2]
        measured = np.exp(1j * (angles + self._yaw_rate * age))
        sigma = math.hypot(max(self._stated, self._sigma / _DOUBTED), age * (self._yaw_rate - mean_rate) / 2)
        heading, gradient = state.model.heading(state.motion), [(bias, 1j * measured)]
        gradient += [(self.frame, -1j * heading.value)] if self.frame else []  # as the yaw's, so they cancel
        jacobians = state.row(heading.slopes, gradient)
        return Observation(measured - heading.value, jacobians, sigma)

    def review(self, nis: float, is_outlier: bool) -> None:
        super().review(2 * nis, is_outlier)  # A direction has two values, but one degree of freedom.
