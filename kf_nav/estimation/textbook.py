"""The published position-velocity EKF, exactly: four states, white noise, one step for each measurement.

It is here for comparison and teaching. At odometry rates its speed update makes it worse than the raw fixes.
"""

import math
from collections.abc import Sequence

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Odometer, Placement, Velocity
from kf_nav.core.results import Estimate, FixRecord
from kf_nav.core.snapshot import Shared
from kf_nav.estimation.engine import Engine, Input, Ledger, View, mode_at
from kf_nav.estimation.fix_intake import covariance_factor, stated_covariance
from kf_nav.estimation.handover import ANY_SPEED
from kf_nav.estimation.pose import Pose, Sight
from kf_nav.estimation.smoothing import Mark, smoothed_steps
from kf_nav.estimation.state import Log
from kf_nav.filters.belief import Belief, NotApplicable
from kf_nav.filters.factors import identity
from kf_nav.filters.forms import FORMS, SquareRootQR
from kf_nav.filters.smoother import Step
from kf_nav.filters.steady_state import SteadyState
from kf_nav.models.constant_velocity import ConstantVelocity, propagate, speed

_POSITION, _VELOCITY = identity(4)[:2], identity(4)[2:]
Shared.register(Belief)


class Textbook(Engine):
    _belief: Belief  # from the first fix on, which is when `stamp` is set

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._last_fix = 0
        self._ledger, self._log = Ledger(), Log()

    def view(self) -> View:
        return View("pv", {}, {}, self._ledger.health)

    def absorb(self, measurements: Sequence[Input]) -> None:
        for measurement in measurements:
            self._absorb(measurement)

    def _absorb(self, measurement: Input) -> None:
        if isinstance(measurement, Fix):
            self._east_angle = measurement.east_angle
        elif isinstance(measurement, Velocity):
            measurement = self._in_map(measurement)
        if isinstance(measurement, Placement) or (isinstance(measurement, Fix) and self.stamp is None):
            self._start(measurement)
        elif not isinstance(measurement, (Fix, Odometer, Velocity)):
            self._ledger.ignore(measurement.source, "not in the textbook model")
        elif self.stamp is not None:
            try:
                self._step(measurement)
            except NotApplicable as error:
                self._context.say("steady_state", reason=error)
                self._belief = SquareRootQR.from_factor(self._belief.mean, self._belief.factor)
                self._step(measurement)

    def _start(self, start: Fix | Placement) -> None:
        settings = self._context.settings
        factor = ANY_SPEED * np.eye(4)
        factor[:2, :2] = covariance_factor(
            stated_covariance(start, settings) if isinstance(start, Fix) else start.covariance
        )
        form = FORMS.get(settings.filter_form, SteadyState)
        self._belief, self._log = form.from_factor(np.array([start.east, start.north, 0, 0]), factor), Log()
        self.stamp = self._last_fix = start.stamp

    def _step(self, measurement: Fix | Odometer | Velocity) -> None:
        settings = self._context.settings
        if isinstance(measurement, Odometer) and isinstance(self._belief, SteadyState):
            raise NotApplicable("steady_state needs a linear measurement, and speed is not one")
        self._predict(measurement.stamp)
        mean = self._belief.mean
        if isinstance(measurement, Fix):
            residual, jacobian = np.array([measurement.east, measurement.north]) - mean[:2], _POSITION
            noise = covariance_factor(stated_covariance(measurement, settings))
        elif isinstance(measurement, Velocity):
            residual, jacobian = np.array([measurement.east, measurement.north]) - mean[2:], _VELOCITY
            noise = (measurement.variance or settings.velocity_sigma**2) ** 0.5 * identity(2)
        elif mean[2:].any():  # At zero velocity the speed has no Jacobian.
            expected, jacobian = speed(mean)
            residual = np.array(
                [math.hypot(measurement.speed, measurement.sideways) / settings.odometer_scale - expected]
            )
            noise = settings.speed_sigma * identity(1)
        else:
            return
        self._belief, innovation = self._belief.update(residual, jacobian, noise)
        self._ledger.rate(measurement.source, innovation.nis / len(residual))
        if isinstance(measurement, Fix):
            self._last_fix = measurement.stamp
            if self._context.record:
                sigma = np.sqrt(innovation.covariance.diagonal())
                pairs = (tuple(pair.tolist()) for pair in (residual, sigma, innovation.whitened))
                record = FixRecord._make((*measurement[:4], *pairs, 1.0, innovation.log_likelihood, {}))
                self._log = Log(record, self._log)

    def _predict(self, stamp: int) -> None:
        settings, before = self._context.settings, self._belief
        if self.stamp is not None and stamp > self.stamp:
            density, dt = settings.acceleration_psd**0.5 * _VELOCITY, (stamp - self.stamp) / SECOND
            mean, transition, noise = propagate(
                before.mean, density, dt, hybrid=settings.propagation == "hybrid"
            )
            self._belief = before.predict(mean, transition, noise)
            if self._context.is_smoothable:
                step = Step(before.mean, before.factor, transition, noise, mean)
                self._log = Log(step, Log(self._mark(self.stamp), self._log))
            self.stamp = stamp

    def estimate(self, stamp: int) -> Estimate | None:
        if self.stamp is None:
            return None
        pose = Pose(self._mark(self.stamp).sight, self._belief.mean, self._belief.covariance)
        return pose.at(stamp, None, None, mode_at(stamp, self._last_fix, 1.0))

    def fix_records(self) -> list[FixRecord]:
        return self._log.entries(FixRecord)

    def smoothed(self, end: int) -> list[Estimate]:
        if self.stamp is None:
            return []
        self._belief = SquareRootQR.from_factor(self._belief.mean, self._belief.factor)
        self._predict(end)
        return smoothed_steps(Log(self._mark(end), self._log), self._belief.mean, self._belief.factor)

    def _mark(self, stamp: int) -> Mark:
        sight = Sight(stamp, ConstantVelocity(), (0.0, 0.0, self._context.settings.acceleration_psd))
        return Mark(sight, mode_at(stamp, self._last_fix, 1.0))
