"""Which motion model runs.

Each drive starts in the pv model, which finds the heading by a linear fit of the odometry to the fixes. The
vehicle model follows, and from it the inertial one.
"""

import math

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import NO_LEVER
from kf_nav.estimation.motion import transitions
from kf_nav.estimation.motion.constraints import Constraints
from kf_nav.estimation.motion.height import HeightFilter
from kf_nav.estimation.motion.kinematics import Kinematics
from kf_nav.estimation.motion.strapdown import Strapdown
from kf_nav.estimation.output import Output
from kf_nav.estimation.readings import Inputs
from kf_nav.estimation.state import Observation, State
from kf_nav.models.inertial import Inertial
from kf_nav.models.motion import POSITION, SLIP, Model, pair
from kf_nav.models.pv import DIRECTION, PositionVelocity, direction_spreads, to_vehicle, unit_length
from kf_nav.models.vehicle import Vehicle

YAW_FOUND = 0.2  # rad of sigma, to take up the vehicle model
YAW_LOST = 0.6  # and to give up its linearisation

# Without a speed, an antenna behind the base keeps a slow course unsure until the vehicle model averages it.
_COURSE_FOUND = 0.4  # rad of sigma, which is then enough
_STEADY_COURSE = 3.0  # s for which it must have been clear, as pulling away sways the antenna
_GRIP_TIME = 20.0  # s without slip, which a boat never has
_STEERABLE = 0.5  # m/s; without a speed sensor, a slower velocity says little about the heading
_FAINT = 0.5  # the length of a direction that is only a guess: the vehicle may turn on the spot, or reverse
_CLEAR_VARIANCES = 4.0  # of a velocity, which its square must exceed to gain a direction
_SCALE_VARIANCE = 1e-4  # of the last speed, when the wheels fall silent
_OPPOSITE = -0.8  # the cosine between two headings that face different ways
_HALF_KNOWN = 1.0  # rad², the variance of a heading that is no mere guess


