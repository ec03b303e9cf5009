"""Whether the vehicle is at rest. Nothing else decides that."""

import math

from kf_nav.core.results import Estimate
from kf_nav.estimation.calibration import calibrated
from kf_nav.estimation.readings import CREEP, GYRO, SPEED, WHEEL_YAW_RATE, ImuReading, Inputs, Reading
from kf_nav.estimation.state import Observation, State
from kf_nav.models.inertial import VELOCITY, Inertial

STILL_SPEED = 0.05  # m/s; no estimate of a vehicle that stands is further from zero
_STILL_TURN = 0.02  # rad/s, likewise
_LARGEST_BIAS = 0.1  # rad/s; any more is a turn
_NOISE_VARIANCES = 10.0  # A gyro at rest reads within so many variances of its noise,
_BIAS_VARIANCES = 25.0  # and so many of its bias.
_STIR_SIGMAS = 4.0  # of one sample
_LEAST_STIR = 0.03  # m/s or rad/s
_CREEPING = 0.004  # rad/s, the sigma of the true turning of a vehicle that stands on soft ground
_SUREST = 0.001  # rad/s; rest shows the bias no better, as creep lasts, and motion shifts a bias
_WARMING = 1e-4  # rad/s/√s, by which the bias may wander meanwhile

# Without wheels:
_SLOW = 0.2  # m/s, the fastest estimate that may be a standstill
_SLOW_IF_QUIET = 1.0  # the same, where the IMU shakes far less than it did while driving
_QUIET = 0.3  # of the force's variance while driving
_SPEED_SIGMAS = 3.0
_STILL_PUSH = 0.15  # m/s²
_NOISE_MEMORY = 10.0  # s, longer than a bump and shorter than a drive

BRIEF_OUTAGE = 10.0  # s, as under a tree
_LONG_STOP = 120.0  # s; over hours at rest, wandering fixes would turn the inertial model
_STIRRING = 1.5  # s in which the time at rest fades while only a gyro denies it, as one noisy sample may
_SETTLING = 1.5  # s after the wheels stop, in which the body still sways
_JOLT = 0.3  # m/s², which a vehicle on still wheels feels only if it is handled
_CARRYING = 20.0  # s after a jolt; an IMU cannot feel a steady walk

# For odometry/local:
_LOCAL_SPEED = 1e-3  # m/s or rad/s of the wheels
_LOCAL_TURN = 0.03  # rad/s, above any bias
_LOCAL_SETTLING = 0.5  # s


