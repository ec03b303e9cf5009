"""From the speed, the yaw rate and the regimes to a step's travel, turn and process noise.

The position state lags by the fix latency, and the odometry is delayed to match. So the latency shows only
through measured changes of velocity, never through the filter's own corrections, and a wrong one cannot pull
the estimate off the fixes.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.settings import Settings
from kf_nav.estimation import antenna
from kf_nav.estimation.calibration import CLEAR, Rate, calibrated
from kf_nav.estimation.imm import motion_regimes
from kf_nav.estimation.output import RateGain
from kf_nav.estimation.readings import CREEP, GYRO, Inputs
from kf_nav.estimation.state import HOUR, Block, Gradient, Prediction, State
from kf_nav.filters.factors import Array
from kf_nav.models.delay import MotionHistory
from kf_nav.models.inertial import VELOCITY, Inertial
from kf_nav.models.motion import FORWARD_SLIP, POSITION, SLIP, Model, Noise, pair
from kf_nav.models.pv import PositionVelocity

LATENCY = "", "fix_latency"  # s behind the speed
LATENCY_TIME = 10 * HOUR  # It is a property of the drivers.
TURN_BIAS = Block(("", "yaw_rate_wander"), 1e-6)  # a passing bias of the yaw rate, whose size the regime sets
# In a turn the base slides sideways by so many metres per radian: by its distance ahead of the axle, and by
# the speed times a lag, which is the gyro's or the tyres'.
AXLE = Block(("", "axle"), 1.0, 100 * HOUR)  # m
_TURN_LAG = Block(("", "turn_lag"), 0.3, 100 * HOUR)  # s
_COASTING_TIME = 60.0  # s, over which an unmeasured velocity fades
_WALKING_PACE = 5.0  # m/s; below it, sideways acceleration no longer limits how fast a vehicle turns
_FASTEST_STEERING = 0.3  # rad²/s; any faster, and the direction is forgotten before a fix can show it
_BLIND_STEERING = 0.03  # rad²/s, where not even the speed is measured
_PARKED_STEERING = 0.1  # of that noise: without a yaw rate, a vehicle that stands may yet turn on the spot
_PARKED_SLIP = 0.002  # m/s/√s, as it rocks on its tyres
_PARKED_SHARE = 0.01  # of the noise at rest
_BRISKEST = 4.0  # m/s²; a faster change of speed is more likely the wheels' than the vehicle's
# These keep the covariance definite at rest.
_LEAST_POSITION_NOISE = 1e-7  # m²/s
_LEAST_YAW_NOISE = 1e-14  # rad²


class OdometryStep(NamedTuple):
    """For each mode."""

    dt: float
    speed: Rate | None
    turn: Rate | None
    angle: Array  # rad
    travel: Array  # m, in the body frame
    gradient: Gradient  # of the travel
    noise: Noise


class Kinematics:
    """The attributes are those of the last step."""

    def __init__(self) -> None:
        self.history = MotionHistory()  # of the speed as it is read, and the calibrated yaw rate
        self.speed: RateGain | None = None
        self.turn: RateGain | None = None
        self.velocity = 0j  # by the wheels, calibrated
        self.pivot_arm = 0j  # m, from the point that the vehicle turns about to the position state
        self.densities = (0.0, 0.0, 0.0)  # of the noise on position, yaw and velocity, over all modes
        self._clear_speed: complex = 0j  # follows the speed, but not its noise

    @property
    def yaw_rate(self) -> float:
        _, _, yaw_rate = self.history.steps[0]
        return yaw_rate

    def blocks(self, state: State, inputs: Inputs) -> list[Block]:
        if not inputs.turn or inputs.is_at_rest:
            return []
        return [TURN_BIAS] if isinstance(state.model, PositionVelocity) else [TURN_BIAS, AXLE, _TURN_LAG]

    def step(self, state: State, inputs: Inputs, dt: float, settings: Settings) -> OdometryStep:
        speed, turn = self._rates(state, inputs, dt)
        regimes = motion_regimes(state)
        was_clear = abs(self._clear_speed)
        weights = state.bank.weights
        is_pv = isinstance(state.model, PositionVelocity)
        is_inertial = isinstance(state.model, Inertial)
        angle = turn.values * dt if turn else np.zeros(len(weights))
        yaw_rate = float(weights.dot(angle)) / dt
        before = self.history
        clear_turn = yaw_rate * dt if turn and yaw_rate**2 > CLEAR * turn.reading.scatter else 0.0
        self.history = before.extended(dt, speed.reading.value if speed else 0j, yaw_rate)
        index = VELOCITY.start if is_inertial and not inputs.speed else FORWARD_SLIP
        forward = np.abs(pair(state.motion, SLIP)) if is_pv else state.motion[:, index]
        travel = np.zeros(len(weights), complex)
        self.velocity = self.pivot_arm = 0j
        gradient: Gradient = []
        if speed:
            travel, gradient = self._travel(state, speed, regimes, before, clear_turn, settings)
            by_wheels = regimes.direction * speed.values.real
            forward = by_wheels if is_pv else by_wheels + forward
            self.velocity = complex(weights.dot(regimes.direction * speed.values))
        if turn and not is_pv:
            arms = state.means(AXLE.key) + state.means(_TURN_LAG.key) * forward + 0j
            gradient += [(AXLE.key, 1j * clear_turn), (_TURN_LAG.key, 1j * clear_turn * forward)]
            if antenna.is_learnt(state):
                arms += antenna.offsets(state)
                gradient += [(antenna.FORWARD.key, 1j * clear_turn), (antenna.LEFT.key, 0j - clear_turn)]
            travel = travel + 1j * angle * arms
            if inputs.speed or not is_inertial:
                self.pivot_arm = complex(weights.dot(arms))
        noise = _noise(state, inputs, speed, turn, forward, dt, settings)
        sigmas = noise.position, noise.yaw, noise.forward
        self.densities = tuple(weights.dot(each**2) / dt for each in sigmas)
        if isinstance(state.model, PositionVelocity) and LATENCY in state.blocks:
            # The latency's slope has the direction as a factor, and so vanishes while that is unknown.
            change = abs(abs(self._clear_speed) ** 2 - was_clear**2)
            variance = state.bank.variance(state.indices[LATENCY]) * change * state.model.spread
            noise = noise._replace(position=np.sqrt(noise.position**2 + variance))
        return OdometryStep(dt, speed, turn, angle, travel, gradient, noise)

    def _rates(self, state: State, inputs: Inputs, dt: float) -> tuple[Rate | None, Rate | None]:
        """Those that move the vehicle, so none at rest."""
        self.speed, self.turn = (each and RateGain(each, 0.0, 0.0) for each in (inputs.speed, inputs.turn))
        speed = turn = None
        if inputs.is_at_rest:
            self._clear_speed = 0j
            return None, None
        if inputs.speed:
            speed = calibrated(state, inputs.speed, 0.0, dt)
            self.speed = RateGain(inputs.speed, float(state.bank.weights.dot(speed.gains)), 0.0)
        if inputs.turn:
            turn = calibrated(state, inputs.turn, inputs.speed.value.real if inputs.speed else 0.0, dt)
            turn.gradient.append((TURN_BIAS.key, np.full(len(turn.values), -1.0)))
            turn = turn._replace(values=turn.values - state.means(TURN_BIAS.key))
            gain, value = (float(state.bank.weights.dot(each)) for each in (turn.gains, turn.values))
            self.turn = RateGain(inputs.turn, gain, value - gain * inputs.turn.value.real)
        return speed, turn

    def _travel(
        self, state: State, speed: Rate, regimes: Any, before: MotionHistory, turn: float, settings: Settings
    ) -> tuple[Array, Gradient]:
        """How far the fixes should see the base go by the wheels, and its derivatives by sensor errors."""
        dt, velocity, yaw_rate = self.history.steps[0]
        is_delayed = not isinstance(state.model, Inertial)
        latency = fix_latency(state, settings) if is_delayed else 0.0
        half_turn = cmath.rect(1.0, yaw_rate * dt / 2)
        behind, _, _ = self.history.back(latency)
        was_behind, _, _ = before.back(latency)
        way: Any = velocity * dt + behind * half_turn - was_behind / half_turn
        gains = regimes.direction * speed.gains
        gradient = []

        # A derivative that followed the speed's noise would make that noise look like latency.
        change = velocity - self._clear_speed
        is_clear = abs(change) ** 2 > CLEAR * speed.reading.scatter
        change = change if is_clear else 0j
        self._clear_speed += change
        if is_delayed and LATENCY in state.blocks:
            is_possible = abs(change) < _BRISKEST * dt + CREEP
            is_real = 1 - regimes.slips if is_possible else np.zeros(len(gains))  # Nor may wheelspin.
            by_latency = (-change - 1j * turn * velocity) * is_real
            way = way + by_latency * (state.means(LATENCY) + (settings.fix_latency - latency))
            gradient.append((LATENCY, gains * by_latency))
        scale_key, by_scale = speed.gradient[0]
        if state.model.shows_scale and by_scale.item(0):
            gradient.append((scale_key, -gains * way * regimes.learns_scale))
        return gains * way, gradient


def fix_latency(state: State, settings: Settings) -> float:
    return settings.fix_latency + state.mean(LATENCY)


def planar_prediction(
    state: State, model: Model, odometry: OdometryStep, is_arc: bool
) -> tuple[Prediction, Array]:
    """The step with the motion filled in, and the motion's noise."""
    dt, _, turn, angle, travel, gradient, noise = odometry
    moved = model.move(state.motion, travel, angle, noise, dt, is_arc)
    step = state.begin(dt)
    size = model.size
    step.means[:, :size] = moved.states
    step.jacobians[:, :size, :size] = moved.jacobian
    for key, slope in gradient:
        step.jacobians[:, POSITION, state.indices[key]] = (moved.by_travel * slope)[:, None].view(float)
    for key, slope in turn.gradient if turn else ():
        step.jacobians[:, :size, state.indices[key]] = moved.by_turn * (slope * dt)[:, None]
    return step, moved.noise