class ModelSelection:
    """The models' parts, and the way from one to the next. `inputs` are those of the last step."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.inputs = Inputs()
        self.kinematics = Kinematics()
        self.height = HeightFilter()
        self.strapdown = Strapdown()
        self.constraints = Constraints()
        self.lever = NO_LEVER  # of the leading receiver
        self._gripping = 0.0  # s
        self._on_course = 0.0  # s for which the direction of travel has stood for the heading
        self._course: complex | None = None  # the last clear direction of travel

    def select(self, state: State, inputs: Inputs, last: Output, dt: float) -> State:
        """Fit the model to the coming step's inputs."""
        imu = inputs.imu
        before = self.inputs
        wanted = self.context.settings.model
        # Without wheels, the inertial model gains only by grip, which a boat's heading shows to be missing.
        self._gripping = 0.0 if last.inputs.is_slip_likely else self._gripping + dt
        is_adrift = inputs.has_heading and not inputs.speed and self._gripping < _GRIP_TIME
        is_adrift |= inputs.is_parked or inputs.is_long_stop
        if is_adrift or not (imu and before.imu and imu.source == before.imu.source and not imu.is_realigned):
            state = self._planar(state)
        is_settled = bool(before.speed) == bool(inputs.speed)
        if not is_settled:
            state = self._with_wheels(state, bool(inputs.speed), last)
        has_course = isinstance(state.model, PositionVelocity) and state.model.speed
        self._on_course = self._on_course + dt if has_course else 0.0
        wants_vehicle = wanted == "vehicle" or (wanted != "pv" and inputs.turn is not None)
        if isinstance(state.model, PositionVelocity):
            found = _COURSE_FOUND if self._on_course > _STEADY_COURSE and inputs.turn else YAW_FOUND
            if wants_vehicle and last.var_yaw < found**2 and is_settled:
                return state.with_motion(Vehicle(), *to_vehicle(state.motion, state.model, last.heading))
        elif wants_vehicle and last.var_yaw < YAW_LOST**2:
            # Without wheels, an IMU that faces the wrong way would spoil the speed that checks it.
            can_serve = imu and not is_adrift and (before.speed or not imu.looks_misaligned)
            if imu and can_serve and is_settled and isinstance(state.model, Vehicle):
                wheels = self.kinematics.velocity if before.speed else None
                height = self.height.planar
                self.strapdown = Strapdown()
                self.constraints = Constraints()
                self.height.sigma = 0.0
                return transitions.vehicle_to_inertial(state, imu, wheels, self.lever, height)
            return state
        state, speed = self._steered(self._pv(state), bool(inputs.speed) or inputs.has_heading)
        spread = state.bank.weights.dot(direction_spreads(state.motion, state.bank.factors))
        return state._replace(model=PositionVelocity(float(spread), speed))

    def _steered(self, state: State, has_direction: bool) -> tuple[State, float | None]:
        """Where no input gives the direction, a clear velocity stands for it. Returns that speed, if so.

        Any other velocity is noise. The direction then stays what it was, and only its variance grows.
        """
        assert isinstance(state.model, PositionVelocity)
        if has_direction:
            return state, None
        velocity = complex(*state.bank.mean[SLIP].tolist())
        variance = state.bank.covariance[SLIP, SLIP].trace()
        if abs(velocity) ** 2 > (1.0 if state.model.speed else _CLEAR_VARIANCES) * variance:
            self._course = velocity / abs(velocity)
            return state, max(math.sqrt(abs(velocity) ** 2 + variance), _STEERABLE)
        if state.model.speed and self._course:
            state = transitions.without_direction(state, _FAINT * self._course)
        self._course = None
        return state, None

    def expect_heading(self, state: State, yaw: float, present: Output) -> State:
        """Make way for a measured heading. Motion alone may not have shown which end is the front."""
        is_opposite = math.cos(yaw - present.yaw) < _OPPOSITE and present.var_yaw < _HALF_KNOWN
        if is_opposite and not self.inputs.has_sign:
            return self.without_heading(state)
        if isinstance(state.model, PositionVelocity):  # The direction of travel no longer stands for it.
            return state._replace(model=PositionVelocity(state.model.spread))
        return state

    def without_heading(self, state: State) -> State:
        """The base was placed from the antenna by that heading, and would give it back at the next fix."""
        arm = math.hypot(*self.lever[:2])
        return transitions.without_direction(self._pv(state)).redrawn(POSITION, 2 * arm, kept=1.0)

    def normalised(self, state: State) -> State:
        """After an update: the pv model's direction has length one."""
        if not (isinstance(state.model, PositionVelocity) and self.inputs.speed):
            return state
        residuals, slopes, sigmas = unit_length(state.motion, state.bank.factors)
        state, _ = state.updated(Observation(residuals, state.row(slopes), sigmas[:, None, None], math.inf))
        return state

    def _with_wheels(self, state: State, has_wheels: bool, last: Output) -> State:
        """Wheels that start take the velocity over from the slip, and wheels that stop hand it back."""
        if has_wheels:
            return state.redrawn(SLIP, transitions.SLIGHT_SLIP)
        if not isinstance(state.model, Model):
            return state
        velocity = np.full(len(state.motion), self.kinematics.velocity)
        if isinstance(state.model, PositionVelocity):
            velocity *= pair(state.motion, DIRECTION)
        spread = max(1 - abs(last.heading) ** 2, 0.0) / 2
        sigma = abs(self.kinematics.velocity) * math.sqrt(spread + _SCALE_VARIANCE)
        return state.redrawn(SLIP, sigma, velocity[:, None].view(float), kept=1.0)

    def _planar(self, state: State) -> State:
        if not isinstance(state.model, Inertial):
            return state
        self.height.take_over(state)
        return transitions.inertial_to_vehicle(state, state.model, self.lever)

    def _pv(self, state: State) -> State:
        is_pv = isinstance(state.model, PositionVelocity)
        return state if is_pv else transitions.vehicle_to_pv(self._planar(state))
