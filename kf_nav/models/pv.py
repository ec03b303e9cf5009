"""The robust position-velocity model, which needs no heading and so can find one.

Speed says nothing about direction. Yet each time the estimated velocity turns, the Jacobian of |v| turns
with it, and a plain EKF takes two nearly parallel speeds as knowledge of the heading. So here a speed is not
linearised at all. With the odometry's velocity v, an unknown direction u, and the slip w in the map frame,

    ṗ = u·v + w        ẇ = (iω − 1/τ)·w        u̇ = (iω − q/2)·u + i·u·(white noise of density q)

is linear in the state. The last equation is Brownian motion on the circle. Its mean and covariance are exact
however little is known of the direction, so the filter starts from none. Without a speed, this is the plain
constant-velocity model.
"""

import math
from dataclasses import dataclass

import numpy as np

from kf_nav.filters.factors import Array
from kf_nav.models.motion import (
    POSITION,
    SLIP,
    Model,
    Moved,
    Noise,
    Vector,
    chord,
    noise_factor,
    pair,
    read_pair,
)
from kf_nav.models.vehicle import YAW

DIRECTION = slice(4, 6)
_KNOWN_SPREADS = 0.2**2, 0.2  # below which the direction shows the odometer's scale, and has a length to keep


@dataclass(frozen=True)
class PositionVelocity(Model):
    spread: float = 0.5  # the share of the direction's square that lies across its estimate
    speed: float | None = None  # m/s; where nothing measures the direction, the slip over this stands for it

    name, size = "pv", 6

    @property
    def shows_scale(self) -> bool:
        """An uncertain direction shortens the mean path, just as a scale error would."""
        return self.spread < _KNOWN_SPREADS[0]

    def move(self, states: Array, travel: Array, turn: Array, noise: Noise, dt: float, arc: bool) -> Moved:
        slip, direction = pair(states, SLIP), pair(states, DIRECTION)
        bend, bend_by_turn = chord(turn, arc)
        rotation, kept = np.exp(1j * turn), np.exp(-0.5 * noise.yaw**2)
        by_slip, fading = bend * (dt / 2 * (1 + noise.forward_kept)), bend * (1 + kept) / 2
        way = by_slip * slip + fading * travel * direction

        # Rows and columns as in the vehicle model. All is linear, so each pair of rows is z and i·z.
        slopes = np.zeros((len(states), 7, 3), complex)
        slopes[:, 0, 0] = 1
        slopes[:, 2, 0], slopes[:, 2, 1] = by_slip, rotation * noise.forward_kept
        slopes[:, 4, 0], slopes[:, 4, 2] = fading * travel, rotation * kept
        slopes[:, 1::2] = 1j * slopes[:, :6:2]
        moved = (states[:, None] @ slopes[:, :6])[:, 0]
        slopes[:, 6, 0], slopes[:, 6, 1:] = way * bend_by_turn, 1j * moved[:, 1:]
        real = slopes.view(float)

        # Noise acts across the true direction, and so partly along the estimated one.
        unit = np.exp(1j * np.angle(direction)) * bend
        spread = 0.5 + (self.spread - 0.5) * kept**2
        sigma = np.sqrt(1 - kept**2)
        along, across = unit * sigma * np.sqrt(spread + 1e-6), 1j * unit * sigma * np.sqrt(1 - spread)
        forward, sideways = unit * noise.forward, 1j * unit * noise.forward
        sources = [
            (dt * forward, 1, forward),
            (dt * sideways, 1, sideways),
            (travel * along, 2, along),
            (travel * across, 2, across),
        ]
        blur = abs(noise.travel) * math.sqrt(self.spread)
        factor = noise_factor(noise._replace(position=np.hypot(noise.position, blur)), unit, sources)
        return Moved(
            moved.view(float), real[:, :6].transpose(0, 2, 1), fading * direction, real[:, 6], factor
        )

    def heading(self, states: Array) -> Vector:
        return read_pair(states, SLIP, 1 / self.speed) if self.speed else read_pair(states, DIRECTION)

    def slip(self, states: Array) -> Vector:
        return read_pair(states, SLIP)


def unit_length(states: Array, factors: Array) -> tuple[Array, Array, Array]:
    """The residual, Jacobian and sigma of |u| = 1, which a linear update does not keep.

    The length is |û| + δ_along + δ_across²/2|û| to second order. Counting the last term as noise leaves this
    measurement powerless until the direction is known, and unable to teach it.
    """
    (direction, slopes), spreads = read_pair(states, DIRECTION), direction_spreads(states, factors)
    sigmas = np.where(spreads < _KNOWN_SPREADS[1], 1.5 * spreads + 1e-3, 1e3)
    along = (slopes * np.exp(-1j * np.angle(direction))[:, None]).real
    return 1 - spreads / 2 - np.abs(direction), along, sigmas


def direction_spreads(states: Array, factors: Array) -> Array:
    """In each mode, the share of the direction's mean square that lies across its estimate."""
    direction, errors = pair(states, DIRECTION), factors[:, :, DIRECTION].dot((1, 1j))
    across = np.square((errors * np.exp(-1j * np.angle(direction))[:, None]).imag).sum(axis=1)
    return np.minimum(across / (np.abs(direction) ** 2 + np.square(np.abs(errors)).sum(axis=1)), 0.5)


def to_vehicle(states: Array, model: PositionVelocity, about: complex) -> tuple[Array, Array, Array]:
    """The vehicle model's states, their Jacobian and noise. The heading must be well known to be `about`."""
    yaw, heading = np.angle(about), model.heading(states)
    cos, sin = math.cos(yaw), math.sin(yaw)
    jacobian = np.tile(np.eye(5, 6), (len(states), 1, 1))
    # A heading that is the direction of travel leaves nothing sideways.
    jacobian[:, SLIP, SLIP] = (cos, sin), (0, 0) if model.speed else (-sin, cos)
    jacobian[:, YAW] = (heading.slopes / about).imag
    moved = (jacobian @ states[:, :, None])[:, :, 0]
    moved[:, YAW] += yaw
    return moved, jacobian, np.tile(1e-3 * np.eye(1, 5, 3), (len(states), 1, 1))


def from_vehicle(states: Array, var_yaw: Array) -> tuple[Array, Array, Array]:
    """The reverse, with the exact moments of exp(iθ) for a Gaussian yaw."""
    heading, kept = np.exp(1j * states[:, YAW]), np.exp(-var_yaw / 2)
    moved = np.stack((pair(states, POSITION), kept * heading * pair(states, SLIP), kept * heading), axis=1)
    slopes = np.zeros((len(states), 5, 3), complex)
    slopes[:, :2, 0], slopes[:, 2:4, 1] = (1, 1j), moved[:, 2:] * (1, 1j)
    slopes[:, YAW, 1:] = 1j * moved[:, 1:]
    along = (1 - kept**2) / math.sqrt(2) + 1e-3
    across = np.sqrt(np.maximum((1 - kept**4) / 2 - var_yaw * kept**2, 0.0))
    noise = np.zeros((len(states), 2, 3), complex)
    noise[:, :, 2] = np.stack((along, 1j * across), axis=1) * heading[:, None]
    noise[:, :, 1] = noise[:, :, 2] * pair(states, SLIP)[:, None]
    return moved.view(float), slopes.view(float).transpose(0, 2, 1), noise.view(float)
