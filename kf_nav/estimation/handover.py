"""The start, and every other time that the motion's states are replaced: by another model's, or afresh.

Each drive starts in the pv model, which finds the heading by a linear fit of the odometry to the fixes. The
vehicle model follows, and from it the inertial one.
"""

import math

import numpy as np

from kf_nav.core.measurements import Placement
from kf_nav.core.settings import Settings
from kf_nav.estimation.calibration import Senses
from kf_nav.estimation.fix_intake import covariance_factor
from kf_nav.estimation.movement import Movement
from kf_nav.estimation.pose import Pose
from kf_nav.estimation.space import Space
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array
from kf_nav.filters.forms import FORMS
from kf_nav.filters.mixture import Mixture
from kf_nav.models.motion import Model, pair
from kf_nav.models.pv import DIRECTION, PositionVelocity, from_vehicle, to_vehicle, unit_length
from kf_nav.models.vehicle import YAW, Vehicle

ANY_SPEED = 15.0  # m/s, the sigma of a velocity that nothing is known of
YAW_FOUND = 0.2  # rad: the sigma at which the vehicle model takes over
YAW_LOST = 0.6  # and at which it gives up

_ANY_PLACE, _ANY_DIRECTION = 1000.0, math.sqrt(0.5)  # m, and the sigma of each axis of a unit vector
_STEERABLE = 0.5  # m/s; without a speed sensor, a slower velocity says little about the heading
_SLIGHT_SLIP = 0.01  # m/s


def first_state(position: complex, settings: Settings, is_logged: bool) -> State:
    means, factors = _unknown(position, ANY_SPEED)
    bank = Mixture(np.zeros(1, int), np.ones(1), means[None], factors[None], FORMS[settings.filter_form])
    return State(bank, PositionVelocity(), is_logged)


def choose_model(
    state: State, pose: Pose, movement: Movement, space: Space, senses: Senses, settings: Settings
) -> None:
    """Fit the model to what is measured over the coming step. `pose` and `movement` are the last step's."""
    if senses.speed and not movement.speed:
        state.redraw((2, 3), np.full(2, _SLIGHT_SLIP))
    elif (
        movement.speed and not senses.speed and isinstance(state.model, Model)
    ):  # The wheels' velocity goes on as slip.
        velocity = np.full(len(state.motion), movement.velocity)
        if isinstance(state.model, PositionVelocity):
            velocity *= pair(state.motion, DIRECTION)
        sigma = abs(movement.velocity) * math.sqrt(max(1 - abs(pose.heading) ** 2, 0.0) / 2 + 1e-4)
        state.redraw((2, 3), np.full(2, sigma), velocity[:, None].view(float), kept=1.0)

    wants_vehicle = settings.model == "vehicle" or (settings.model != "pv" and senses.turn is not None)
    is_settled = bool(movement.speed) == bool(senses.speed)
    if not isinstance(state.model, PositionVelocity):
        if wants_vehicle and pose.var_yaw < YAW_LOST**2:
            if is_settled and isinstance(state.model, Vehicle):
                space.rise(state, movement)
            return
        _to_pv(state, space)
    elif wants_vehicle and pose.var_yaw < YAW_FOUND**2 and is_settled:
        state.replace_motion(Vehicle(), *to_vehicle(state.motion, state.model, pose.heading))
        return
    mean, covariance, pace = state.bank.mean, state.bank.covariance, None
    if not (senses.speed or senses.has_heading):
        pace = max(math.sqrt(mean[2:4].dot(mean[2:4]) + covariance[2:4, 2:4].trace()), _STEERABLE)
    state.model = PositionVelocity(float(state.bank.weights.dot(_direction_doubts(state))), pace)


def measure_direction(state: State) -> None:
    """Stop taking the direction of travel for the heading."""
    if isinstance(state.model, PositionVelocity):
        state.model = PositionVelocity(state.model.doubt)


def keep_length(state: State, movement: Movement) -> None:
    if isinstance(state.model, PositionVelocity) and movement.speed:
        residuals, slopes, sigmas = unit_length(state.motion, _direction_doubts(state))
        state.update(residuals, state.row(slopes), sigmas[:, None, None], math.inf)


def forget_heading(state: State, space: Space) -> None:
    if not isinstance(state.model, PositionVelocity):
        _to_pv(state, space)
    state.redraw((DIRECTION, DIRECTION + 1), np.full(2, _ANY_DIRECTION))
    state.model = PositionVelocity()


def forget_motion(state: State, position: complex, movement: Movement) -> None:
    model = PositionVelocity(pace=None if movement.speed else ANY_SPEED)
    _replace(state, model, *_unknown(position, _SLIGHT_SLIP if movement.speed else ANY_SPEED))


def place(state: State, placement: Placement, movement: Movement) -> None:
    slip = _SLIGHT_SLIP if movement.speed else 1.0
    factor = np.diag([0.0, 0.0, slip, _SLIGHT_SLIP, math.sqrt(placement.var_yaw)])
    factor[:2, :2] = covariance_factor(placement.covariance)
    _replace(state, Vehicle(), np.array([placement.east, placement.north, 0.0, 0.0, placement.yaw]), factor)


def _unknown(position: complex, slip: float) -> tuple[Array, Array]:
    sigmas = np.repeat([_ANY_PLACE, slip, _ANY_DIRECTION], 2)
    return np.array([position.real, position.imag, 0.0, 0.0, 0.0, 0.0]), np.diag(sigmas)


def _replace(state: State, model: Model, mean: Array, factor: Array) -> None:
    count = len(state.motion)
    nothing = np.zeros((count, model.size, state.model.size))
    state.replace_motion(model, np.tile(mean, (count, 1)), nothing, np.tile(factor, (count, 1, 1)))


def _to_pv(state: State, space: Space) -> None:
    space.flatten(state)
    var_yaw = np.square(state.bank.factors[:, :, YAW]).sum(axis=1)
    state.replace_motion(PositionVelocity(), *from_vehicle(state.motion, var_yaw))


def _direction_doubts(state: State) -> Array:
    """In each mode, the share of the direction's mean square that lies across its estimate."""
    direction = pair(state.motion, DIRECTION)
    errors = state.bank.factors[:, :, DIRECTION] + 1j * state.bank.factors[:, :, DIRECTION + 1]
    across = np.square((errors * np.exp(-1j * np.angle(direction))[:, None]).imag).sum(axis=1)
    return np.minimum(across / (np.abs(direction) ** 2 + np.square(np.abs(errors)).sum(axis=1)), 0.5)
