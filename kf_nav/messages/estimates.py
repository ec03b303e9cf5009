"""How an estimate is published: its attitude, and what stands for the parts that are not estimated."""

import math
from typing import Any

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Height, Tilt

NOT_ESTIMATED = 1e4  # the variance of a height, roll or pitch that is left at zero, and of their rates
NO_FIX, HAS_FIX, COVARIANCE_KNOWN = -1, 0, 3

_NO_HEIGHT = Height(0.0, NOT_ESTIMATED)
_NO_TILT = Tilt(0.0, 0.0, NOT_ESTIMATED, NOT_ESTIMATED, 0.0, 0.0, NOT_ESTIMATED, 0.0, NOT_ESTIMATED)


def set_stamp(header: Any, stamp: int) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, SECOND)


def set_angles(quaternion: Any, yaw: float, pitch: float = 0.0, roll: float = 0.0) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = quaternion_of(yaw, pitch, roll)


def quaternion_of(yaw: float, pitch: float, roll: float) -> tuple[float, float, float, float]:
    """x, y, z and w. It is written out because it runs for each output."""
    cy, sy = math.cos(yaw / 2), math.sin(yaw / 2)
    if not (pitch or roll):
        return 0.0, 0.0, sy, cy
    cp, sp, cr, sr = math.cos(pitch / 2), math.sin(pitch / 2), math.cos(roll / 2), math.sin(roll / 2)
    x, y, z, w = sr * cp, cr * sp, -sr * sp, cr * cp
    return cy * x - sy * y, cy * y + sy * x, cy * z + sy * w, cy * w - sy * z


def relief_of(estimate: Estimate, two_d_mode: bool) -> tuple[Height, Tilt]:
    """As they are published."""
    return (
        (_NO_HEIGHT, _NO_TILT) if two_d_mode else (estimate.height or _NO_HEIGHT, estimate.tilt or _NO_TILT)
    )
