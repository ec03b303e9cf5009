"""The vehicle's motion as the estimator and the sources see it, whichever model runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import Lever, Placement
from kf_nav.core.results import Height
from kf_nav.estimation import antenna
from kf_nav.estimation.imm import Conditions, motion_regimes
from kf_nav.estimation.integrity.parity import Antenna
from kf_nav.estimation.integrity.recovery import Answer, Checkpoint
from kf_nav.estimation.latency import Latency
from kf_nav.estimation.motion import transitions
from kf_nav.estimation.motion.kinematics import AXLE, LATENCY, TURN_BIAS, fix_latency, planar_prediction
from kf_nav.estimation.motion.rest import BRIEF_OUTAGE, Rest
from kf_nav.estimation.motion.selection import YAW_LOST, ModelSelection
from kf_nav.estimation.motion.strapdown import IMU_LAG
from kf_nav.estimation.motion.vertical import LEVEL_SIGMA, ImuRates, Vertical
from kf_nav.estimation.output import Output, OutputInputs
from kf_nav.estimation.readings import CREEP, GYRO, Inputs
from kf_nav.estimation.slides import Slides
from kf_nav.estimation.state import Block, Key, Process, State
from kf_nav.filters.factors import Array
from kf_nav.models.inertial import VELOCITY, Inertial
from kf_nav.models.motion import FORWARD_SLIP, POSITION, SLIP, Model, pair
from kf_nav.models.pv import PositionVelocity
from kf_nav.models.regimes import TURN_BIAS_TIME
from kf_nav.models.vehicle import YAW

_ESTABLISHED = 30.0  # m, the most of the net distance that is remembered
_MOSTLY_BACKWARDS = -15.0  # m of it; vehicles seldom reverse further
_TILTING_TIME = 0.2  # s, for which a rate of roll or pitch holds
_STEERABLE = 0.12  # rad of sigma, below which a heading has been found
_UNSTEERABLE = 0.3  # and above which it is lost again
_USUAL_TURN = 0.4  # rad/s
_LEVER_SIGMA = 0.1  # m, of a lever arm that was measured by hand
_LEANING = 0.1  # rad, of a mast on a slope
_TIMING_SIGMA = 0.04  # s, of a latency that has been learnt
_TIGHT_RADIUS = 0.8  # m; no steered vehicle turns so tightly
_TIGHT_ANGLE = 0.5  # rad of such turning on end, which a glitch does not make
_PIVOT_SIGMA = 0.02  # m, by which the base may be off the point that a vehicle spins about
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
        self.facing = 1 + 0j  # in the map, at the start of the step
        self.rest = Rest()
        self.is_steerable = False  # whether the heading is good enough to steer by
        self._driven = 0.0  # s, in this outage
        self._net_distance = 0.0  # m forwards, lately
        self._spun = 0.0  # rad of tight turning on end

    def conditions(
        self, state: State, inputs: Inputs, last: Output, slides: Slides, is_outage: bool, dt: float
    ) -> Conditions:
        """Those of the coming step, which decide what regimes are possible."""
        if inputs.is_parked or not is_outage:
            self._driven = 0.0
        elif not inputs.is_at_rest:
            self._driven += dt
        has_imu = isinstance(state.model, Inertial)
        speed = abs(inputs.speed.value) if inputs.speed else 0.0
        _, last_velocity, _ = self.kinematics.history.steps[0]
        return Conditions(
            is_blind=self.is_blind(state, inputs),
            has_imu=has_imu,
            has_gyro=inputs.turn is not None and inputs.turn.quantity == GYRO,
            may_slip=not inputs.is_visual and (bool(inputs.speed or inputs.turn) or inputs.has_heading),
            may_reverse=bool(inputs.speed) and not inputs.has_sign and last.var_yaw < YAW_LOST**2,
            # Also where the speed falls so fast that it may have passed zero between two steps.
            is_stopping=speed < max(CREEP, (abs(last_velocity) - speed) / 2),
            # A slip that nothing could show would only widen the covariance.
            is_steady=bool(is_outage and inputs.speed and not has_imu)
            and (inputs.is_at_rest or (bool(inputs.turn) and self._driven < BRIEF_OUTAGE)),
            grips=bool(inputs.speed and inputs.turn) and slides.rule_out_slip,
            is_coarse=slides.is_coarse,
            is_misled=slides.is_multipath and not is_outage,
            adapts=self.context.settings.adapt_noise,
        )

    def predict(
        self, state: State, inputs: Inputs, processes: list[Process], last: Output, dt: float
    ) -> State:
        settings = self.context.settings
        kinematics = self.kinematics
        self.inputs = inputs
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

    def with_axle_known(self, state: State, is_trusted: bool, dt: float) -> State:
        """A vehicle spins about its base. Only that tells the antenna's place from the axle's."""
        yaw_rate = self.kinematics.yaw_rate
        is_tight = bool(self.inputs.speed) and abs(self.kinematics.velocity) < _TIGHT_RADIUS * abs(yaw_rate)
        self._spun = self._spun + yaw_rate * dt if is_tight and is_trusted else 0.0
        if abs(self._spun) < _TIGHT_ANGLE or not {AXLE.key, antenna.FORWARD.key} <= state.blocks.keys():
            return state
        _, sigma = state.estimate_of(AXLE)
        return state if sigma < 2 * _PIVOT_SIGMA else state.pinned(AXLE.key, _PIVOT_SIGMA)

    def review_heading(self, output: Output) -> None:
        """A heading that is being found errs by more than its sigma says, so that must first be small.

        Wheels that slip can make any heading fit the fixes.
        """
        var_yaw = output.var_yaw + output.inputs.yaw_doubt**2
        if self.is_steerable:
            self.is_steerable = var_yaw < _UNSTEERABLE**2
        elif self.inputs.has_heading or not (self.inputs.speed and output.inputs.is_slip_likely):
            self.is_steerable = var_yaw < _STEERABLE**2

    def give_heading(self, var_yaw: float) -> None:
        """By a person, or from a stored pose."""
        self.is_steerable = var_yaw < _UNSTEERABLE**2

    def restarted(self, state: State, position: complex) -> State:
        self._net_distance = 0.0
        return transitions.without_motion(state, position, bool(self.inputs.speed))

    def placed(self, state: State, placement: Placement) -> State:
        return transitions.placed(self._planar(state), placement, bool(self.inputs.speed))

    def checkpoint(self, state: State, t: float) -> Checkpoint:
        mean = state.bank.mean
        covariance = state.bank.covariance
        yaw, var_yaw = self.yaw_of(state, None) if self.has_yaw(state) else (0.0, math.inf)
        variances = covariance.diagonal().copy()
        return Checkpoint(
            t, state.position, variances[POSITION].sum() / 2, yaw, var_yaw, state.indices, mean, variances
        )

    def rolled_back(self, state: State, answer: Answer, start: Checkpoint, error: float) -> State:
        """With the pose of the answer. Where that has no position, the old one may be off by `error`."""
        position, variance = answer.position, answer.variance
        if position is None:
            position = state.position
            variance = state.bank.covariance[POSITION, POSITION].trace() + error**2
        if start.var_yaw == math.inf:
            return self.without_heading(state.redrawn(POSITION, error, kept=1.0))
        if answer.yaw is None:
            answer = answer._replace(yaw=start.yaw, var_yaw=start.var_yaw + YAW_LOST**2)
        assert answer.yaw is not None
        speed = self.forward_speed(state)
        covariance = variance, 0.0, variance
        placement = Placement(
            0, "", position.real, position.imag, answer.yaw, covariance, answer.var_yaw, speed, 1 + abs(speed)
        )
        state = self.placed(state, placement)
        return state.redrawn(SLIP, 1 + abs(speed), kept=1.0) if answer.position is None else state

    def position_of(self, state: State, lever: Lever, age: float) -> Point:
        """Where the end of a lever arm was, `age` seconds before the position state."""
        history = self.kinematics.history
        speed = self.kinematics.speed
        model = state.model
        latency = fix_latency(state, self.context.settings)
        heading = model.heading(state.motion)
        slip = model.slip(state.motion)
        place, facing, velocity = history.back(latency + age)
        gains = motion_regimes(state).direction * (speed.gain if speed else 0.0) if age else 0.0
        forward, left, up = lever
        level: Any = complex(forward, left)
        slopes: Array = -age * slip.slopes
        sigma = 0.0
        if isinstance(model, Inertial) and any(lever):
            ago = age - self.strapdown.delay
            _, facing, _ = history.back(ago)
            sigma = model.tilt_error * up
            recent = min(max(ago, -_TILTING_TIME), _TILTING_TIME)
            level, by_tilt = model.level_lever(state.motion, lever, recent)
            slopes += by_tilt * (heading.value * facing)[:, None]
        place_of_state, _, _ = history.back(latency)
        arm = level * facing + gains * (place - place_of_state)
        slopes += heading.slopes * np.reshape(arm, (-1, 1))
        slopes[:, POSITION] += 1, 1j
        position = pair(state.motion, POSITION) + heading.value * arm - slip.value * age
        return Point(position, slopes, heading.value * velocity + slip.value, sigma)

    def velocity_of(self, state: State, lever: Lever) -> tuple[Array, Array, float]:
        """A lever arm's end as the fixes see it: its velocity, the Jacobian, and the timing's variance."""
        history = self.kinematics.history
        speed = self.kinematics.speed
        latency = fix_latency(state, self.context.settings)
        _, facing, wheels = history.back(latency)
        arm = complex(*lever[:2]) + self.kinematics.pivot_arm
        _, _, of_arm = history.back(latency, arm)
        body = np.full(len(state.motion), of_arm - wheels)
        heading = state.model.heading(state.motion)
        slip = state.model.slip(state.motion)
        variance = 0.0
        gradient = []
        if speed and speed.gain:
            scale = speed.reading.errors.scale.key
            driven = motion_regimes(state).direction * np.exp(-state.means(scale)) * wheels
            body = body + driven
            gradient = [(scale, -heading.value * driven * state.model.shows_scale)]
            # The history has a step's mean speed, not that of a moment.
            last_step, _, _ = history.steps[0]
            _, _, earlier = history.back(latency + last_step + _LATENCY_ERROR)
            variance = speed.reading.sample_variance + abs(earlier - wheels) ** 2
        jacobian = state.row(heading.slopes * body[:, None] + slip.slopes * facing, gradient)
        return heading.value * body + slip.value * facing, jacobian, variance

    def has_yaw(self, state: State) -> bool:
        """Whether the heading has been found, and is carried on by a yaw rate."""
        return not isinstance(state.model, PositionVelocity)

    def forward_speed(self, state: State) -> float:
        """Over the last step. Without wheels or a heading, the vehicle is taken to go forwards."""
        mean = state.bank.mean
        wheels = self.kinematics.velocity.real
        has_wheels = self.inputs.speed
        if isinstance(state.model, PositionVelocity):
            return wheels if has_wheels else math.hypot(*mean[SLIP].tolist())
        is_slip = has_wheels or isinstance(state.model, Model)
        return wheels + mean.item(FORWARD_SLIP if is_slip else VELOCITY.start)

    def is_blind(self, state: State, inputs: Inputs) -> bool:
        """Whether only the fixes show a change of speed, or a turn."""
        return not (isinstance(state.model, Inertial) or (inputs.speed and inputs.turn))

    def can_dead_reckon(self, state: State) -> bool:
        """Whether the heading is known, and both a speed and a yaw rate are measured."""
        return bool(self.has_yaw(state) and self.inputs.turn and self.inputs.speed)

    def felt_acceleration(self, state: State) -> float | None:
        """Forward, over the last step, if an accelerometer is in use."""
        return self.strapdown.acceleration if isinstance(state.model, Inertial) else None

    def shaken_share(self, state: State) -> float:
        """Of the recent time, in that regime."""
        return self.constraints.shaken if isinstance(state.model, Inertial) else 0.0

    def yaw_of(self, state: State, frame: Key | None) -> tuple[float, float]:
        """The yaw that has been found, less that of a frame, and its variance."""
        mean = state.bank.mean
        covariance = state.bank.covariance
        yaw, variance = mean.item(YAW), covariance.item(YAW, YAW)
        if frame:
            index = state.indices[frame]
            yaw -= mean.item(index)
            variance += covariance.item(index, index) - 2 * covariance.item(YAW, index)
        return yaw, variance

    def antenna(self, state: State, lever: Lever, own_latency: Key) -> Antenna:
        """For the judge: where and when a position source sees the vehicle, and how well that is known."""
        settings = self.context.settings
        latency, sigma = state.estimate_of(
            state.blocks.get(LATENCY) or Block(LATENCY, settings.fix_latency_sigma)
        )
        own, own_sigma = state.estimate_of(state.blocks.get(own_latency) or Block(own_latency, 0.0))
        arm = self.kinematics.pivot_arm
        _, axle_sigma = state.estimate_of(AXLE)
        _, left_sigma = state.estimate_of(antenna.LEFT) if antenna.is_learnt(state) else (0.0, 0.0)
        forward, left, up = lever
        stated = complex(forward, left)
        return Antenna(
            stated + arm,
            math.hypot(_LEVER_SIGMA, axle_sigma, left_sigma, abs(arm) / 2, _LEANING * up),
            settings.fix_latency + latency + own,
            math.hypot(_TIMING_SIGMA, sigma, own_sigma, (latency + own) / 2),
            reach=max(abs(stated), abs(stated + arm) - axle_sigma),
        )

    def latency(self, state: State) -> Latency:
        """Of the fixes behind the speed, or where there is none, behind the IMU."""
        given = self.context.settings.fix_latency
        if LATENCY in state.blocks:
            return Latency(given, state.indices[LATENCY])
        if isinstance(state.model, Inertial) and self.context.settings.fix_latency_sigma:
            return Latency(given, state.indices.get(IMU_LAG.key), is_by_imu=True)
        return Latency(given)

    @property
    def is_backwards(self) -> bool:
        """Whether it has reversed so far, with no signed speed to say so, that the heading is in doubt."""
        return self._net_distance < _MOSTLY_BACKWARDS

    def output_inputs(self, state: State, stamp: int) -> OutputInputs:
        kinematics = self.kinematics
        regimes = motion_regimes(state)
        bank = state.bank
        speed = kinematics.speed
        if speed:
            speed = speed._replace(gain=math.copysign(speed.gain, bank.weights.dot(regimes.direction)))
        is_yaw_measured = speed and self.inputs.has_heading
        return OutputInputs(
            stamp,
            state.model,
            kinematics.densities,
            speed,
            kinematics.turn,
            kinematics.history,
            kinematics.pivot_arm,
            slip_chance=float(bank.weights.dot(regimes.slips)),
            vertical=self._vertical(state),
            imu_delay=0.0 if is_yaw_measured else max(self.strapdown.delay, 0.0),
            regime=bank.modes.item(bank.weights.argmax()),
        )

    def course_errors(self, state: State) -> tuple[float, float]:
        """Sigmas of the position and the yaw, where only the antenna's direction of travel gives the heading.

        That direction is not the body's in a turn, and at a crawl says little of where the base is.
        """
        if not (isinstance(state.model, PositionVelocity) and state.model.speed):
            return 0.0, 0.0
        arm = math.hypot(*self.lever[:2])
        speed = math.hypot(*state.bank.mean[SLIP].tolist())
        angle = min(_USUAL_TURN * arm / max(speed, 1e-3), 1.0)
        return arm * max(angle, 1 - speed / state.model.speed) / 2, angle

    def _vertical(self, state: State) -> Vertical:
        height = self.height.planar
        imu = self.inputs.imu
        strapdown = self.strapdown
        if not imu:
            return Vertical(height)
        rates = complex(*imu.increment.rate[:2].tolist())
        force = imu.increment.force.item(0)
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
