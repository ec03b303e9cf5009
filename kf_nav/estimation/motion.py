"""What the rest of the filter needs from a motion model, and the noise that each is driven by.

Vectors in the plane are complex numbers, east + i·north. The first two motion states are the position.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from kf_nav.core.context import Copyable
from kf_nav.core.settings import Settings
from kf_nav.estimation.calibration import Rate
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array

ANY_SPEED = 15.0  # m/s, the sigma of a velocity that nothing is known of
LONGEST_STEP = 30.0  # s; only hours of silence make longer ones, and by then all is lost anyway

_SKID = 0.05  # m/√s for each rad/s: the centre of a turn is not quite the base
_STILL = 1e-7  # m²/s; keeps the covariance definite at rest
_WALKING_PACE = 5.0  # m/s; below it, sideways acceleration no longer limits how fast a vehicle turns
_FASTEST_WANDER = 0.15  # rad²/s; any faster, and the direction is forgotten before a fix can show it


class Vector(NamedTuple):
    """A vector in the map frame, and its derivatives by the third and fourth motion state."""

    value: complex
    by_third: complex
    by_fourth: complex


def variance_along(direction: complex, ee: float, en: float, nn: float) -> float:
    """dᵀ C d, for the covariance C = [ee, en; en, nn]."""
    east, north = direction.real, direction.imag
    return east * east * ee + 2 * east * north * en + north * north * nn


class Levels(NamedTuple):
    """Learnt factors on the variances of the process noise."""

    slip: float = 1.0
    yaw_drift: float = 1.0
    wander: float = 1.0
    acceleration: float = 1.0


class Noise(NamedTuple):
    """The spectral densities of one step's process noise, by the same names. Those not in use are zero."""

    slip: float  # m²/s, on each position axis
    yaw_drift: float  # rad²/s, where the yaw rate is measured
    wander: float  # rad²/s, where it is not
    acceleration: float  # m²/s³, where the speed is not measured


def process_noise(
    settings: Settings, levels: Levels, speed: float, speed_rate: Rate | None, turn: Rate | None
) -> Noise:
    """Drift grows with the distance driven, and what no sensor measures comes from `acceleration_psd`."""
    at_rest = speed_rate is not None and speed_rate.is_at_rest
    slip = settings.position_drift**2 * abs(speed) + (_SKID * turn.value if turn else 0.0) ** 2
    if speed_rate and at_rest:
        slip = speed_rate.reading.value**2 * 0.5  # It may be creeping.
    wander = settings.acceleration_psd / (speed * speed + _WALKING_PACE**2)
    wander = 0.1 * wander if at_rest else min(levels.wander * wander, _FASTEST_WANDER)
    return Noise(
        levels.slip * slip + _STILL,
        levels.yaw_drift * settings.yaw_drift**2 if turn and not at_rest else 0.0,
        0.0 if turn else wander,
        0.0 if speed_rate else levels.acceleration * settings.acceleration_psd,
    )


class Motion(Copyable, ABC):
    name: str

    @abstractmethod
    def predict(
        self, state: State, speed: Rate | None, turn: Rate | None, noise: Noise, dt: float, propagation: str
    ) -> None:
        """Move the state on by dt, with whichever rates are measured."""

    @abstractmethod
    def speed(self, mean: Array) -> float:
        """The forward speed."""

    @abstractmethod
    def heading(self, mean: Array) -> Vector:
        """The forward direction, of length one; shorter while it is uncertain."""

    @abstractmethod
    def velocity(self, mean: Array) -> Vector:
        """The velocity over ground."""

    @abstractmethod
    def yaw(self, mean: Array) -> tuple[float, float, float]:
        """The yaw, and its derivatives by the third and fourth motion state."""

    @abstractmethod
    def jolt(self, mean: Array, distance: float, seconds: float) -> list[list[float]]:
        """A noise factor for an unforeseen manoeuvre that moved the vehicle by `distance` on each axis."""
