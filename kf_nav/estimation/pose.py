"""The state after a step, in plain floats and free of any model, to be carried on to an output stamp."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Mode
from kf_nav.estimation.motion import LONGEST_STEP, Motion, Noise, variance_along
from kf_nav.estimation.state import MOTION
from kf_nav.filters.factors import Array

UNKNOWN_YAW = math.pi**2 / 3  # the variance of a uniform angle
UNKNOWN_YAW_RATE = 1.0  # (rad/s)²
NO_NOISE = Noise(0.0, 0.0, 0.0, 0.0)

_VAGUE_YAW = 0.8**2  # Beyond this variance, a linearised yaw means nothing.
_EXACT_STAMP_ODDS = 1.0
_LATE_NOT_EARLY = 0.9  # how far the prior of a latency leans to the late side


# A speed or yaw rate since the last step: its mean, its latest value, that value's variance, and the
# variance of its integral. It is a plain tuple because two are made for every output.
Pace = tuple[float, float, float, float]


class Pose:
    def __init__(self, stamp: int, motion: Motion, mean: Array, covariance: Array, noise: Noise) -> None:
        self.stamp, self.noise = stamp, noise
        self.position = complex(mean[0], mean[1])
        self.speed, self.heading = motion.speed(mean), motion.heading(mean).value
        self.velocity, by_third, by_fourth = motion.velocity(mean)
        self.yaw, yaw_by_third, yaw_by_fourth = motion.yaw(mean)
        jacobian = np.array(
            [
                [1.0, 0.0, 0.0, 0.0],
                [0.0, 1.0, 0.0, 0.0],
                [0.0, 0.0, by_third.real, by_fourth.real],
                [0.0, 0.0, by_third.imag, by_fourth.imag],
                [0.0, 0.0, yaw_by_third, yaw_by_fourth],
            ]
        )
        # Of east, north, v_east, v_north and yaw.
        self._covariance = rows = jacobian.dot(covariance[:MOTION, :MOTION]).dot(jacobian.T).tolist()
        if not (
            math.isfinite(abs(self.position + self.velocity) + rows[2][2]) and min(rows[0][0], rows[1][1]) > 0
        ):
            raise np.linalg.LinAlgError("the state is not finite, or its covariance not positive")
        self.var_along = max(
            variance_along(cmath.rect(1.0, self.yaw), rows[2][2], rows[2][3], rows[3][3]), 1e-8
        )
        self.var_across = max(rows[2][2] + rows[3][3] - self.var_along, 1e-8)
        # A velocity that may be zero, or the reverse, gives no direction.
        is_vague = motion.name == "pv" and self.var_along > _VAGUE_YAW * abs(self.velocity) ** 2
        self.var_yaw = UNKNOWN_YAW if is_vague or rows[4][4] > _VAGUE_YAW else max(rows[4][4], 1e-10)

    def at(
        self, stamp: int, speed: Pace | None, turn: Pace | None, mode: Mode, doubt: complex = 0j
    ) -> Estimate:
        """The estimate a moment later. `doubt` is a displacement whose square adds to the covariance."""
        slip, yaw_drift, wander, acceleration = self.noise
        dt = min((stamp - self.stamp) / SECOND, LONGEST_STEP)
        mean_turn, yaw_rate, var_yaw_rate, turn_drift = turn or (0.0, 0.0, UNKNOWN_YAW_RATE, 0.0)
        half_turn = cmath.rect(1.0, mean_turn * dt / 2)
        if speed:
            mean_speed, forward, var_speed, drift = speed
            mean_velocity, velocity = self.heading * mean_speed, self.heading * forward
        else:
            forward, var_speed, drift = self.speed, self.var_along + acceleration * dt, 0.0
            mean_velocity = velocity = self.velocity
        position, velocity = self.position + mean_velocity * half_turn * dt, velocity * half_turn * half_turn

        (ee, en, eu, ev, ey), (_, nn, nu, nv, ny), (_, _, uu, uv, uy), (_, _, _, vv, vy), _ = self._covariance
        growth = drift + (slip + (acceleration + (yaw_drift + wander) * forward * forward) * dt * dt / 3) * dt
        if doubt:
            ee, en, nn = ee + doubt.real**2, en + doubt.real * doubt.imag, nn + doubt.imag**2
        growth += 1e-12 * (ee + nn)  # keeps a long, thin ellipse definite through rounding
        var_yaw = self.var_yaw + (yaw_drift + wander) * dt + turn_drift
        has_yaw = var_yaw < UNKNOWN_YAW
        return Estimate(
            stamp,
            position.real,
            position.imag,
            velocity.real,
            velocity.imag,
            math.remainder(self.yaw + mean_turn * dt, math.tau),
            ee + dt * (2 * eu + dt * uu) + growth,
            en + dt * (ev + nu + dt * uv),
            nn + dt * (2 * nv + dt * vv) + growth,
            var_yaw if has_yaw else UNKNOWN_YAW,
            ey + dt * uy if has_yaw else 0.0,
            ny + dt * vy if has_yaw else 0.0,
            forward,
            var_speed,
            self.var_across + acceleration * dt,
            yaw_rate,
            var_yaw_rate,
            mode if has_yaw or mode is not Mode.TRACKING else Mode.FINDING_HEADING,
        )


def favour_exact_stamps(
    mean: Array, covariance: Array, latencies: Iterable[tuple[int, float]]
) -> tuple[Array, Array]:
    """Mix in the chance that a receiver has no latency at all, for each (index, prior sigma) of one.

    Many stamp their fixes right, and for them an estimated latency only adds its error times the speed. The
    evidence for exact stamps is the latency's density at zero now, over that at the start (Savage-Dickey).
    """
    for index, prior_sigma in latencies:
        latency, variance = mean.item(index), covariance.item(index, index)
        odds = _EXACT_STAMP_ODDS * prior_sigma / math.sqrt(variance) * math.exp(-0.5 * latency**2 / variance)
        odds /= 1 + _LATE_NOT_EARLY * math.erf(latency / math.sqrt(2 * variance))
        if odds > 1e-6:
            slope = covariance[index] / variance
            # A correction that is less certain than the position itself waits for stronger evidence.
            reach = (slope.item(0) ** 2 + slope.item(1) ** 2) * variance
            caution = (1 + reach / max(covariance.item(0, 0) + covariance.item(1, 1) - reach, 1e-9)) ** 2
            chance, undone = odds / (1 + odds), caution * odds / (1 + caution * odds)
            error = (chance * (1 - chance) + (undone - chance) ** 2) * latency**2 - chance * variance
            mean, covariance = (
                mean - slope * (undone * latency),
                covariance + slope[:, None] * (slope * error),
            )
    return mean, covariance
