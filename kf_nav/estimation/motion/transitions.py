"""The start, and each other time that the motion's states are replaced: by another model's, or afresh."""

import math

import numpy as np

from kf_nav.core.measurements import Lever, Placement
from kf_nav.core.results import Height
from kf_nav.core.settings import Settings
from kf_nav.estimation.motion.vertical import LEVEL_SIGMA
from kf_nav.estimation.readings import ImuReading
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array
from kf_nav.filters.forms import FORMS
from kf_nav.filters.mixture import Mixture
from kf_nav.models.inertial import FIRST_SIGMAS, MOUNTING, PITCH, ROLL, SIZE, UP, VELOCITY, Inertial
from kf_nav.models.motion import POSITION, SLIP, Model, covariance_factor
from kf_nav.models.pv import DIRECTION, PositionVelocity, from_vehicle
from kf_nav.models.vehicle import YAW, Vehicle

ANY_SPEED = 15.0  # m/s, the sigma of a velocity that nothing is known of
SLIGHT_SLIP = 0.01  # m/s, that of wheels that grip

_ANY_PLACE = 1000.0  # m, the sigma of a position that nothing is known of
_ANY_DIRECTION = math.sqrt(0.5)  # the sigma of each axis of a unit vector
_ANY_HEIGHT = 1.0  # m; the first altitude replaces it anyway


def first_state(position: complex, settings: Settings) -> State:
    means, factors = _unknown(position, ANY_SPEED)
    bank = Mixture(np.zeros(1, int), np.ones(1), means[None], factors[None], FORMS[settings.filter_form])
    return State(bank, PositionVelocity(), {}, {})


def without_motion(state: State, position: complex, has_speed: bool) -> State:
    model = PositionVelocity(speed=None if has_speed else ANY_SPEED)
    return _replaced(state, model, *_unknown(position, SLIGHT_SLIP if has_speed else ANY_SPEED))


def without_direction(state: State, guess: complex = 0j) -> State:
    """From the pv model."""
    return state.redrawn(DIRECTION, _ANY_DIRECTION, (guess.real, guess.imag))._replace(
        model=PositionVelocity()
    )


def placed(state: State, placement: Placement, has_speed: bool) -> State:
    speed, sigma = (0.0, SLIGHT_SLIP) if has_speed else (placement.speed, placement.speed_sigma)
    factor = np.diag([0.0, 0.0, sigma, SLIGHT_SLIP, math.sqrt(placement.var_yaw)])
    factor[POSITION, POSITION] = covariance_factor(placement.covariance)
    mean = np.array([placement.east, placement.north, speed, 0.0, placement.yaw])
    return _replaced(state, Vehicle(), mean, factor)


def vehicle_to_pv(state: State) -> State:
    var_yaw = np.square(state.bank.factors[:, :, YAW]).sum(axis=1)
    return state.with_motion(PositionVelocity(), *from_vehicle(state.motion, var_yaw))


def vehicle_to_inertial(
    state: State, imu: ImuReading, wheels: complex | None, lever: Lever, height: Height | None
) -> State:
    """The IMU's errors start afresh, as what made it stop before may have spoilt them."""
    model = Inertial(wheels is not None)
    jacobian = np.eye(SIZE, Vehicle.size)
    velocity = wheels or 0j
    jacobian[VELOCITY, SLIP] = np.eye(3, 2)
    if not model.has_wheels:
        jacobian[SLIP] = 0.0
    states = state.motion.dot(jacobian.T)
    states[:, VELOCITY] += velocity.real, velocity.imag, 0.0
    states[:, PITCH] = imu.pitch
    states[:, ROLL] = imu.roll
    states[:, UP] = height.up if height else 0.0

    sigmas = FIRST_SIGMAS.copy()
    sigmas[[PITCH, ROLL]] = LEVEL_SIGMA
    sigmas[UP] = math.sqrt(height.var_up) if height else _ANY_HEIGHT
    noise = np.tile(np.diag(sigmas), (len(states), 1, 1))
    noise[:, MOUNTING, [ROLL, PITCH]] = -np.diag(sigmas[MOUNTING])[:, :2]  # It is the IMU that is level.
    shift, slopes = _leaning(states, lever)
    states[:, POSITION] -= shift
    noise[:, :, POSITION] -= noise @ slopes
    return state.with_motion(model, states, jacobian, noise)


def inertial_to_vehicle(state: State, model: Inertial, lever: Lever) -> State:
    jacobians = np.tile(np.eye(Vehicle.size, SIZE), (len(state.motion), 1, 1))
    if not model.has_wheels:
        jacobians[:, SLIP] = np.eye(SIZE)[VELOCITY][:2]
    states = state.motion.dot(jacobians[0].T)
    shift, slopes = _leaning(state.motion, lever)
    states[:, POSITION] += shift
    jacobians[:, POSITION] += slopes.transpose(0, 2, 1)
    return state.with_motion(Vehicle(), states, jacobians, np.zeros((len(states), 0, Vehicle.size)))


def _leaning(states: Array, lever: Lever) -> tuple[Array, Array]:
    """How far the tilt moves the antenna, which the vehicle model takes to be level, and the derivatives."""
    heading = np.exp(1j * states[:, YAW, None])
    reach, slopes = Inertial().level_lever(states, lever)
    shift = heading * (reach[:, None] - complex(*lever[:2]))
    return shift.view(float), (heading * slopes)[:, :, None].view(float)


def _unknown(position: complex, slip: float) -> tuple[Array, Array]:
    sigmas = np.repeat([_ANY_PLACE, slip, _ANY_DIRECTION], 2)
    return np.array([position.real, position.imag, 0.0, 0.0, 0.0, 0.0]), np.diag(sigmas)


def _replaced(state: State, model: Model, mean: Array, factor: Array) -> State:
    count = len(state.motion)
    nothing = np.zeros((count, model.size, state.model.size))
    return state.with_motion(model, np.tile(mean, (count, 1)), nothing, np.tile(factor, (count, 1, 1)))
