"""The strapdown model: a vehicle in three dimensions that is moved by its IMU.

With the attitude R, the IMU's velocity u in the body frame, and its place r on the body:

    Ṙ = R·[ω]        u̇ = f + Rᵀg − ω ∧ u        ṗ = R·(u − ω ∧ r)

The rate ω and the specific force f are the IMU's readings less their biases, turned by what is left of its
mounting. With u in the body frame, the yaw enters the position alone, so wheels cannot seem to reveal it.

It is an error-state model: a step moves one nominal state, and each mode's offset from that goes through the
Jacobian. The first five states are the vehicle model's. Here the slip moves nothing; it is how far the
wheels, and the rule that a vehicle goes neither sideways nor upwards, are wrong about the velocity.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import NO_LEVER, Lever
from kf_nav.filters.factors import Array, identity
from kf_nav.models.motion import POSITION, Attitude, Layout, Vector
from kf_nav.models.rotation import angles_of, attitude, crossing, turned_by
from kf_nav.models.vehicle import YAW, Vehicle

GRAVITY = 9.81  # m/s²; the accelerometer's bias takes up the local difference

PITCH, ROLL, VELOCITY, UP, UPWARD_SLIP = 5, 6, slice(7, 10), 10, 11
FORCE_BIAS, RATE_BIAS = slice(12, 15), slice(15, 17)  # The yaw rate's errors are those of any model.
MOUNTING, OFFSET = slice(17, 20), slice(20, 22)  # a rotation vector; forward and left of the stated lever
ALTITUDE_BIAS, SIZE = 22, 23  # in sigmas of that bias
ANGLES, MOTION = slice(YAW, ROLL + 1), slice(YAW, VELOCITY.stop)
PLACE, SLIPS = [0, 1, UP], [2, 3, UPWARD_SLIP]
YAW_RATE = SIZE  # the last column of a Jacobian

# Of the states that the vehicle model lacks: the sigma at the start, and the random walk per √s, in SI units.
# The biases are those of a consumer MEMS IMU, and the mounting that of one placed by eye.
FIRST_SIGMAS, RANDOM_WALKS = np.zeros((2, SIZE))
FIRST_SIGMAS[SLIPS], FIRST_SIGMAS[VELOCITY], FIRST_SIGMAS[ALTITUDE_BIAS] = 0.01, 0.5, 1.0
FIRST_SIGMAS[FORCE_BIAS], RANDOM_WALKS[FORCE_BIAS] = 0.2, 0.002
FIRST_SIGMAS[RATE_BIAS], RANDOM_WALKS[RATE_BIAS] = 0.01, 3e-5
# Only turns show the mounting's roll, and faintly. A wider sigma would let it wander, and a mast with it.
FIRST_SIGMAS[MOUNTING], RANDOM_WALKS[MOUNTING] = (0.02, 0.05, 0.05), 1e-4
FIRST_SIGMAS[OFFSET], RANDOM_WALKS[OFFSET] = 0.3, 1e-4

_STATES, _VERTICAL = identity(SIZE + 1), (ROLL, PITCH, UP, UPWARD_SLIP)


class Increment(NamedTuple):
    """An IMU's samples over a step, as means in the body frame of the step's middle."""

    dt: float
    rate: Array
    force: Array
    head_start: Array  # m/s; what the mean velocity gains from force that came early in the step
    lever: Lever


class Propagated(NamedTuple):
    """A step of the nominal state. The slopes have a column for each state before it, and YAW_RATE."""

    state: Array
    slopes: Array
    velocity: Array  # of the base, as its mean in the body frame
    velocity_slopes: Array
    rate: Array
    rate_slopes: Array
    twist_slopes: Array  # of the state, by a turn of the body that leaves its velocity in the map alone
    attitude: Array  # in the middle of the step
    acceleration: Array  # of the base, in the body frame
    spin: Array  # the IMU's velocity about the base


def propagate(state: Array, increment: Increment) -> Propagated:
    """Turn for half a step, accelerate, and turn for the other half. A `d_` is a matrix of derivatives."""
    dt = increment.dt
    mounting, by_mounting = turned_by(state[MOUNTING])
    d_mounting = mounting.dot(by_mounting).dot(_STATES[MOUNTING])
    rate = mounting.dot(increment.rate) - mounting[:, :2].dot(state[RATE_BIAS])
    around = crossing(rate)
    d_rate = -around.dot(d_mounting)
    d_rate[:, RATE_BIAS], d_rate[:, YAW_RATE] = -mounting[:, :2], mounting[:, 2]
    force = mounting.dot(increment.force - state[FORCE_BIAS])
    d_force = -crossing(force).dot(d_mounting)
    d_force[:, FORCE_BIAS] = -mounting

    first, by_angles = attitude(*state[ANGLES].tolist())
    half, by_half = turned_by(rate * (dt / 2))
    back, d_half = half.T, (by_half * (dt / 2)).dot(d_rate)
    middle, d_middle = first.dot(half), back.dot(by_angles).dot(_STATES[ANGLES]) + d_half
    gravity = middle[2] * -GRAVITY
    gain, d_gain = (force + gravity) * dt, (d_force + crossing(gravity).dot(d_middle)) * dt
    start = back.dot(state[VELOCITY])
    d_start = back.dot(_STATES[VELOCITY]) + crossing(start).dot(d_half)

    lever = state[OFFSET].dot(identity(3)[:2]) + increment.lever
    spin, d_spin = around.dot(lever), -crossing(lever).dot(d_rate)
    d_spin[:, OFFSET] = around[:, :2]
    turn = rate.item(2) * dt
    chord, d_chord = chord_share(turn), d_rate[2] * (-turn * dt / 12)
    velocity = start + gain / 2 + increment.head_start - chord * spin
    d_velocity = d_start + d_gain / 2 - chord * d_spin - spin[:, None] * d_chord

    moved, slopes = state.copy(), _STATES[:SIZE].copy()
    way, d_way = middle.dot(velocity) * dt, (middle * dt).dot(d_velocity - crossing(velocity).dot(d_middle))
    moved[POSITION] += way[:2]
    moved[UP] += way[2]
    slopes[POSITION] += d_way[:2]
    slopes[UP] += d_way[2]
    moved[VELOCITY] = back.dot(start + gain)
    slopes[VELOCITY] = back.dot(d_start + d_gain) + crossing(moved[VELOCITY]).dot(d_half)
    moved[ANGLES], by_turn = angles_of(middle.dot(half), state.item(YAW) + turn)
    slopes[ANGLES] = by_turn.dot(back.dot(d_middle) + d_half)

    twist = slopes[:, ANGLES].dot(angles_of(first, 0.0)[1]) + slopes[:, VELOCITY].dot(
        crossing(state[VELOCITY])
    )
    acceleration = gain / dt - around.dot(spin)
    return Propagated(moved, slopes, velocity, d_velocity, rate, d_rate, twist, middle, acceleration, spin)


def chord_share(turn: float) -> float:
    """The chord of a steady turn over its arc, to second order."""
    return 1 - turn * turn / 24


@dataclass(frozen=True)
class Inertial(Layout):
    has_wheels: bool = False
    spin: Lever = NO_LEVER  # of the last step, as are the rates of pitch and roll
    tilting: tuple[float, float] = (0.0, 0.0)
    tilt_error: float = 0.0  # rad, by which the tilt at the fixes' time may differ from that at the IMU's

    name, size = "inertial", SIZE

    def heading(self, states: Array) -> Vector:
        heading = np.exp(1j * states[:, YAW])
        return Vector(heading, heading[:, None] * (1j * _STATES[YAW, :SIZE]))

    def slip(self, states: Array) -> Vector:
        """Without wheels, all of the velocity."""
        slopes = np.zeros(states.shape, complex)
        if self.has_wheels:
            slip, slopes[:, : Vehicle.size] = Vehicle().slip(states[:, : Vehicle.size])
            return Vector(slip, slopes)
        heading = np.exp(1j * states[:, YAW])
        level, slopes[:, PITCH : VELOCITY.stop] = _levelled(states, states[:, VELOCITY] - self.spin)
        slopes[:, YAW] = 1j * level
        return Vector(heading * level, heading[:, None] * slopes)

    def attitude(self, mean: Array, covariance: Array) -> Attitude:
        roll, pitch, up, upward = ((mean.item(at), covariance.item(at, at)) for at in _VERTICAL)
        error = self.tilt_error**2
        return Attitude((roll[0], pitch[0], roll[1] + error, pitch[1] + error), up, upward)

    def level_lever(self, states: Array, lever: Lever, ago: float = 0.0) -> Vector:
        """Forward and left of the base, level with the ground, where a lever's end was a moment ago."""
        level, by_tilt = _levelled(states, np.array(lever))
        slopes = np.zeros(states.shape, complex)
        slopes[:, PITCH : ROLL + 1] = by_tilt[:, :2]
        return Vector(level - by_tilt[:, :2].dot(self.tilting) * ago, slopes)


def rise(state: Array, vector: Array) -> tuple[float, Array]:
    """The upward part of a vector in the body frame, and its derivatives by pitch and roll."""
    rotation, by_angles = attitude(*state[ANGLES].tolist())
    return float(rotation[2].dot(vector)), crossing(vector).dot(rotation[2]).dot(by_angles[:, 1:])


def _levelled(states: Array, vectors: Array) -> tuple[Array, Array]:
    """The level part of vectors in the body frame, and its derivatives by pitch, roll and the vectors."""
    tilts = states[:, PITCH : ROLL + 1].T
    (cp, cr), (sp, sr), (x, y, z) = np.cos(tilts), np.sin(tilts), vectors.T
    left, up = cr * y - sr * z, sr * y + cr * z
    slopes = np.array((cp * up - sp * x, sp * left - 1j * up, cp, sp * sr + 1j * cr, sp * cr - 1j * sr))
    return cp * x + sp * up + 1j * left, slopes.T
