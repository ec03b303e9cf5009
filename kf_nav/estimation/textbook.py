"""The published position-velocity EKF, exactly: four states, white noise, one step for each measurement.

It is here for comparison and teaching. At odometry rates its speed update makes it worse than the raw fixes.
"""

from collections.abc import Sequence

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Odometer, Placement, Velocity
from kf_nav.core.results import Estimate, FixRecord, Mode
from kf_nav.estimation.engine import Engine, Input, Ledger, View, mode_at
from kf_nav.estimation.fix_intake import stated_covariance
from kf_nav.estimation.motion import ANY_SPEED, Noise
from kf_nav.estimation.pose import Pose
from kf_nav.estimation.pv_motion import PvMotion
from kf_nav.estimation.smoothing import Mark
from kf_nav.estimation.state import MOTION, State, covariance_factor
from kf_nav.filters.belief import NotApplicable
from kf_nav.filters.factors import identity
from kf_nav.filters.forms import FORMS, SquareRootQR
from kf_nav.filters.steady_state import SteadyState
from kf_nav.models import pv

_POSITION, _VELOCITY = identity(MOTION)[:2], identity(MOTION)[2:]


class Textbook(Engine):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._state: State | None = None
        self._last_fix = 0
        self._ledger = Ledger()

    def copy(self) -> "Textbook":
        twin = super().copy()
        twin._state = self._state.copy() if self._state else None
        twin._ledger = self._ledger.copy()
        return twin

    def view(self) -> View:
        return View(self._state, "pv", self._ledger.health)

    def absorb(self, measurements: Sequence[Input]) -> None:
        for measurement in measurements:
            self._absorb(measurement)

    def _absorb(self, measurement: Input) -> None:
        if isinstance(measurement, Placement) or (isinstance(measurement, Fix) and self._state is None):
            self._start(measurement)
        elif not isinstance(measurement, (Fix, Odometer, Velocity)):
            self._ledger.ignore(measurement.source, "not in the textbook model")
        elif self._state:
            try:
                self._step(self._state, measurement)
            except NotApplicable as error:
                self._context.say("steady_state", reason=error)
                self._state.belief = SquareRootQR.from_factor(self._state.mean, self._state.belief.factor)
                self._step(self._state, measurement)

    def _start(self, start: Fix | Placement) -> None:
        settings = self._context.settings
        factor = ANY_SPEED * np.eye(MOTION)
        factor[:2, :2] = covariance_factor(
            stated_covariance(start, settings) if isinstance(start, Fix) else start.covariance
        )
        form = FORMS.get(settings.filter_form, SteadyState)
        self._state = State(
            form.from_factor(np.array([start.east, start.north, 0, 0]), factor), self._context.record
        )
        self.stamp = self._last_fix = start.stamp

    def _step(self, state: State, measurement: Fix | Odometer | Velocity) -> None:
        settings = self._context.settings
        if isinstance(measurement, Odometer) and isinstance(state.belief, SteadyState):
            raise NotApplicable("steady_state needs a linear measurement, and speed is not one")
        self._predict(state, measurement.stamp)
        if isinstance(measurement, Fix):
            residual = np.array([measurement.east, measurement.north]) - state.mean[:2]
            innovation = state.update(
                residual, _POSITION, covariance_factor(stated_covariance(measurement, settings))
            )
            self._last_fix = measurement.stamp
            if self._context.record:
                sigma = np.sqrt(innovation.covariance.diagonal())
                pairs = (tuple(pair.tolist()) for pair in (residual, sigma, innovation.whitened))
                state.note(FixRecord._make((*measurement[:4], *pairs, 1.0, innovation.log_likelihood, {})))
        elif isinstance(measurement, Velocity):
            residual = np.array([measurement.east, measurement.north]) - state.mean[2:]
            sigma = (measurement.variance or settings.velocity_sigma**2) ** 0.5
            innovation = state.update(residual, _VELOCITY, sigma * identity(2))
        elif state.mean[2:].any():  # At zero velocity the speed has no Jacobian.
            speed, jacobian = pv.speed(state.mean)
            residual = np.array([abs(measurement.speed) / settings.odometer_scale - speed])
            innovation = state.update(residual, jacobian, settings.speed_sigma * identity(1))
        else:
            return
        self._ledger.rate(measurement.source, innovation.nis / len(residual))

    def _predict(self, state: State, stamp: int) -> None:
        settings = self._context.settings
        if self.stamp is not None and stamp > self.stamp:
            state.note(self._mark(self.stamp))
            density, dt = settings.acceleration_psd**0.5 * _VELOCITY, (stamp - self.stamp) / SECOND
            state.transform(*pv.propagate(state.mean, density, dt, hybrid=settings.propagation == "hybrid"))
            self.stamp = stamp

    def estimate(self, stamp: int) -> Estimate | None:
        if self._state is None or self.stamp is None:
            return None
        noise = Noise(0.0, 0.0, 0.0, self._context.settings.acceleration_psd)
        pose = Pose(self.stamp, PvMotion(), self._state.mean, self._state.belief.covariance, noise)
        return pose.at(stamp, None, None, self._mode(stamp))

    def finish(self, stamp: int) -> None:
        if self._state:
            self._state.belief = SquareRootQR.from_factor(self._state.mean, self._state.belief.factor)
            self._predict(self._state, stamp)
            self._state.note(self._mark(stamp))

    def _mode(self, stamp: int) -> Mode:
        return mode_at(stamp, self._last_fix, 1.0)

    def _mark(self, stamp: int) -> Mark:
        return Mark(stamp, PvMotion(), [], None, None, self._mode(stamp))
