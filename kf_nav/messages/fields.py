"""Fields that many message types share."""

import math
from typing import Any

from kf_nav.core.measurements import SECOND

Vector = tuple[float, float, float]

UNMEASURED = 1e6  # A variance from here up is a driver's way to say that it does not measure that axis.


def stamp_of(header: Any) -> int:
    stamp = header.stamp
    return stamp.sec * SECOND + stamp.nanosec


def yaw_of(orientation: Any, forward: Vector = (1.0, 0.0, 0.0)) -> float:
    """The bearing of the axis `forward` once turned by a quaternion of any length; NaN if it has none.

    This is q·f·q* written out, because it runs for each message and arrays would cost ten times as much.
    """
    w, x, y, z = orientation.w, orientation.x, orientation.y, orientation.z
    a, b, c = forward
    scale, along = w * w - x * x - y * y - z * z, 2 * (x * a + y * b + z * c)
    east = scale * a + along * x + 2 * w * (y * c - z * b)
    north = scale * b + along * y + 2 * w * (z * a - x * c)
    return math.atan2(north, east) if 1e-6 < abs(east) + abs(north) < 1e6 else math.nan
