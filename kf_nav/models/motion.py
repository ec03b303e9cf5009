"""What every motion model offers. Each works on all modes of a bank at once, a mode to a row.

Vectors in the plane are complex numbers: east + i·north, or in the body frame forward + i·left. The states
are the position, the slip, and then the heading, the last two in each model's own terms. Slip is the velocity
that the wheels do not see; without wheels, that is all of it.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kf_nav.core.snapshot import Shared
from kf_nav.filters.factors import Array, cholesky

POSITION, SLIP, FORWARD_SLIP, SIDEWAYS_SLIP = slice(0, 2), slice(2, 4), 2, 3


class Noise(NamedTuple):
    """The process noise of a step, as sigmas at its end, and the share of the slip that outlasts it."""

    position: Array  # m, on each axis
    travel: complex  # m, one sigma of the odometer's error, in the body frame
    yaw: Array  # rad
    forward: Array  # m/s, of the slip
    sideways: Array
    forward_kept: Array
    sideways_kept: Array


class Moved(NamedTuple):
    """The states after a step, their derivatives, and a factor of the noise."""

    states: Array
    jacobian: Array
    by_travel: Array  # a complex factor: the position's change for a change of the travel
    by_turn: Array
    noise: Array


class Vector(NamedTuple):
    """A complex number for each mode, and its derivatives by the states."""

    value: Array
    slopes: Array


class Attitude(NamedTuple):
    """What a model in three dimensions adds."""

    angles: tuple[float, float, float, float]  # roll, pitch and their variances
    up: tuple[float, float]  # the height, and its variance
    upward: tuple[float, float]  # the upward slip, likewise


class Layout(Shared, ABC):
    """What a model's states mean."""

    name: str
    size: int

    @property
    def shows_scale(self) -> bool:
        """Whether a path that is too short can only be the odometer's fault."""
        return True

    def attitude(self, mean: Array, covariance: Array) -> Attitude | None:
        return None

    @abstractmethod
    def heading(self, states: Array) -> Vector:
        """The forward direction, of length one; shorter while it is uncertain."""

    @abstractmethod
    def slip(self, states: Array) -> Vector:
        """In the map frame."""


class Model(Layout):
    """One that the odometry moves, in the plane."""

    @abstractmethod
    def move(self, states: Array, travel: Array, turn: Array, noise: Noise, dt: float, arc: bool) -> Moved:
        """Go `travel` metres, in the body frame, while turning by `turn`: on an arc, or else a chord."""


def pair(states: Array, block: slice) -> Array:
    return states[:, block].copy().view(complex)[:, 0]


def read_pair(states: Array, block: slice, scale: float = 1.0) -> Vector:
    slopes = np.zeros(states.shape, complex)
    slopes[:, block] = scale, 1j * scale
    return Vector(scale * pair(states, block), slopes)


def covariance_factor(covariance: tuple[float, float, float]) -> Array:
    ee, en, nn = covariance
    return cholesky(np.array([[ee, en], [en, nn]]), "position's covariance")


def chord(turn: Array, arc: bool) -> tuple[Array, Array]:
    """The mean of exp(i·angle) through a steady turn, sinc(φ/2)·exp(iφ/2), and its log-derivative by φ."""
    middle = np.exp(0.5j * turn)
    if not arc:
        return middle, np.full(len(turn), 0.5j)
    half = turn / 2 + 1e-30
    return middle * (np.sin(half) / half), 0.5j + (1 / np.tan(half) - 1 / half) / 2


def noise_factor(noise: Noise, along: Array, sources: list[tuple[Array, int, Array]]) -> Array:
    """Rows over (position, slip, heading) as complex numbers, for noise that enters evenly through a step.

    Each source is what it would do to the position if it all came at the start, then which state it enters,
    and as what. Its variance is the integral over s of (s·position, state)², which two rows give exactly.
    """
    rows = np.zeros((len(along), 3 + 2 * len(sources), 3), complex)
    rows[:, 0, 0], rows[:, 1, 0], rows[:, 2, 0] = noise.position, 1j * noise.position, along * noise.travel
    for row, (position, state, change) in enumerate(sources, 3):
        rows[:, row, 0], rows[:, row, state] = position / 2, change
    rows[:, 3 + len(sources) :, 0] = rows[:, 3 : 3 + len(sources), 0] / math.sqrt(3)
    return rows.view(float)
