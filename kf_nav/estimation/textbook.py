"""The published position-velocity EKF, exactly: four states, white noise, one step for each measurement.

It is here for comparison and teaching. At odometry rates its speed update makes it worse than the raw fixes.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Odometer, Placement, Velocity
from kf_nav.core.memory import Memory
from kf_nav.core.results import Estimate, FixRecord, Mode
from kf_nav.core.snapshot import Shared
from kf_nav.estimation.engine import Engine, EngineStatus, Health, mode_at
from kf_nav.estimation.motion.transitions import ANY_SPEED
from kf_nav.estimation.output import Output, OutputInputs
from kf_nav.estimation.smoothing import Epoch, smoothed_steps
from kf_nav.estimation.sources.fixes import stated_covariance
from kf_nav.estimation.state import Log
from kf_nav.filters.belief import Belief, NotApplicable
from kf_nav.filters.factors import identity
from kf_nav.filters.forms import FORMS, SquareRootQR
from kf_nav.filters.smoother import Step
from kf_nav.filters.steady_state import SteadyState
from kf_nav.models.constant_velocity import ConstantVelocity, propagate, speed
from kf_nav.models.motion import POSITION, SLIP, covariance_factor

_POSITION = identity(4)[POSITION]
_VELOCITY = identity(4)[SLIP]  # All of the velocity is slip.
Shared.register(Belief)  # type: ignore[type-abstract]


class Textbook(Engine):
    _belief: Belief  # from the first fix on, which is when `stamp` is set

    def __init__(self, context: Context, memory: Memory | None = None) -> None:
        super().__init__(context, memory)
        self._east_angle = -context.settings.datum_yaw  # from the map's x axis, at the latest fix
        self._last_fix = 0
        self._log = Log()
        self._health: dict[str, Health] = defaultdict(Health)

    def status(self) -> EngineStatus:
        return EngineStatus("pv", dict(self._health))

    def absorb(self, measurements: Sequence[Any]) -> None:
        for measurement in measurements:
            self._absorb(measurement)

    def _absorb(self, measurement: Any) -> None:
        if isinstance(measurement, Fix):
            self._east_angle = measurement.east_angle
        elif isinstance(measurement, Velocity):
            turned = complex(measurement.east, measurement.north) * cmath.rect(1.0, self._east_angle)
            measurement = measurement._replace(east=turned.real, north=turned.imag)
        if isinstance(measurement, Placement) or (isinstance(measurement, Fix) and self.stamp is None):
            self._start(measurement)
        elif not isinstance(measurement, (Fix, Odometer, Velocity)):
            name = measurement.source
            self._health[name] = self._health[name].ignoring("not in the textbook model")
        elif self.stamp is not None:
            try:
                self._step(measurement)
            except NotApplicable as error:
                self.context.say("steady_state", reason=error)
                self._belief = SquareRootQR.from_factor(self._belief.mean, self._belief.factor)
                self._step(measurement)

    def _start(self, start: Fix | Placement) -> None:
        settings = self.context.settings
        factor = ANY_SPEED * np.eye(4)
        factor[POSITION, POSITION] = covariance_factor(
            stated_covariance(start, settings) if isinstance(start, Fix) else start.covariance
        )
        form = FORMS.get(settings.filter_form, SteadyState)
        self._belief = form.from_factor(np.array([start.east, start.north, 0, 0]), factor)
        self._log = Log()
        self.stamp = self._last_fix = start.stamp

    def _step(self, measurement: Fix | Odometer | Velocity) -> None:
        settings = self.context.settings
        if isinstance(measurement, Odometer) and isinstance(self._belief, SteadyState):
            raise NotApplicable("steady_state needs a linear measurement, and speed is not one")
        self._predict(measurement.stamp)
        mean = self._belief.mean
        if isinstance(measurement, Fix):
            residual = np.array([measurement.east, measurement.north]) - mean[POSITION]
            jacobian = _POSITION
            noise = covariance_factor(stated_covariance(measurement, settings))
        elif isinstance(measurement, Velocity):
            residual = np.array([measurement.east, measurement.north]) - mean[SLIP]
            jacobian = _VELOCITY
            noise = (measurement.variance or settings.velocity_sigma**2) ** 0.5 * identity(2)
        elif mean[SLIP].any():  # At zero velocity the speed has no Jacobian.
            expected, jacobian = speed(mean)
            residual = np.array(
                [math.hypot(measurement.speed, measurement.sideways) / settings.odometer_scale - expected]
            )
            noise = settings.speed_sigma * identity(1)
        else:
            return
        self._belief, innovation = self._belief.update(residual, jacobian, noise)
        name = measurement.source
        self._health[name] = self._health[name].rated(innovation.nis / len(residual))
        if isinstance(measurement, Fix):
            self._last_fix = measurement.stamp
            if self.context.record:
                sigma = np.sqrt(innovation.covariance.diagonal())
                record = FixRecord(
                    measurement.stamp,
                    measurement.source,
                    measurement.east,
                    measurement.north,
                    innovation=tuple(residual.tolist()),
                    sigma=tuple(sigma.tolist()),
                    whitened=tuple(innovation.whitened.tolist()),
                    weight=1.0,
                    log_likelihood=innovation.log_likelihood,
                    calibration={},
                )
                self._log = Log(record, self._log)

    def _predict(self, stamp: int) -> None:
        settings = self.context.settings
        before = self._belief
        if self.stamp is not None and stamp > self.stamp:
            density = settings.acceleration_psd**0.5 * _VELOCITY
            dt = (stamp - self.stamp) / SECOND
            mean, transition, noise = propagate(
                before.mean, density, dt, hybrid=settings.propagation == "hybrid"
            )
            self._belief = before.predict(mean, transition, noise)
            if self.context.is_smoothable:
                step = Step(before.mean, before.factor, transition, noise, mean)
                self._log = Log(step, Log(self._epoch(self.stamp), self._log))
            self.stamp = stamp

    def estimate(self, stamp: int) -> Estimate | None:
        if self.stamp is None:
            return None
        output = Output(self._epoch(self.stamp).inputs, self._belief.mean, self._belief.covariance)
        mode = mode_at(stamp, self._last_fix, 1.0)
        return output.at(stamp, None, None, None, mode, math.inf if mode is Mode.TRACKING else -math.inf)

    def fix_records(self) -> list[FixRecord]:
        return self._log.entries(FixRecord)

    def smoothed(self, end: int) -> list[Estimate]:
        if self.stamp is None:
            return []
        self._belief = SquareRootQR.from_factor(self._belief.mean, self._belief.factor)
        self._predict(end)
        estimates, _ = smoothed_steps(
            Log(self._epoch(end), self._log), self._belief.mean, self._belief.factor
        )
        return estimates

    def _epoch(self, stamp: int) -> Epoch:
        inputs = OutputInputs(stamp, ConstantVelocity(), (0.0, 0.0, self.context.settings.acceleration_psd))
        return Epoch(inputs, mode_at(stamp, self._last_fix, 1.0))