def _noise(
    state: State,
    inputs: Inputs,
    speed: Rate | None,
    turn: Rate | None,
    forward: Array,
    dt: float,
    settings: Settings,
) -> Noise:
    regimes = motion_regimes(state)
    along, along_time = regimes.forward, regimes.forward_time
    aside, aside_time = regimes.sideways, regimes.sideways_time
    if inputs.has_heading or not inputs.speed or inputs.speed.is_zero:
        aside = np.where(regimes.slips, along, aside)
        aside_time = np.where(regimes.slips, along_time, aside_time)
    if not (inputs.speed or isinstance(state.model, Inertial)):
        along = np.sqrt(settings.acceleration_psd * regimes.acceleration)
        along_time = np.full(len(along), _COASTING_TIME)
    position = settings.position_drift**2 * np.abs(forward) + _LEAST_POSITION_NOISE
    yaw = regimes.yaw**2
    if speed and speed.reading.errors.drift_per_speed:
        position = position + (speed.reading.errors.drift_per_speed * forward) ** 2
    if turn:
        yaw = yaw + (settings.yaw_drift**2 + turn.variance * dt)
    elif not inputs.turn:
        steering = settings.acceleration_psd * regimes.steering / (forward**2 + _WALKING_PACE**2)
        if not inputs.speed:  # Else a steady heading would pass for proof that the speed is steady too.
            steering = np.full(len(forward), _BLIND_STEERING)
        yaw = yaw + np.minimum(steering, _FASTEST_STEERING) * (_PARKED_STEERING if inputs.is_at_rest else 1.0)
    if inputs.is_at_rest:
        position = position + abs(inputs.speed.value if inputs.speed else 0.0) ** 2 / 2  # It may be creeping.
        along, aside = (np.where(regimes.slips, each, _PARKED_SLIP) for each in (along, aside))
        if inputs.turn:
            yaw = yaw * (0.0 if inputs.turn.quantity == GYRO else regimes.slips)
    if inputs.is_parked:  # Else a night in a dock would widen the covariance to metres.
        position = position * _PARKED_SHARE**2
        along = along * _PARKED_SHARE
        aside = aside * _PARKED_SHARE
    travel = cmath.rect(math.sqrt(speed.variance) * dt, cmath.phase(speed.reading.value)) if speed else 0j
    root = math.sqrt(dt)
    along_kept = np.exp(-dt / along_time)
    aside_kept = np.exp(-dt / aside_time)
    yaw = np.sqrt(yaw * dt + _LEAST_YAW_NOISE)
    return Noise(np.sqrt(position * dt), travel, yaw, along * root, aside * root, along_kept, aside_kept)
