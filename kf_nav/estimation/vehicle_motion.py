"""The vehicle model driven by odometry, and the hand-overs between it and the position-velocity model."""

import cmath
import math

import numpy as np

from kf_nav.estimation.calibration import Rate
from kf_nav.estimation.motion import Motion, Noise, Vector
from kf_nav.estimation.pv_motion import PvMotion
from kf_nav.estimation.state import MOTION, State
from kf_nav.filters.factors import Array
from kf_nav.models import vehicle

_LEAST_SPEED_SIGMA = 1e-3  # m/s; keeps the covariance definite at rest


class VehicleMotion(Motion):
    """A measured speed replaces the speed state at each step. Without one, the fixes estimate it."""

    name = "vehicle"

    def predict(
        self, state: State, speed: Rate | None, turn: Rate | None, noise: Noise, dt: float, propagation: str
    ) -> None:
        mean = state.mean[:MOTION].copy()
        if speed:
            mean[3] = speed.value
        yaw_density = noise.yaw_drift + noise.wander + (turn.variance * dt if turn else 0.0)
        density = (noise.slip, yaw_density, noise.acceleration)
        moved, slopes, noise_factor = vehicle.propagate(
            mean, turn.value if turn else 0.0, density, dt, hybrid=propagation != "discrete"
        )
        jacobian = state.widened(slopes[:, :MOTION])
        for rate, column in ((speed, slopes[:, 3]), (turn, slopes[:, 4])):
            for index, slope in rate.gradient if rate else ():
                jacobian[:, index] = slope * column
        if speed:
            jacobian[:, 3] = 0.0
            sigma = max(math.sqrt(speed.variance), _LEAST_SPEED_SIGMA)
            noise_factor = np.concatenate((noise_factor, sigma * slopes[:, 3:4].T))
        state.predict(moved, jacobian, noise_factor, dt)

    def speed(self, mean: Array) -> float:
        return mean.item(3)

    def heading(self, mean: Array) -> Vector:
        heading = cmath.rect(1.0, mean.item(2))
        return Vector(heading, 1j * heading, 0j)

    def velocity(self, mean: Array) -> Vector:
        heading, speed = cmath.rect(1.0, mean.item(2)), mean.item(3)
        return Vector(speed * heading, 1j * speed * heading, heading)

    def yaw(self, mean: Array) -> tuple[float, float, float]:
        return mean.item(2), 1.0, 0.0

    def jolt(self, mean: Array, distance: float, seconds: float) -> list[list[float]]:
        turn = min(distance / (abs(mean[3]) * seconds + distance), 0.2)
        return [[distance, 0, 0, 0], [0, distance, 0, 0], [0, 0, turn, 0], [0, 0, 0, distance / seconds]]


def to_vehicle(state: State, motion: PvMotion) -> VehicleMotion:
    """Turn the velocity into a yaw and a speed. Its direction must be well known."""
    mean = state.mean
    yaw, by_east, by_north = motion.yaw(mean)
    cos, sin = math.cos(yaw), math.sin(yaw)
    jacobian = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, by_east, by_north], [0, 0, cos, sin]]
    moved = np.array([mean[0], mean[1], yaw, cos * mean[2] + sin * mean[3]])
    state.predict(moved, state.widened(jacobian), _LEAST_SPEED_SIGMA * np.eye(MOTION)[3:])
    return VehicleMotion()


def to_pv(state: State, is_speed_measured: bool) -> PvMotion:
    """Turn the yaw and the speed into a velocity, with the exact moments of exp(iθ) for a Gaussian yaw."""
    east, north, yaw, speed = state.mean[:MOTION].tolist()
    speed = math.copysign(max(abs(speed), _LEAST_SPEED_SIGMA), speed)
    variance = state.belief.covariance[2, 2]
    heading, shrink = cmath.rect(1.0, yaw), math.exp(-variance / 2)
    velocity = shrink * speed * heading
    by_speed = 0j if is_speed_measured else shrink * heading
    jacobian = [
        [1, 0, 0, 0],
        [0, 1, 0, 0],
        [0, 0, -velocity.imag, by_speed.real],
        [0, 0, velocity.real, by_speed.imag],
    ]
    along = speed * heading * ((1 - shrink**2) / math.sqrt(2) + 1e-3)
    across = 1j * speed * heading * math.sqrt(max((1 - shrink**4) / 2 - variance * shrink**2, 0.0))
    noise = np.array([[0, 0, along.real, along.imag], [0, 0, across.real, across.imag]])
    state.predict(np.array([east, north, velocity.real, velocity.imag]), state.widened(jacobian), noise)
    return PvMotion(speed if is_speed_measured else None)
