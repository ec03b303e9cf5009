"""What the ground says of an inertial step: the wheels' speed, a standstill, and the way that vehicles move.

A vehicle goes neither sideways nor upwards, but for its slip. It also turns about its own vertical, on any
slope, so its rates of roll and pitch are about zero. That shows the mounting's tilt in each turn.
"""

import math

import numpy as np

from kf_nav.estimation.inertial.imu import Folded
from kf_nav.estimation.inertial.strapdown import Leg, Strapdown
from kf_nav.estimation.movement import IMU_LAG, Movement, Stride
from kf_nav.estimation.state import State
from kf_nav.estimation.switching import regimes_of
from kf_nav.filters.factors import Array, identity
from kf_nav.models.inertial import MOTION, SIZE, SLIPS, VELOCITY, Inertial, chord_share

# Noise densities of a moving vehicle, in m/√s: at any speed, for each m/s, and for each rad/s.
_SIDEWAYS, _UPWARD = (0.01, 0.004, 0.03), (0.02, 0.004)
_ROCKING = 0.02  # rad/√s
_AT_REST = 0.002  # m/s
_STILL_SPEEDS, _STILL_PUSH = (0.2, 1.0), 0.15  # m/s, the second where it shakes far less than it did; m/s²
_MEMORY = 10.0  # s


class Ground:
    def __init__(self) -> None:
        self.shaken = 0.0  # the recent share of that regime
        self._driving_noise = 0.0  # the force's variance at speed
        self._force = 0.0  # forward, as read in the last step

    def seems_still(self, state: State, strapdown: Strapdown, folded: Folded) -> bool:
        """Whether a vehicle without wheels stands: its speed may be zero, and the IMU feels no push."""
        if not isinstance(state.model, Inertial) or state.model.has_wheels:
            return False
        speed, noise = math.hypot(*state.bank.mean[VELOCITY].tolist()), folded.noise[3:].sum()
        if speed > _STILL_SPEEDS[1]:
            self._driving_noise += (noise - self._driving_noise) * min(folded.increment.dt / _MEMORY, 1.0)
        sigma = math.sqrt(state.bank.covariance.item(VELOCITY.start, VELOCITY.start))
        is_slow = speed < min(3 * sigma, _STILL_SPEEDS[bool(noise < 0.3 * self._driving_noise)])
        push = strapdown.acceleration + folded.increment.force.item(0) - self._force
        return is_slow and max(abs(push), abs(strapdown.acceleration)) < _STILL_PUSH

    def correct(self, state: State, movement: Movement, stride: Stride, folded: Folded, leg: Leg) -> None:
        """Measure the step's mean velocity, and its rates of roll and pitch."""
        residuals, jacobians = _compared(state, stride, leg)
        noise = np.diag(_sigmas(state, stride, folded, leg, movement.senses.is_at_rest))
        first = 0 if movement.speed or movement.senses.is_at_rest else 1
        state.bank, fit = state.bank.updated(
            residuals[:, first:], jacobians[:, first:], noise[first:, first:]
        )
        self._force = folded.increment.force.item(0)

        # A lasting slip feels just like grip, so regimes that cannot be felt keep their probability.
        regimes, logs = regimes_of(state), fit.log_likelihoods
        before = state.bank.weights * regimes.is_felt
        if before.any():
            best = logs[before > 0].max()
            after = before * np.exp(np.minimum(logs - best, 0.0))
            total = after.sum()
            state.weigh(np.where(regimes.is_felt, logs, best + math.log(total / before.sum())))
            self.shaken += (after.dot(regimes.is_shaken) / total - self.shaken) * min(
                stride.dt / _MEMORY, 1.0
            )


def _compared(state: State, stride: Stride, leg: Leg) -> tuple[Array, Array]:
    flown, means = leg.flown, state.bank.means
    # The model's slopes are by the state before the step, and the bank is now after it.
    slopes = np.concatenate((flown.velocity_slopes, flown.rate_slopes[:2]))
    by_motion = np.linalg.solve(flown.slopes[MOTION, MOTION].T, slopes[:, MOTION].T).T
    slopes -= by_motion.dot(flown.slopes[MOTION])
    slopes[:, MOTION], slopes[:3, SLIPS] = by_motion, -identity(3)
    slopes = slopes.dot(leg.by_state)
    nominal = np.concatenate((flown.state, state.bank.mean[SIZE:]))
    nominal[SLIPS] = 0.0
    expected = np.concatenate((flown.velocity, flown.rate[:2]))
    if stride.speed:
        expected[0] += leg.surge
        slopes[0, state.indices[IMU_LAG]] = leg.surge_slope
    residuals, jacobians = (nominal - means).dot(slopes.T) - expected, slopes[None].repeat(len(means), 0)
    gain = chord_share(flown.rate.item(2) * stride.dt) / stride.dt
    residuals[:, :2] += (stride.travel * gain)[:, None].view(float)
    for index, slope in stride.gradient:
        jacobians[:, 0, index], jacobians[:, 1, index] = -gain * slope.real, -gain * slope.imag
    return residuals, jacobians


def _sigmas(state: State, stride: Stride, folded: Folded, leg: Leg, is_at_rest: bool) -> list[float]:
    """The wheels are as good as in the planar models. A large rate, as on a ramp, counts for less."""
    dt, root, speed = stride.dt, math.sqrt(stride.dt), abs(leg.flown.velocity.item(0))
    *tilt_rates, yaw_rate = leg.flown.rate.tolist()
    wheels = float(state.bank.weights.dot(stride.noise.position)) / dt
    if is_at_rest:
        speeds = [math.hypot(wheels, _AT_REST)] * 3
        rocking = math.sqrt(folded.noise[:2].max() * folded.period / dt + 1e-8)
    else:
        speeds = [
            math.hypot(wheels, _SIDEWAYS[0] / root, abs(stride.noise.travel) / dt, leg.surge / 2),
            (_SIDEWAYS[0] + _SIDEWAYS[1] * speed + _SIDEWAYS[2] * abs(yaw_rate)) / root,
            (_UPWARD[0] + _UPWARD[1] * speed) / root,
        ]
        rocking = _ROCKING / root
    return speeds + [math.hypot(rocking, rate) for rate in tilt_rates]
