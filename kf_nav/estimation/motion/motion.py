"""The vehicle's motion as the estimator and the sources see it, whichever model runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import Lever, Placement
from kf_nav.core.results import Height
from kf_nav.estimation.imm import Conditions, motion_regimes
from kf_nav.estimation.motion import transitions
from kf_nav.estimation.motion.kinematics import TURN_BIAS, fix_latency, planar_prediction
from kf_nav.estimation.motion.selection import YAW_LOST, ModelSelection
from kf_nav.estimation.motion.vertical import LEVEL_SIGMA, ImuRates, Vertical
from kf_nav.estimation.output import Output, OutputInputs
from kf_nav.estimation.readings import CREEP, ImuReading, Inputs
from kf_nav.estimation.state import Process, State
from kf_nav.filters.factors import Array
from kf_nav.models.inertial import VELOCITY, Inertial
from kf_nav.models.motion import FORWARD_SLIP, POSITION, SLIP, Model, pair
from kf_nav.models.pv import PositionVelocity
from kf_nav.models.regimes import TURN_BIAS_TIME

_ESTABLISHED, _MOSTLY_BACKWARDS = 30.0, -15.0  # m, net: vehicles seldom reverse further than the second
_TILTING_TIME = 0.2  # s, for which a rate of roll or pitch holds
_BRIEF_OUTAGE = 10.0  # s, as under a tree, within which a slip is too unlikely to allow for
_USUAL_STEP = 0.5  # s
_LATENCY_ERROR = 0.1  # s, by which a velocity may be timed wrongly


class Point(NamedTuple):
    """A point on the body as the fixes see it, in each mode."""

    position: Array
    slopes: Array  # by the motion's states
    velocity: Array
    sigma: float  # m, by which it may sway


class Motion(ModelSelection):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.mileage = 0.0  # m, by the wheels
        self._is_outage, self._resting, self._driven = False, 0.0, 0.0  # s at rest and driven, in an outage
        self._net_distance = 0.0  # m forwards, lately

    def parked(self, inputs: Inputs, is_outage: bool, dt: float) -> Inputs:
        """The inputs of the coming step, which then say whether it is parked."""
        self._is_outage, self._driven = is_outage, (self._driven + dt * (not inputs.is_at_rest)) * is_outage
        # One noisy sample of a gyro ends no night in a dock.
        is_still = is_outage and inputs.speed and inputs.speed.is_zero
        self._resting = (
            min(self._resting + (dt if inputs.is_at_rest else -_BRIEF_OUTAGE * dt), 2 * _BRIEF_OUTAGE)
            if is_still
            else 0.0
        )
        self._resting = max(self._resting, 0.0)
        if self._resting > _BRIEF_OUTAGE:
            self._driven = 0.0
            return inputs._replace(is_parked=True)
        return inputs

    def conditions(self, state: State, inputs: Inputs, last: Output) -> Conditions:
        """Those of the coming step, which decide what regimes are possible."""
        has_imu, speed = isinstance(state.model, Inertial), abs(inputs.speed.value) if inputs.speed else 0.0
        return Conditions(
            is_blind=not (has_imu or (inputs.speed and inputs.turn)),
            has_imu=has_imu,
            may_slip=not inputs.is_visual and (bool(inputs.speed or inputs.turn) or inputs.has_heading),
            may_reverse=bool(inputs.speed) and not inputs.has_sign and last.var_yaw < YAW_LOST**2,
            # Also where the speed falls so fast that it may have passed zero between two steps.
            is_stopping=speed < max(CREEP, (abs(self.kinematics.history.steps[0][1]) - speed) / 2),
            # A slip that nothing could show would only widen the covariance.
            is_steady=bool(self._is_outage and inputs.speed and not has_imu)
            and (inputs.is_at_rest or (bool(inputs.turn) and self._driven < _BRIEF_OUTAGE)),
            adapts=self.context.settings.adapt_noise,
        )

    def predict(
        self, state: State, inputs: Inputs, processes: list[Process], last: Output, dt: float
    ) -> State:
        settings, kinematics, self.inputs = self.context.settings, self.kinematics, inputs
        state = state.changed(kinematics.blocks(state, inputs))
        odometry = kinematics.step(state, inputs, dt, settings)
        if isinstance(state.model, Model):
            step, noise = planar_prediction(state, state.model, odometry, settings.propagation != "discrete")
        else:
            assert inputs.imu
            state, step, noise, linearised = self.strapdown.predict(
                state, kinematics, odometry, inputs.imu, settings
            )
        if TURN_BIAS.key in state.blocks:
            sigma = motion_regimes(state).bias + TURN_BIAS.sigma
            step.fade(state.indices[TURN_BIAS.key], math.exp(-dt / TURN_BIAS_TIME), sigma)
        state = state.predicted(step, noise, processes)
        if isinstance(state.model, Inertial):
            state = self.constraints.correct(state, inputs, odometry, linearised)
        self.height.drive(abs(kinematics.velocity * last.heading + last.slip) * dt)
        self.mileage += abs(kinematics.velocity) * dt
        return self._favouring_forwards(state, last, dt)

    def restarted(self, state: State, position: complex) -> State:
        self._net_distance = 0.0
        return transitions.without_motion(state, position, bool(self.inputs.speed))

    def placed(self, state: State, placement: Placement) -> State:
        return transitions.placed(self._planar(state), placement, bool(self.inputs.speed))

    def position_of(self, state: State, lever: Lever, age: float) -> Point:
        """Where the end of a lever arm was, `age` seconds before the position state."""
        history, speed, model = self.kinematics.history, self.kinematics.speed, state.model
        latency, heading = fix_latency(state, self.context.settings), model.heading(state.motion)
        slip = model.slip(state.motion)
        place, facing, velocity = history.back(latency + age)
        gains = motion_regimes(state).direction * (speed.gain if speed else 0.0) if age else 0.0
        level: Any = complex(*lever[:2])
        slopes: Array = -age * slip.slopes
        sigma = 0.0
        if isinstance(model, Inertial) and any(lever):
            ago = age - self.strapdown.delay
            facing, sigma = history.back(ago)[1], model.tilt_error * lever[2]
            recent = min(max(ago, -_TILTING_TIME), _TILTING_TIME)
            level, by_tilt = model.level_lever(state.motion, lever, recent)
            slopes += by_tilt * (heading.value * facing)[:, None]
        arm = level * facing + gains * (place - history.back(latency)[0])
        slopes += heading.slopes * np.reshape(arm, (-1, 1))
        slopes[:, POSITION] += 1, 1j
        position = pair(state.motion, POSITION) + heading.value * arm - slip.value * age
        return Point(position, slopes, heading.value * velocity + slip.value, sigma)

    def velocity_of(self, state: State, lever: Lever) -> tuple[Array, Array, float]:
        """A lever arm's end as the fixes see it: its velocity, the Jacobian, and the timing's variance."""
        history, speed = self.kinematics.history, self.kinematics.speed
        latency = fix_latency(state, self.context.settings)
        _, facing, wheels = history.back(latency)
        arm = complex(*lever[:2]) + self.kinematics.sideslip
        body = np.full(len(state.motion), history.back(latency, arm)[2] - wheels)
        heading, slip, variance = state.model.heading(state.motion), state.model.slip(state.motion), 0.0
        gradient = []
        if speed and speed.gain:
            scale = speed.reading.errors.scale.key
            driven = motion_regimes(state).direction * np.exp(-state.means(scale)) * wheels
            body, gradient = body + driven, [(scale, -heading.value * driven * state.model.shows_scale)]
            # The history has a step's mean speed, not that of a moment.
            change = history.back(latency + history.steps[0][0] + _LATENCY_ERROR)[2] - wheels
            variance = speed.reading.sample_variance + abs(change) ** 2
        jacobian = state.row(heading.slopes * body[:, None] + slip.slopes * facing, gradient)
        return heading.value * body + slip.value * facing, jacobian, variance

    def has_yaw(self, state: State) -> bool:
        """Whether the heading has been found, and is carried on by a yaw rate."""
        return not isinstance(state.model, PositionVelocity)

    def forward_speed(self, state: State) -> float:
        """Over the last step. Without wheels or a heading, the vehicle is taken to go forwards."""
        mean, wheels, has_wheels = state.bank.mean, self.kinematics.velocity.real, self.inputs.speed
        if isinstance(state.model, PositionVelocity):
            return wheels if has_wheels else math.hypot(*mean[SLIP].tolist())
        is_slip = has_wheels or isinstance(state.model, Model)
        return wheels + mean.item(FORWARD_SLIP if is_slip else VELOCITY.start)

    def drift_rate(self, state: State) -> float | None:
        """In m²/s, if the heading is known and both speed and turn are measured, so that steps may be few."""
        if not (self.has_yaw(state) and self.inputs.turn and self.inputs.speed):
            return None
        creep = self.context.settings.position_drift**2 * abs(self.kinematics.velocity)
        return creep + self.kinematics.densities[2] * _USUAL_STEP**2 / 3

    def felt_acceleration(self, state: State) -> float | None:
        """Forward, over the last step, if an accelerometer is in use."""
        return self.strapdown.acceleration if isinstance(state.model, Inertial) else None

    def shaken_share(self, state: State) -> float:
        """Of the recent time, in that regime."""
        return self.constraints.shaken if isinstance(state.model, Inertial) else 0.0

    def seems_still(self, state: State, imu: ImuReading | None) -> bool:
        return imu is not None and self.constraints.seems_still(state, self.strapdown.acceleration, imu)

    @property
    def is_backwards(self) -> bool:
        """Whether it has reversed so far, with no signed speed to say so, that the heading is in doubt."""
        return self._net_distance < _MOSTLY_BACKWARDS

    def output_inputs(self, state: State, stamp: int) -> OutputInputs:
        kinematics, regimes, bank = self.kinematics, motion_regimes(state), state.bank
        speed = kinematics.speed
        return OutputInputs(
            stamp,
            state.model,
            kinematics.densities,
            speed and speed._replace(gain=speed.gain * float(bank.weights.dot(regimes.direction))),
            kinematics.turn,
            kinematics.history,
            kinematics.sideslip,
            float(bank.weights.dot(regimes.slips)),
            self._vertical(state),
            0.0 if speed and self.inputs.has_heading else max(self.strapdown.delay, 0.0),  # It holds the yaw.
            bank.modes.item(bank.weights.argmax()),
        )

    def _vertical(self, state: State) -> Vertical:
        height, imu, strapdown = self.height.planar, self.inputs.imu, self.strapdown
        if not imu:
            return Vertical(height)
        rates, force = complex(*imu.increment.rate[:2].tolist()), imu.increment.force.item(0)
        variance = imu.noise.item(0) + self.context.settings.gyro_sigma**2
        if isinstance(state.model, Inertial):
            calibrated = ImuRates(rates, force, strapdown.tilt_rates, strapdown.acceleration, variance)
            return Vertical(height and Height(0.0, self.height.common), None, calibrated)
        angles = imu.roll, imu.pitch, LEVEL_SIGMA**2, LEVEL_SIGMA**2
        return Vertical(height, angles, ImuRates(rates, force, rates, 0.0, variance))

    def _favouring_forwards(self, state: State, last: Output, dt: float) -> State:
        """Where nothing else tells the front from the back, take it that vehicles mostly drive forwards."""
        forward = (self.kinematics.velocity if self.inputs.speed else last.slip / last.facing).real
        self._net_distance = min(max(self._net_distance + forward * dt, -_ESTABLISHED), _ESTABLISHED)
        if self.inputs.has_sign:
            self._net_distance = 0.0
        elif self.is_backwards and not self.inputs.has_heading:
            self._net_distance = 0.0
            return self.without_heading(state)
        return state
