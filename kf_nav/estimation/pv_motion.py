"""The robust position-velocity filter, which also finds the heading for the vehicle model.

Speed says nothing about direction. Yet each time the estimated velocity turns, the Jacobian of |v| turns
with it, and a plain EKF takes two nearly parallel speeds as knowledge of the heading. So here a speed is not
linearised at all. With v = s·u for the measured speed s and an unknown direction u,

    ṗ = s·u        u̇ = (iω − q/2)·u + i·u·(white noise of density q)

is linear in the state: a new speed only stretches the velocity, and flips it when the sign changes. The
second equation is Brownian motion on the circle. Its mean and covariance are exact however little is known
of the direction, so the filter starts from none. Without a speed, it is the plain constant-velocity model.
"""

import cmath
import math

import numpy as np

from kf_nav.estimation.calibration import Rate
from kf_nav.estimation.motion import ANY_SPEED, Motion, Noise, Vector, variance_along
from kf_nav.estimation.state import MOTION, State
from kf_nav.filters.factors import Array
from kf_nav.models import pv

_LEAST_SPEED = 1e-4  # m/s; a velocity this small moves nothing, but keeps its direction through a stop
_STEERABLE = 0.5  # m/s; without a speed sensor, a slower velocity says little about the heading
# An uncertain direction shortens the mean velocity, just as a scale error would. So the scale is learnt only
# while the direction's sigma is below this, and is otherwise allowed for as slip.
_SCALE_SEEN = 0.2  # rad
_UNSEEN_SCALE_SLIP = 0.1  # m/√s for each m/s
_COASTING_TIME = 60.0  # s, over which an unmeasured velocity fades


class PvMotion(Motion):
    name = "pv"

    def __init__(self, measured_speed: float | None = None) -> None:
        self.measured_speed = measured_speed  # s of the last step
        self._likely_speed = ANY_SPEED * math.sqrt(2)  # what stands in for it where there is none

    def predict(
        self, state: State, speed: Rate | None, turn: Rate | None, noise: Noise, dt: float, propagation: str
    ) -> None:
        mean = state.mean[:MOTION].copy()
        slip = math.sqrt(noise.slip + (speed.variance * dt if speed else 0.0))
        yaw_density = min(noise.wander + noise.yaw_drift + (turn.variance * dt if turn else 0.0), 2 / dt)
        is_scale_seen = False
        if speed:
            along, across, stretch = self._follow(state, speed.value, yaw_density, dt)
            is_scale_seen = abs(along) < _SCALE_SEEN * abs(across)
            if not is_scale_seen:
                slip = math.hypot(slip, _UNSEEN_SCALE_SLIP * speed.value)
            mean[2:] *= stretch
            fading = yaw_density / 2
        else:
            along, across = math.sqrt(noise.acceleration) + 0j, 1j * math.sqrt(noise.acceleration)
            self.measured_speed, stretch, fading = None, 1.0, 1 / _COASTING_TIME
            _, length, var_along, var_across = _spread(state)
            self._likely_speed = max(math.sqrt(length * length + var_along + var_across), _STEERABLE)
        density = np.array(
            [
                [slip, 0, 0, 0],
                [0, slip, 0, 0],
                [0, 0, along.real, along.imag],
                [0, 0, across.real, across.imag],
            ]
        )
        rate = complex(-fading, turn.value if turn else 0.0)
        moved, transition, noise_factor = pv.propagate(
            mean, density, dt, rate, hybrid=propagation == "hybrid"
        )

        jacobian = state.widened(transition)
        jacobian[:, 2:MOTION] *= stretch
        if speed and self.measured_speed and is_scale_seen:
            for index, slope in speed.gradient:
                jacobian[:2, index] += (moved[:2] - mean[:2]) * (slope / self.measured_speed)
        for index, slope in turn.gradient if turn else ():
            jacobian[2:, index] += (-moved[3] * slope * dt, moved[2] * slope * dt)
        state.predict(moved, jacobian, noise_factor, dt)

    def _follow(
        self, state: State, speed: float, yaw_density: float, dt: float
    ) -> tuple[complex, complex, float]:
        """Take up a new speed: the noise along and across the velocity, and the factor that stretches it."""
        direction, length, var_along, var_across = _spread(state)
        mean_square = length * length + var_along + var_across
        speed = math.copysign(max(abs(speed), _LEAST_SPEED), speed or self.measured_speed or 1.0)
        stretch = speed / self.measured_speed if self.measured_speed else abs(speed) / math.sqrt(mean_square)
        self.measured_speed = speed
        # Noise acts across the true direction, and so partly along the estimated one.
        density = (yaw_density + 1e-9) * speed * speed
        share = var_across / mean_square + 1e-6
        share += (0.5 - share) * -math.expm1(-yaw_density * dt)  # as it will be halfway through the step
        return (
            direction * math.sqrt(density * share),
            1j * direction * math.sqrt(density * abs(1 - share)),
            stretch,
        )

    def keep_length(self, state: State) -> None:
        """Tell the filter that |v| = |s|, which a linear update does not keep.

        The length is |v̂| + δ_along + δ_across²/2|v̂| to second order. Counting the last term as noise leaves
        this update powerless until the direction is known, and unable to teach it.
        """
        _, length, _, var_across = _spread(state)
        if self.measured_speed and var_across < (0.5 * length) ** 2:
            excess = var_across / (2 * length)
            residual = abs(self.measured_speed) - length - excess
            state.update(
                np.array([residual]), pv.speed(state.mean)[1], np.array([[3 * excess + 1e-3 * length]])
            )

    def doubt_direction(self, state: State, kept: float) -> None:
        """Keep only a share of what is known of the direction."""
        mean = state.mean[:MOTION] * (1, 1, kept, kept)
        sigma = abs(self.speed(state.mean)) * math.sqrt((1 - kept * kept) / 2)
        state.predict(mean, state.widened(np.diag([1, 1, kept, kept])), sigma * np.eye(MOTION)[2:])

    def speed(self, mean: Array) -> float:
        return self.measured_speed or math.hypot(mean[2], mean[3])

    def heading(self, mean: Array) -> Vector:
        speed = self.measured_speed or self._likely_speed
        return Vector(complex(mean[2], mean[3]) / speed, 1 / speed, 1j / speed)

    def velocity(self, mean: Array) -> Vector:
        return Vector(complex(mean[2], mean[3]), 1, 1j)

    def yaw(self, mean: Array) -> tuple[float, float, float]:
        velocity = complex(mean[2], mean[3])
        square = abs(velocity) ** 2 + 1e-30
        slope = 1j * velocity / square if velocity else 1e15 + 1e15j
        return cmath.phase(velocity / (self.measured_speed or 1.0)), slope.real, slope.imag

    def jolt(self, mean: Array, distance: float, seconds: float) -> list[list[float]]:
        change = min(1.5 * distance / seconds, abs(self.measured_speed or math.inf))
        return [[distance, 0.0, change, 0.0], [0.0, distance, 0.0, change]]


def _spread(state: State) -> tuple[complex, float, float, float]:
    """The velocity's direction and length, and its variances along and across that direction."""
    velocity = complex(state.mean[2], state.mean[3])
    direction = velocity / abs(velocity) if velocity else 1 + 0j
    (ee, en), (_, nn) = state.belief.covariance[2:MOTION, 2:MOTION].tolist()
    along = variance_along(direction, ee, en, nn)
    return direction, abs(velocity), max(along, 0.0), max(ee + nn - along, 0.0)
