"""The motion's share of a prediction: from the rates and the regimes to the model's travel, turn and noise.

The position in the state is where the fixes see the base, which is `fix_latency` behind the odometry, or
ahead of it. So the latency shows only through measured changes of velocity, never through the filter's own
corrections, and a wrong one cannot pull the estimate off the fixes.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.settings import Settings
from kf_nav.estimation.calibration import WANDER, Rate, Senses, calibrated
from kf_nav.estimation.odometry import CREEP
from kf_nav.estimation.pose import Gauge
from kf_nav.estimation.state import HOUR, Prediction, State
from kf_nav.estimation.switching import regimes_of
from kf_nav.filters.factors import Array
from kf_nav.models.antenna import Trail
from kf_nav.models.inertial import VELOCITY, Inertial
from kf_nav.models.motion import Model, Noise
from kf_nav.models.regimes import REVERSING_SPEED, USUAL_REVERSE

LATENCY, IMU_LAG = ("", "fix_latency"), ("", "imu_lag")  # each behind the speed
# In a turn the base swings sideways by so many metres per radian: by its distance ahead of the axle, and by
# the speed times a lag, which is the gyro's or the tyres'. These are their sigmas, in m and s.
_AXLE, _TURN_LAG = (("", "axle"), 1.0), (("", "turn_lag"), 0.3)
_COASTING_TIME = 60.0  # s, over which an unmeasured velocity fades
_WALKING_PACE = 5.0  # m/s; below it, sideways acceleration no longer limits how fast a vehicle turns
_FASTEST_WANDER = 0.3  # rad²/s; any faster, and the direction is forgotten before a fix can show it
_BRISKEST = 4.0  # m/s²; a faster change of speed is more likely the wheels' than the vehicle's
_STILL = 1e-7  # m²/s, and the like: keeps the covariance definite at rest


class Stride(NamedTuple):
    """A step by the odometry, for each mode."""

    dt: float
    speed: Rate | None
    turn: Rate | None
    travel: Array  # m, in the body frame
    gradient: list[tuple[int, Any]]  # its derivatives by sensor errors
    noise: Noise


class Movement:
    def __init__(self) -> None:
        self.trail = Trail()  # of the speed as it is read, and the calibrated yaw rate
        self.senses = Senses()  # of the last step, as is all below
        self.speed: Gauge | None = None
        self.turn: Gauge | None = None
        self.velocity = 0j  # by the wheels, calibrated
        self.swing = 0.0  # m/rad
        self.densities = (0.0, 0.0, 0.0)  # of the noise on position, yaw and velocity, over all modes
        self._clear_speed: complex = 0j  # follows the speed, but not its noise

    def latency(self, state: State, settings: Settings) -> float:
        index = state.indices.get(LATENCY)
        return settings.fix_latency + (0.0 if index is None else state.bank.mean.item(index))

    def stride(self, state: State, senses: Senses, dt: float, settings: Settings) -> Stride:
        self.senses, regimes = senses, regimes_of(state)
        speed, turn = self._rates(state, dt, settings)
        weights, model = state.bank.weights, state.model
        angle = turn.values * dt if turn else np.zeros(len(weights))
        yaw_rate = float(weights.dot(angle)) / dt
        clear_turn = yaw_rate * dt if turn and yaw_rate**2 > 4 * turn.reading.scatter else 0.0
        before, self.trail = (
            self.trail,
            self.trail.extended(dt, speed.reading.value if speed else 0j, yaw_rate),
        )
        forward = (
            np.hypot(state.motion[:, 2], state.motion[:, 3]) if model.name == "pv" else state.motion[:, 2]
        )
        is_inertial = isinstance(model, Inertial)
        if is_inertial and not senses.speed:
            forward = state.motion[:, VELOCITY.start]
        travel, self.velocity, self.swing = np.zeros(len(weights), complex), 0j, 0.0
        gradient: list[tuple[int, Any]] = []
        if speed:
            travel, gradient = self._travel(state, speed, regimes, before, clear_turn, settings)
            forward = regimes.direction * speed.values.real + forward * (model.name != "pv")
            self.velocity = complex(weights.dot(regimes.direction * speed.values))
        if turn and model.name != "pv":
            axle, lag = (state.error(key, sigma, 100 * HOUR) for key, sigma in (_AXLE, _TURN_LAG))
            swing = state.bank.means[:, axle] + state.bank.means[:, lag] * forward
            travel = travel + 1j * angle * swing
            gradient += [(axle, 1j * clear_turn), (lag, 1j * clear_turn * forward)]
            self.swing = float(weights.dot(swing)) if senses.speed or not is_inertial else 0.0

        noise = self._noise(regimes, speed, turn, forward, is_inertial, dt, settings)
        self.densities = tuple(
            weights.dot(each**2) / dt for each in (noise.position, noise.yaw, noise.forward)
        )
        return Stride(dt, speed, turn, travel, gradient, noise)

    def predict(
        self, state: State, model: Model, stride: Stride, settings: Settings
    ) -> tuple[Prediction, Array]:
        """A planar model's step, with the motion filled in, and the motion's noise."""
        dt, _, turn, travel, gradient, noise = stride
        angle = turn.values * dt if turn else np.zeros(len(travel))
        moved = model.move(state.motion, travel, angle, noise, dt, settings.propagation != "discrete")
        step, size = state.begin(dt), model.size
        step.means[:, :size], step.jacobians[:, :size, :size] = moved.states, moved.jacobian
        for index, slope in gradient:
            step.jacobians[:, :2, index] = (moved.by_travel * slope)[:, None].view(float)
        for index, slope in turn.gradient if turn else ():
            step.jacobians[:, :size, index] = moved.by_turn * (slope * dt)[:, None]
        return step, moved.noise

    def _rates(self, state: State, dt: float, settings: Settings) -> tuple[Rate | None, Rate | None]:
        """Those that move the vehicle, so none at rest."""
        speed_reading, turn_reading, _, _, is_at_rest = self.senses
        self.speed, self.turn = (each and Gauge(each, 0.0, 0.0) for each in (speed_reading, turn_reading))
        speed = turn = None
        if is_at_rest:
            self._clear_speed = 0j
        elif speed_reading:
            speed = calibrated(state, speed_reading, 0.0, dt, settings)
            self.speed = Gauge(speed_reading, float(state.bank.weights.dot(speed.gains)), 0.0)
        if turn_reading and not is_at_rest:
            wander = state.error(WANDER, 1e-6)
            turn = calibrated(
                state, turn_reading, speed_reading.value.real if speed_reading else 0.0, dt, settings
            )
            turn.gradient.append((wander, np.full(len(turn.values), -1.0)))
            turn = turn._replace(values=turn.values - state.bank.means[:, wander])
            gain, value = (float(state.bank.weights.dot(each)) for each in (turn.gains, turn.values))
            self.turn = Gauge(turn_reading, gain, value - gain * turn_reading.value.real)
        return speed, turn

    def _travel(
        self, state: State, speed: Rate, regimes: Any, before: Trail, clear_turn: float, settings: Settings
    ) -> tuple[Array, list[tuple[int, Any]]]:
        """How far the fixes should see the base go by the wheels, and its derivatives by sensor errors."""
        dt, velocity, yaw_rate = self.trail.steps[0]
        is_shifted = not isinstance(state.model, Inertial)
        latency, half_turn = self.latency(state, settings) * is_shifted, cmath.rect(1.0, yaw_rate * dt / 2)
        way: Any = (
            velocity * dt + self.trail.back(latency)[0] * half_turn - before.back(latency)[0] / half_turn
        )
        gains, gradient = regimes.direction * speed.gains, []

        # A derivative that followed the speed's noise would make that noise look like latency.
        change = velocity - self._clear_speed
        change *= abs(change) ** 2 > 4 * speed.reading.scatter
        self._clear_speed += change
        if is_shifted and (index := state.indices.get(LATENCY)) is not None:
            # Nor may wheels that break loose teach it.
            is_real = (abs(change) < _BRISKEST * dt + CREEP) * (1 - regimes.slips)
            by_latency = (-change - 1j * clear_turn * velocity) * is_real
            way = way + by_latency * (state.bank.means[:, index] + (settings.fix_latency - latency))
            gradient.append((index, gains * by_latency))
        if state.model.shows_scale and speed.gradient[0][1].item(0):
            gradient.append((speed.gradient[0][0], -gains * way * regimes.learns_scale))
        return gains * way, gradient

    def _noise(
        self,
        regimes: Any,
        speed: Rate | None,
        turn: Rate | None,
        forward: Array,
        is_inertial: bool,
        dt: float,
        settings: Settings,
    ) -> Noise:
        reading, has_turn, has_heading, _, is_at_rest = self.senses
        pushed, pushed_time = regimes.forward, regimes.forward_time
        aside, aside_time = regimes.sideways, regimes.sideways_time
        if has_heading or not reading or reading.is_zero:
            aside = np.where(regimes.slips, pushed, aside)
            aside_time = np.where(regimes.slips, pushed_time, aside_time)
        if not (reading or is_inertial):
            pushed = np.sqrt(settings.acceleration_psd * regimes.acceleration)
            pushed_time = np.full(len(pushed), _COASTING_TIME)
        position = settings.position_drift**2 * np.abs(forward) + _STILL
        yaw = regimes.yaw**2
        if turn:
            yaw = yaw + (settings.yaw_drift**2 + turn.variance * dt)
        elif not has_turn:
            steering = settings.acceleration_psd * regimes.steering / (forward**2 + _WALKING_PACE**2)
            yaw = yaw + np.minimum(steering, _FASTEST_WANDER) * (0.1 if is_at_rest else 1.0)
        if is_at_rest:
            position = position + abs(reading.value if reading else 0.0) ** 2 / 2  # It may be creeping.
            pushed, aside = (np.where(regimes.slips, each, 0.002) for each in (pushed, aside))
            yaw = yaw * (regimes.slips if has_turn else 1.0)
        travel = cmath.rect(math.sqrt(speed.variance) * dt, cmath.phase(speed.reading.value)) if speed else 0j
        root = math.sqrt(dt)
        kept = np.exp(-dt / pushed_time), np.exp(-dt / aside_time)
        return Noise(
            np.sqrt(position * dt), travel, np.sqrt(yaw * dt + 1e-14), pushed * root, aside * root, *kept
        )


def discount_reversing(state: State, speed: float, dt: float) -> None:
    """Vehicles seldom reverse far. Without this, a stop in an outage would leave both directions open."""
    is_reversing = regimes_of(state).direction < 0
    if is_reversing.any():
        state.weigh(is_reversing * (-speed * dt / USUAL_REVERSE * max(1.0, speed / REVERSING_SPEED)))
