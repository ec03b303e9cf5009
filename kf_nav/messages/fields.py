"""Fields that many message types share."""

import math
from typing import Any

from kf_nav.core.measurements import SECOND

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w

UNMEASURED = 1e6  # A variance from here up is a driver's way to say that it does not measure that axis.
LOST = 9999.0  # and this is rtabmap's, for an odometry or a pose that it has lost
VAGUEST_YAW = math.pi**2  # rad²; a heading with more variance is none


def stamp_of(header: Any) -> int:
    stamp = header.stamp
    return stamp.sec * SECOND + stamp.nanosec


def rotated(quaternion: Quaternion, vector: Vector) -> Vector:
    """By a quaternion of any length but zero. It is written out, as arrays would cost ten times as much."""
    (x, y, z, w), (a, b, c) = quaternion, vector
    square = w * w + x * x + y * y + z * z
    scale, along, across = 2 * w * w / square - 1, 2 * (x * a + y * b + z * c) / square, 2 * w / square
    return (
        scale * a + along * x + across * (y * c - z * b),
        scale * b + along * y + across * (z * a - x * c),
        scale * c + along * z + across * (x * b - y * a),
    )


def yaw_of(orientation: Any, forward: Vector = (1.0, 0.0, 0.0)) -> float:
    """The bearing of the axis `forward` once turned by a quaternion; NaN if it has none."""
    quaternion = orientation.x, orientation.y, orientation.z, orientation.w
    if not 1e-3 < math.hypot(*quaternion) < 1e3:
        return math.nan
    east, north, _ = rotated(quaternion, forward)
    return math.atan2(north, east) if abs(east) + abs(north) > 1e-6 else math.nan