class Rest:
    def __init__(self) -> None:
        self.is_at_rest = False
        self._seconds = 0.0  # at rest
        self._still_wheels = 0.0  # s
        self._outage = 0.0  # s
        self._handled = math.inf  # s ago
        self._driving_noise = 0.0  # the force's variance at speed
        self._force = 0.0  # forward, as read in the last step

    @property
    def is_carried(self) -> bool:
        """Whether the IMU has lately felt the vehicle move, though its wheels stand."""
        return self._handled < _CARRYING

    def step(
        self,
        state: State,
        readings: list[Reading],
        imu: ImuReading | None,
        acceleration: float,
        is_outage: bool,
        dt: float,
    ) -> State:
        """Decide for the coming step, from the last one's `acceleration`. At rest, gyros read their bias."""
        wheels = [each for each in readings if each.quantity != GYRO]
        has_speed = any(each.quantity == SPEED for each in wheels)
        is_still = all(each.is_zero for each in wheels)
        seems_still = imu is not None and self._feels_still(state, imu, acceleration)
        rested = _with_biases_read(state, readings, dt) if is_still and (has_speed or seems_still) else None
        self.is_at_rest = rested is not None
        self._outage = self._outage + dt if is_outage else 0.0
        if not (has_speed and is_still):
            self._seconds = self._still_wheels = 0.0
            self._handled = math.inf
            return rested or state
        self._still_wheels += dt
        self._handled += dt
        if self._still_wheels > _SETTLING and _is_handled(readings, imu):
            self._handled = 0.0
        if rested:
            self._seconds = min(self._seconds + dt, 3 * _LONG_STOP)
        else:
            self._seconds *= math.exp(-dt / _STIRRING)
        return rested or state

    def described(self, inputs: Inputs) -> Inputs:
        return inputs._replace(
            is_at_rest=self.is_at_rest,
            is_parked=min(self._seconds, self._outage) > BRIEF_OUTAGE,
            is_long_stop=self._seconds > _LONG_STOP,
        )

    def holds_for(self, estimate: Estimate) -> bool:
        """A moment after the step, as for a pose that is to be stored."""
        if self.is_at_rest and abs(estimate.speed) < CREEP:
            return True
        return (
            math.hypot(estimate.speed, estimate.sideways) < STILL_SPEED
            and abs(estimate.yaw_rate) < _STILL_TURN
        )

    def _feels_still(self, state: State, imu: ImuReading, acceleration: float) -> bool:
        """Whether a vehicle without wheels stands: its speed may be zero, and the IMU feels no push."""
        before = self._force
        self._force = imu.increment.force.item(0)
        if not isinstance(state.model, Inertial) or state.model.has_wheels:
            return False
        speed = math.hypot(*state.bank.mean[VELOCITY].tolist())
        noise = imu.noise[3:].sum()
        if speed > _SLOW_IF_QUIET:
            self._driving_noise += (noise - self._driving_noise) * min(imu.increment.dt / _NOISE_MEMORY, 1.0)
        sigma = math.sqrt(state.bank.covariance.item(VELOCITY.start, VELOCITY.start))
        fastest = _SLOW_IF_QUIET if noise < _QUIET * self._driving_noise else _SLOW
        push = max(abs(acceleration + self._force - before), abs(acceleration))
        return speed < min(_SPEED_SIGMAS * sigma, fastest) and push < _STILL_PUSH


def _with_biases_read(state: State, readings: list[Reading], dt: float) -> State | None:
    """None if a gyro reads more than its bias explains."""
    for reading in readings:
        if reading.quantity == GYRO and reading.errors.bias:
            rate = calibrated(state, reading, 0.0, dt)
            bias = reading.errors.bias.key
            var_bias = state.bank.variance(state.indices[bias])
            explained = _NOISE_VARIANCES * reading.scatter + _BIAS_VARIANCES * var_bias + _CREEPING**2
            if state.bank.weights.dot(rate.values) ** 2 > min(explained, _LARGEST_BIAS**2):
                return None
            if var_bias > _SUREST**2:
                jacobians = state.row(None, rate.gradient[1:])
                sigma = math.sqrt(reading.scatter + _CREEPING**2)
                state, _ = state.updated(Observation(-rate.values, jacobians, sigma))
            state = state.redrawn(bias, _WARMING * math.sqrt(dt), kept=1.0)
    return state


def has_stirred(at_rest: Reading, sample: complex) -> bool:
    """Whether a sample that has come since a step at rest shows motion, which the output follows at once."""
    return abs(sample - at_rest.value) > max(_STIR_SIGMAS * math.sqrt(at_rest.noise), _LEAST_STIR)


def _is_handled(readings: list[Reading], imu: ImuReading | None) -> bool:
    """On still wheels: a jolt, or a turn that wheels with a yaw rate do not make."""
    has_yaw_rate = any(each.quantity == WHEEL_YAW_RATE for each in readings)
    turns = any(each.quantity == GYRO and abs(each.value) > _LARGEST_BIAS for each in readings)
    return (has_yaw_rate and turns) or (imu is not None and imu.jolt > _JOLT)


class Standstill:
    """The same decision for odometry/local, which runs at the output's rate, and before there is a filter."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._turning = 0.0  # rad/s, smoothed

    def step(self, wheels: list[complex], yaw_rate: float, dt: float) -> bool:
        """From the wheels' latest speed and yaw rate, and the calibrated yaw rate that is in use."""
        self._turning += (yaw_rate - self._turning) * dt / (dt + _LOCAL_SETTLING / 2)
        is_still = all(abs(each) < _LOCAL_SPEED for each in wheels) and abs(self._turning) < _LOCAL_TURN
        self._seconds = self._seconds + dt if is_still else 0.0
        return self._seconds > _LOCAL_SETTLING
