"""From the vehicle model to the inertial one, and back. The former takes the antenna's lever to be level."""

import math

import numpy as np

from kf_nav.core.measurements import Lever
from kf_nav.core.results import Height
from kf_nav.estimation.inertial.accelerometer import LEVEL_SIGMA, Sensed
from kf_nav.estimation.movement import Movement
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array
from kf_nav.models.inertial import FIRST_SIGMAS, MOUNTING, PITCH, ROLL, SIZE, UP, VELOCITY, Inertial
from kf_nav.models.vehicle import YAW, Vehicle


def to_inertial(
    state: State, sensed: Sensed, movement: Movement, lever: Lever, height: Height | None
) -> None:
    """The IMU's errors start afresh, as what made it stop before may have spoilt them."""
    model, jacobian = Inertial(bool(movement.speed)), np.eye(SIZE, Vehicle.size)
    jacobian[VELOCITY, 2:4] = np.eye(3, 2)
    jacobian[2:4] *= model.has_wheels
    states = state.motion.dot(jacobian.T)
    states[:, VELOCITY] += movement.velocity.real, movement.velocity.imag, 0.0
    states[:, PITCH], states[:, ROLL], states[:, UP] = sensed.pitch, sensed.roll, height.up if height else 0.0

    sigmas = FIRST_SIGMAS.copy()
    sigmas[[PITCH, ROLL]], sigmas[UP] = LEVEL_SIGMA, math.sqrt(height.var_up) if height else 1.0
    noise = np.tile(np.diag(sigmas), (len(states), 1, 1))
    noise[:, MOUNTING, [ROLL, PITCH]] = -noise[:, MOUNTING, MOUNTING][
        :, :, :2
    ]  # It is the IMU that is level.
    shift, slopes = _leaning(states, lever)
    states[:, :2] -= shift
    noise[:, :, :2] -= noise @ slopes
    state.replace_motion(model, states, jacobian, noise)


def from_inertial(state: State, model: Inertial, lever: Lever) -> None:
    jacobians = np.tile(np.eye(Vehicle.size, SIZE), (len(state.motion), 1, 1))
    if not model.has_wheels:
        jacobians[:, 2:4] = np.eye(SIZE)[VELOCITY][:2]
    states, (shift, slopes) = state.motion.dot(jacobians[0].T), _leaning(state.motion, lever)
    states[:, :2] += shift
    jacobians[:, :2] += slopes.transpose(0, 2, 1)
    state.replace_motion(Vehicle(), states, jacobians, np.zeros((len(states), 0, Vehicle.size)))


def _leaning(states: Array, lever: Lever) -> tuple[Array, Array]:
    """How far the tilt moves a lever's end east and north, and the derivatives of that, a state to a row."""
    heading, (reach, slopes) = np.exp(1j * states[:, YAW, None]), Inertial().reach(states, lever)
    shift = heading * (reach[:, None] - complex(*lever[:2]))
    return shift.view(float), (heading * slopes)[:, :, None].view(float)
