"""The inertial model's update at each step: wheel speed, zero velocity, and non-holonomic constraints.

A vehicle goes neither sideways nor upwards, but for its slip. It also turns about its own vertical, on any
slope, so its rates of roll and pitch are about zero. That shows the mounting's tilt in each turn.
"""

import math

import numpy as np

from kf_nav.estimation.imm import motion_regimes
from kf_nav.estimation.motion.kinematics import OdometryStep
from kf_nav.estimation.motion.strapdown import IMU_LAG, Linearisation
from kf_nav.estimation.readings import ImuReading, Inputs
from kf_nav.estimation.state import Observation, State
from kf_nav.filters.factors import Array, identity
from kf_nav.models.inertial import MOTION, SIZE, SLIPS, chord_share

# Noise densities of a moving vehicle:
_SIDEWAYS = 0.01  # m/√s, at any speed
_SIDEWAYS_PER_SPEED = 0.004  # m/√s for each m/s
_SIDEWAYS_PER_TURN = 0.03  # m/√s for each rad/s
_UPWARD = 0.02  # m/√s, at any speed
_UPWARD_PER_SPEED = 0.004  # m/√s for each m/s
_ROCKING = 0.02  # rad/√s, on uneven ground
_AT_REST = 0.002  # m/s, with the engine running
_MEMORY = 10.0  # s, longer than a bump and shorter than a drive


class Constraints:
    def __init__(self) -> None:
        self.shaken = 0.0  # the recent share of that regime

    def correct(
        self, state: State, inputs: Inputs, odometry: OdometryStep, linearised: Linearisation
    ) -> State:
        """Measure the step's mean velocity, and its rates of roll and pitch."""
        assert inputs.imu
        residuals, jacobians = _compared(state, odometry, linearised)
        noise = np.diag(_sigmas(state, odometry, inputs.imu, linearised, inputs.is_at_rest))
        used = slice(0 if inputs.speed or inputs.is_at_rest else 1, None)  # The forward speed comes first.
        observation = Observation(residuals[:, used], jacobians[:, used], noise[used, used], math.inf)
        state, fit = state.updated(observation)

        # A lasting slip feels just like grip, so regimes that cannot be felt keep their probability.
        regimes = motion_regimes(state)
        logs = fit.log_likelihoods
        before = state.bank.weights * regimes.is_felt
        if not before.any():
            return state
        best = logs[before > 0].max()
        after = before * np.exp(np.minimum(logs - best, 0.0))
        total = after.sum()
        shaken = after.dot(regimes.is_shaken) * before.sum() / total
        self.shaken += (shaken - self.shaken) * min(odometry.dt / _MEMORY, 1.0)
        return state.weighed(np.where(regimes.is_felt, logs, best + math.log(total / before.sum())))


def _compared(state: State, odometry: OdometryStep, linearised: Linearisation) -> tuple[Array, Array]:
    nominal = linearised.nominal
    means = state.bank.means
    # The model's slopes are by the state before the step, and the bank is now after it.
    slopes = np.concatenate((nominal.velocity_slopes, nominal.rate_slopes[:2]))
    by_motion = np.linalg.solve(nominal.slopes[MOTION, MOTION].T, slopes[:, MOTION].T).T
    slopes -= by_motion.dot(nominal.slopes[MOTION])
    slopes[:, MOTION] = by_motion
    slopes[:3, SLIPS] = -identity(3)
    slopes = slopes.dot(linearised.by_state)
    about = np.concatenate((nominal.state, state.bank.mean[SIZE:]))
    about[SLIPS] = 0.0
    expected = np.concatenate((nominal.velocity, nominal.rate[:2]))
    if odometry.speed:
        expected[0] += linearised.lag_speed
        slopes[0, state.indices[IMU_LAG.key]] = linearised.lag_slope
    residuals = (about - means).dot(slopes.T) - expected
    jacobians = slopes[None].repeat(len(means), 0)
    gain = chord_share(nominal.rate.item(2) * odometry.dt) / odometry.dt
    residuals[:, :2] += (odometry.travel * gain)[:, None].view(float)
    for key, slope in odometry.gradient:
        index = state.indices[key]
        jacobians[:, 0, index] = -gain * slope.real
        jacobians[:, 1, index] = -gain * slope.imag
    return residuals, jacobians


def _sigmas(
    state: State, odometry: OdometryStep, imu: ImuReading, linearised: Linearisation, is_at_rest: bool
) -> list[float]:
    """The wheels are as good as in the planar models. A large rate, as on a ramp, counts for less."""
    dt = odometry.dt
    root = math.sqrt(odometry.dt)
    speed = abs(linearised.nominal.velocity.item(0))
    *tilt_rates, yaw_rate = linearised.nominal.rate.tolist()
    wheels = float(state.bank.weights.dot(odometry.noise.position)) / dt
    if is_at_rest:
        speeds = [math.hypot(wheels, _AT_REST)] * 3
        rocking = math.sqrt(imu.noise[:2].max() * imu.period / dt + 1e-8)
    else:
        speeds = [
            math.hypot(wheels, _SIDEWAYS / root, abs(odometry.noise.travel) / dt, linearised.lag_speed / 2),
            (_SIDEWAYS + _SIDEWAYS_PER_SPEED * speed + _SIDEWAYS_PER_TURN * abs(yaw_rate)) / root,
            (_UPWARD + _UPWARD_PER_SPEED * speed) / root,
        ]
        rocking = _ROCKING / root
    return speeds + [math.hypot(rocking, rate) for rate in tilt_rates]
