"""What the Navigator takes in.

Stamps are integer nanoseconds, `source` names the input (its topic or file), and all else is SI in plain
floats. A variance or covariance is None where the sensor states none. Values may be anything: the Navigator
drops and counts what it cannot use.
"""

import cmath
import math
from typing import NamedTuple

SECOND = 1_000_000_000

Covariance = tuple[float, float, float]  # var_east, cov_east_north, var_north
Lever = tuple[float, float, float]  # forward, left and up, from the base to the sensor
Axes = tuple[float, float, float, float, float]  # roll rate, pitch rate, and the force forward, left and up

NO_LEVER: Lever = (0.0, 0.0, 0.0)


class GeoFix(NamedTuple):
    """A position in degrees. The altitude may be NaN."""

    stamp: int
    source: str
    latitude: float
    longitude: float
    altitude: float = math.nan
    covariance: Covariance | None = None
    lever: Lever = NO_LEVER
    var_up: float | None = None


class Fix(NamedTuple):
    """A position in the map frame. `up` may be NaN."""

    stamp: int
    source: str
    east: float
    north: float
    covariance: Covariance | None = None
    lever: Lever = NO_LEVER
    up: float = math.nan
    var_up: float | None = None
    east_angle: float = 0.0  # from the map's x axis to true east, there


class Odometer(NamedTuple):
    """Forward speed, negative in reverse, and where wheels give them, yaw rate and speed to the left."""

    stamp: int
    source: str
    speed: float
    yaw_rate: float | None = None
    sideways: float = 0.0
    span: float = 0.0  # s up to the stamp, over which these are means; zero for the rates of a moment
    has_wheels: bool = True  # false for lidar or visual odometry, which does not slip


class Gyro(NamedTuple):
    """Yaw rate, counter-clockwise, and where there is an accelerometer the other five axes, in the base's."""

    stamp: int
    source: str
    yaw_rate: float
    others: Axes | None = None
    lever: Lever = NO_LEVER


class Velocity(NamedTuple):
    """A receiver's velocity over ground, to true east and north. The variance is per axis."""

    stamp: int
    source: str
    east: float
    north: float
    variance: float | None = None
    lever: Lever = NO_LEVER


class Heading(NamedTuple):
    """The base's yaw, counter-clockwise from true east, or else from the map's x axis."""

    stamp: int
    source: str
    yaw: float
    variance: float | None = None
    is_in_map: bool = False


class Pose(NamedTuple):
    """The base's pose from a localiser, in a frame of its own. The yaw is NaN if it has none."""

    stamp: int
    source: str
    east: float
    north: float
    yaw: float
    covariance: Covariance | None = None
    var_yaw: float | None = None


class Placement(NamedTuple):
    """Where a person, or a stored state, says that the base is. It replaces the estimate."""

    stamp: int
    source: str
    east: float
    north: float
    yaw: float
    covariance: Covariance
    var_yaw: float
    speed: float = 0.0  # forward
    speed_sigma: float = 1.0  # A vehicle that a person places is about at rest.


class Unusable(NamedTuple):
    """A message that holds no measurement, such as a NavSatFix with no fix. It is only counted."""

    stamp: int
    source: str
    reason: str


Measurement = GeoFix | Fix | Odometer | Gyro | Velocity | Heading | Pose | Unusable


def turned(covariance: Covariance, angle: float) -> Covariance:
    ee, en, nn = covariance
    mean, shape = (ee + nn) / 2, complex((ee - nn) / 2, en) * cmath.rect(1.0, 2 * angle)
    return (mean + shape.real, shape.imag, mean - shape.real) if angle else covariance
