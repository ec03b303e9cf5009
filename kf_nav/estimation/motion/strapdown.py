"""The strapdown prediction: the IMU moves the bank.

As in the planar models, the position is where the fixes see the base. All else is at the IMU's time.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.settings import Settings
from kf_nav.estimation.calibration import CLEAR
from kf_nav.estimation.imm import motion_regimes
from kf_nav.estimation.motion.kinematics import LATENCY, LATENCY_TIME, Kinematics, OdometryStep, fix_latency
from kf_nav.estimation.readings import ImuReading
from kf_nav.estimation.state import Block, Prediction, State
from kf_nav.filters.factors import Array, identity
from kf_nav.models import inertial
from kf_nav.models.delay import AccelerationHistory
from kf_nav.models.inertial import PITCH, PLACE, ROLL, SIZE, UP, VELOCITY, YAW_RATE, Inertial, Propagated
from kf_nav.models.motion import FORWARD_SLIP, POSITION, SIDEWAYS_SLIP
from kf_nav.models.vehicle import YAW

IMU_LAG = Block(("", "imu_lag"), 0.2, LATENCY_TIME)  # s behind the speed, as from a driver's filter
_TILT_DRIFT = 0.0015  # rad/√s
_UNMEASURED_TILT = 0.02  # rad/√s, for a gyro with only a yaw rate
_RATE_SCALE = 0.01  # per √s, of the rate: errors of scale and skew
_FORCE_SCALE = 0.02  # per √s, the same of the acceleration
_DRIFT_SHARE = 0.25  # of a sample's variance; the rest is vibration, which integrates to nothing
_SWAY = 0.005  # m/√m, level: the body moves on its springs
_BUMPS = 0.01  # m/√m, the same upwards
_ALTITUDE_TIME = 3.0  # times fix_correlation_time; a slower error would pass for the mounting's pitch
_TILTING_MEMORY = 1.0  # s, about one sway of a body on its springs
_SHAKEN_BIAS = 0.05  # m/s²/√s, on the accelerometer's bias in the shaken regime
_SHAKEN_TURN = 0.3  # per √s of the rate, in that regime


class Linearisation(NamedTuple):
    """What a prediction leaves for the correction by the wheels."""

    nominal: Propagated  # with the shifts in time
    by_state: Array  # takes the model's slopes to those by all states
    lag_speed: float  # what the IMU's lag adds to the wheels' mean speed
    lag_slope: float


class Strapdown:
    def __init__(self) -> None:
        self.delay = 0.0  # s, by which the IMU is later than the fixes
        self.tilt_rates = 0j  # calibrated, roll + i·pitch; of the last step, as is the forward acceleration
        self.acceleration = 0.0
        self._history = AccelerationHistory()
        self._tilting = 0.0  # the recent mean square of those rates

    def predict(
        self,
        state: State,
        kinematics: Kinematics,
        odometry: OdometryStep,
        imu: ImuReading,
        settings: Settings,
    ) -> tuple[State, Prediction, Array, Linearisation]:
        """The state with the step's model, the step with the motion filled in, and the motion's noise."""
        dt = odometry.dt
        turn = odometry.turn
        noise = odometry.noise
        state = state.changed([IMU_LAG])
        bank = state.bank
        mean = state.bank.mean
        rate = imu.increment.rate.copy()
        rate[2] = bank.weights.dot(turn.values) if turn else 0.0
        by_state = identity(len(mean))[: SIZE + 1].copy()
        by_state[YAW_RATE] = 0.0
        for key, slope in turn.gradient if turn else ():
            by_state[YAW_RATE, state.indices[key]] = bank.weights.dot(slope)
        nominal = inertial.propagate(mean[:SIZE], imu.increment._replace(rate=rate))
        slopes = nominal.slopes.dot(by_state)
        self.delay = state.mean(IMU_LAG.key) - fix_latency(state, settings)
        lag_speed, lag_slope = self._shift(state, nominal, slopes, imu)

        step = state.begin(dt)
        root = math.sqrt(dt)
        step.means[:, :SIZE] = nominal.state + (bank.means - mean).dot(slopes.T)
        step.jacobians[:, :SIZE] = slopes
        step.sigmas[:, :SIZE] = inertial.RANDOM_WALKS * math.sqrt(step.slow_time)
        for index, kept, sigma in (
            (FORWARD_SLIP, noise.forward_kept, noise.forward),
            (SIDEWAYS_SLIP, noise.sideways_kept, noise.sideways),
            (inertial.UPWARD_SLIP, noise.sideways_kept, noise.sideways),
        ):
            step.means[:, index] *= kept
            step.jacobians[:, index, index] = kept
            step.sigmas[:, index] = sigma
        way = math.sqrt(abs(nominal.velocity.item(0)) * dt + 1e-4)
        step.sigmas[:, POSITION] = _SWAY * way
        step.sigmas[:, UP] = _BUMPS * way
        shaking = motion_regimes(state).is_shaken * (_SHAKEN_BIAS * root)
        step.sigmas[:, inertial.FORCE_BIAS] += shaking[:, None]
        seconds = _ALTITUDE_TIME * settings.fix_correlation_time
        step.fade(inertial.ALTITUDE_BIAS, math.exp(-dt / seconds), 1.0)

        model = self._model(state, nominal, bool(kinematics.speed), dt)
        rows, pushed = self._noise(state, odometry, nominal, imu, settings.velocity_drift)
        _, yaw_density, _ = kinematics.densities
        kinematics.densities = 0.0, yaw_density, pushed
        return state._replace(model=model), step, rows, Linearisation(nominal, by_state, lag_speed, lag_slope)

    def _shift(
        self, state: State, nominal: Propagated, slopes: Array, imu: ImuReading
    ) -> tuple[float, float]:
        """Move the position to the fixes' time. Returns the like change of the speed, and its derivative."""
        dt = imu.increment.dt
        lag = state.indices[IMU_LAG.key]
        in_map = nominal.attitude.dot(nominal.acceleration)
        east, north, up = in_map.tolist()
        forward = nominal.acceleration.item(0)
        before = self._history
        self._history = self._history.extended(dt, complex(east, north), forward)
        shift = self._history.shift(before, -self.delay, 1)
        nominal.state[PLACE] += shift.real, shift.imag, self.delay * up * dt
        # A derivative that followed the accelerometer's noise would make that noise look like a lag.
        is_clear = east**2 + north**2 > CLEAR * (imu.noise[3] + imu.noise[4]) * imu.period / dt
        if is_clear:
            slopes[PLACE, lag] = in_map * dt
            if LATENCY in state.indices:
                slopes[PLACE, state.indices[LATENCY]] = -in_map * dt
        lag_speed = self._history.shift(before, -state.bank.mean.item(lag), 2).real / dt
        return lag_speed, forward if is_clear else 0.0

    def _model(self, state: State, nominal: Propagated, has_wheels: bool, dt: float) -> Inertial:
        roll_rate, pitch_rate, yaw_rate = nominal.rate.tolist()
        self.tilt_rates = complex(roll_rate, pitch_rate)
        self.acceleration = nominal.acceleration.item(0)
        pitch, roll = nominal.state[PITCH : ROLL + 1].tolist()
        pitching = pitch_rate - yaw_rate * roll
        rolling = roll_rate + yaw_rate * pitch
        self._tilting += (pitching**2 + rolling**2 - self._tilting) * dt / (dt + _TILTING_MEMORY)
        lag = state.indices[IMU_LAG.key]
        tilt_error = math.sqrt(self._tilting * (self.delay**2 + state.bank.variance(lag)))
        return Inertial(has_wheels, tuple(nominal.spin.tolist()), (pitching, rolling), tilt_error)

    def _noise(
        self, state: State, odometry: OdometryStep, nominal: Propagated, imu: ImuReading, drift: float
    ) -> tuple[Array, float]:
        """Its factor, and the velocity's density. It enters at the start, so that the way driven shows it."""
        dt = odometry.dt
        regimes = motion_regimes(state)
        noise = imu.noise
        turning = nominal.rate.dot(nominal.rate)
        pushing = nominal.acceleration.dot(nominal.acceleration)
        tilt = (_TILT_DRIFT if noise[0] or noise[1] else _UNMEASURED_TILT) ** 2 + _RATE_SCALE**2 * turning
        force = drift**2 + _FORCE_SCALE**2 * pushing
        variances = np.empty((len(regimes.tilt), 7))
        variances[:, :6] = imu.gap_variance + noise * (_DRIFT_SHARE * imu.period * dt)
        variances[:, :2] += ((tilt + regimes.tilt**2) * dt)[:, None]
        variances[:, 3:6] += ((force + regimes.force**2) * dt)[:, None]
        # The last is a false turn that takes the velocity round with it. Only the fixes can find that out.
        variances[:, 2] = odometry.noise.yaw**2
        variances[:, 6] = regimes.is_shaken * (_SHAKEN_TURN**2 * turning * dt)
        pushed = float(state.bank.weights.dot(variances[:, 3])) / dt
        sources = np.concatenate(
            (
                nominal.twist_slopes.T,
                nominal.slopes[:, VELOCITY].T,
                nominal.slopes[None, :, YAW],
            )
        )
        sources[3:6, PLACE] += self.delay * sources[3:6, VELOCITY].dot(nominal.attitude.T)
        return np.sqrt(variances)[:, :, None] * sources, pushed
