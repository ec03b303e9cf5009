"""The inertial model's share of a prediction: the IMU moves the bank.

As in the planar models, the position is where the fixes see the base. All else is at the IMU's time.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.settings import Settings
from kf_nav.estimation.inertial.imu import Folded
from kf_nav.estimation.movement import IMU_LAG, LATENCY, Movement, Stride
from kf_nav.estimation.state import HOUR, Prediction, State
from kf_nav.estimation.switching import regimes_of
from kf_nav.filters.factors import Array, identity
from kf_nav.models.antenna import Surges
from kf_nav.models.inertial import (
    ALTITUDE_ERROR,
    FORCE_BIAS,
    LIFT,
    PITCH,
    PLACE,
    ROLL,
    SIZE,
    UP,
    VELOCITY,
    WANDERINGS,
    YAW_RATE,
    Flown,
    Inertial,
    fly,
)
from kf_nav.models.vehicle import YAW

_LAG = 0.2  # s, its sigma
_TILT_DRIFT, _UNMEASURED_TILT = 0.0015, 0.02  # rad/√s; the second is for a gyro with only a yaw rate
_RATE_SCALE, _FORCE_SCALE = 0.01, 0.02  # per √s, of the rate and the acceleration: errors of scale and skew
_LASTING_ROUGHNESS = 0.25  # of a sample's variance; the rest is vibration, which integrates to nothing
_SWAY, _BUMPS = 0.005, 0.01  # m/√m, level and up
_ALTITUDE_TIME = 3.0  # times fix_correlation_time; a slower error would pass for the mounting's pitch
_SHAKEN_BIAS, _SHAKEN_TURN = 0.05, 0.3  # m/s²/√s, and per √s of the rate


class Leg(NamedTuple):
    """What a prediction leaves for the correction by the wheels."""

    flown: Flown  # with the shifts in time
    by_state: Array  # takes the model's slopes to those by all states
    surge: float  # what the IMU's lag adds to the wheels' mean speed
    surge_slope: float


class Strapdown:
    def __init__(self) -> None:
        self.lead = 0.0  # s, by which the IMU is later than the fixes
        self.tilt_rates = 0j  # calibrated, roll + i·pitch; of the last step, as is the forward acceleration
        self.acceleration = 0.0
        self._surges = Surges()
        self._rocking = 0.0  # the recent mean square of those rates

    def predict(
        self, state: State, movement: Movement, stride: Stride, folded: Folded, settings: Settings
    ) -> tuple[Prediction, Array, Leg]:
        """The step with the motion filled in, and the motion's noise. The yaw rate is that of any model."""
        dt, turn, noise, lag = stride.dt, stride.turn, stride.noise, state.error(IMU_LAG, _LAG, 10 * HOUR)
        bank, mean, rate = state.bank, state.bank.mean, folded.increment.rate.copy()
        rate[2] = bank.weights.dot(turn.values) if turn else 0.0
        by_state = identity(len(mean))[: SIZE + 1].copy()
        by_state[YAW_RATE] = 0.0
        for index, slope in turn.gradient if turn else ():
            by_state[YAW_RATE, index] = bank.weights.dot(slope)
        flown = fly(mean[:SIZE], folded.increment._replace(rate=rate))
        slopes = flown.slopes.dot(by_state)
        self.lead = mean.item(lag) - movement.latency(state, settings)
        surge = self._shift(state, flown, slopes, folded)

        step, root = state.begin(dt), math.sqrt(dt)
        step.means[:, :SIZE] = flown.state + (bank.means - mean).dot(slopes.T)
        step.jacobians[:, :SIZE], step.sigmas[:, :SIZE] = slopes, WANDERINGS * math.sqrt(step.slow_time)
        for index, kept, sigma in (
            (2, noise.forward_kept, noise.forward),
            (3, noise.sideways_kept, noise.sideways),
            (LIFT, noise.sideways_kept, noise.sideways),
        ):
            step.means[:, index] *= kept
            step.jacobians[:, index, index], step.sigmas[:, index] = kept, sigma
        way = math.sqrt(abs(flown.velocity.item(0)) * dt + 1e-4)
        step.sigmas[:, :2], step.sigmas[:, UP] = _SWAY * way, _BUMPS * way
        step.sigmas[:, FORCE_BIAS] += regimes_of(state).is_shaken[:, None] * (_SHAKEN_BIAS * root)
        step.fade(ALTITUDE_ERROR, math.exp(-dt / (_ALTITUDE_TIME * settings.fix_correlation_time)), 1.0)

        self._remember(state, flown, bool(movement.speed), dt)
        rows = self._noise(state, movement, stride, flown, folded, settings)
        return step, rows, Leg(flown, by_state, *surge)

    def _shift(self, state: State, flown: Flown, slopes: Array, folded: Folded) -> tuple[float, float]:
        """Move the position to the fixes' time. Returns the like change of the speed, and its derivative."""
        dt, lag, in_map = folded.increment.dt, state.indices[IMU_LAG], flown.attitude.dot(flown.acceleration)
        (east, north, up), forward = in_map.tolist(), flown.acceleration.item(0)
        before, self._surges = self._surges, self._surges.extended(dt, complex(east, north), forward)
        shift = self._surges.shift(before, -self.lead, 1)
        flown.state[PLACE] += shift.real, shift.imag, self.lead * up * dt
        # A derivative that followed the accelerometer's noise would make that noise look like a lag.
        is_clear = east**2 + north**2 > 4 * (folded.noise[3] + folded.noise[4]) * folded.period / dt
        if is_clear:
            slopes[PLACE, lag] = in_map * dt
            if LATENCY in state.indices:
                slopes[PLACE, state.indices[LATENCY]] = -in_map * dt
        return self._surges.shift(before, -state.bank.mean.item(lag), 2).real / dt, forward * is_clear

    def _remember(self, state: State, flown: Flown, has_wheels: bool, dt: float) -> None:
        (roll_rate, pitch_rate, yaw_rate), (x, y, z) = flown.rate.tolist(), flown.spin.tolist()
        self.tilt_rates, self.acceleration = complex(roll_rate, pitch_rate), flown.acceleration.item(0)
        tilting = (
            pitch_rate - yaw_rate * flown.state.item(ROLL),
            roll_rate + yaw_rate * flown.state.item(PITCH),
        )
        self._rocking += (tilting[0] ** 2 + tilting[1] ** 2 - self._rocking) * dt / (dt + 1.0)
        lag = state.indices[IMU_LAG]
        wobble = math.sqrt(self._rocking * (self.lead**2 + state.bank.variance(lag)))
        state.model = Inertial(has_wheels, (x, y, z), tilting, wobble)

    def _noise(
        self,
        state: State,
        movement: Movement,
        stride: Stride,
        flown: Flown,
        folded: Folded,
        settings: Settings,
    ) -> Array:
        """It enters at the step's start, so that the state at its end still tells how far the base went."""
        dt, regimes, (_, _, period, noise, unseen) = stride.dt, regimes_of(state), folded
        turning, pushing = flown.rate.dot(flown.rate), flown.acceleration.dot(flown.acceleration)
        tilt = (_TILT_DRIFT if noise[0] or noise[1] else _UNMEASURED_TILT) ** 2 + _RATE_SCALE**2 * turning
        force = settings.velocity_drift**2 + _FORCE_SCALE**2 * pushing
        variances = np.empty((len(regimes.tilt), 7))
        variances[:, :6] = unseen + noise * (_LASTING_ROUGHNESS * period * dt)
        variances[:, :2] += ((tilt + regimes.tilt**2) * dt)[:, None]
        variances[:, 3:6] += ((force + regimes.force**2) * dt)[:, None]
        # The last is a false turn that takes the velocity round with it. Only the fixes can find that out.
        variances[:, 2], variances[:, 6] = (
            stride.noise.yaw**2,
            regimes.is_shaken * (_SHAKEN_TURN**2 * turning * dt),
        )
        movement.densities = 0.0, movement.densities[1], float(state.bank.weights.dot(variances[:, 3])) / dt
        sources = np.concatenate(
            (flown.twist_slopes.T, flown.slopes[:, VELOCITY].T, flown.slopes[None, :, YAW])
        )
        sources[3:6, PLACE] += self.lead * sources[3:6, VELOCITY].dot(flown.attitude.T)
        return np.sqrt(variances)[:, :, None] * sources
