"""Estimates as serialised ROS 2 messages, for the node and for written bags alike.

Packing the bytes here takes a quarter of the time that filling and serialising a message object does.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from kf_nav.core.measurements import SECOND, turned
from kf_nav.core.results import Estimate, Mode
from kf_nav.messages.estimates import (
    COVARIANCE_KNOWN,
    HAS_FIX,
    NO_FIX,
    NOT_ESTIMATED,
    quaternion_of,
    relief_of,
)
from kf_nav.navigation.geodesy import LocalMap

_CDR = b"\0\1\0\0"  # little-endian
_STAMP, _COUNT, _FLOAT32 = (Struct(each).pack for each in ("<iI", "<I", "<f"))
_LARGEST_FLOAT32 = 1e30
# Each skips the entries of its covariance that are zero.
_POSE = Struct("<7d 2d24xd 2d24xd 16xd24x 24xd16x 32xd8x 2d24xd").pack
_TWIST = Struct("<6d d48x d48x d48x d48x d48x d").pack
_FIX, _STATUS, _TRANSFORM = (Struct(each).pack for each in ("<3d 2d8x 2d8x 16xd B", "<bxH", "<7d"))


class Link(NamedTuple):
    """A transform."""

    stamp: int
    parent: str
    child: str
    translation: tuple[float, float, float]
    angles: tuple[float, float, float]  # yaw, pitch, roll


def odometry_and_pose(estimate: Estimate, frame: str, child: str, two_d_mode: bool) -> tuple[bytes, bytes]:
    """An Odometry, and a PoseWithCovarianceStamped."""
    stamp, east, north, _, _, yaw, ee, en, nn, yy, ey, ny, *rates = estimate[:18]
    (speed, var_speed, var_left, yaw_rate, var_yaw_rate, left) = rates
    relief = relief_of(estimate, two_d_mode)
    (up, var_up), (roll, pitch, var_roll, var_pitch, roll_rate, pitch_rate, var_rate, upward, var_upward) = (
        relief
    )
    place = east, north, up, *quaternion_of(yaw, pitch, roll)
    pose = _POSE(*place, ee, en, ey, en, nn, ny, var_up, var_roll, var_pitch, ey, ny, yy)
    variances = var_speed, var_left, var_upward, var_rate, var_rate, var_yaw_rate
    twist = _TWIST(speed, left, upward, roll_rate, pitch_rate, yaw_rate, *variances)
    head = _CDR + _STAMP(*divmod(stamp, SECOND))
    return head + _before_doubles(0, frame, child) + pose + twist, head + _before_doubles(0, frame) + pose


def nav_sat_fix(estimate: Estimate, frame: str, local_map: LocalMap) -> bytes | None:
    """None for an estimate beyond the map's horizon."""
    latitude, longitude = local_map.to_geodetic(estimate.east, estimate.north)
    if not math.isfinite(latitude + longitude):
        return None
    up, var_up = estimate.height or (math.nan, NOT_ESTIMATED)
    ee, en, nn = turned(estimate[6:9], -local_map.east_at(longitude))
    status = _STATUS(NO_FIX if estimate.mode is Mode.DEAD_RECKONING else HAS_FIX, 0)
    numbers = _FIX(latitude, longitude, local_map.datum[2] + up, ee, en, en, nn, var_up, COVARIANCE_KNOWN)
    return _CDR + _STAMP(*divmod(estimate.stamp, SECOND)) + _before_doubles(0, frame, status) + numbers


def tf_message(links: Sequence[Link]) -> bytes:
    data = _CDR + _COUNT(len(links))
    for stamp, parent, child, translation, angles in links:
        names = _before_doubles(len(data) - len(_CDR), parent, child)
        data += _STAMP(*divmod(stamp, SECOND)) + names + _TRANSFORM(*translation, *quaternion_of(*angles))
    return data


def boolean(value: bool) -> bytes:
    return _CDR + (b"\1" if value else b"\0")


def float32(value: float) -> bytes:
    return _CDR + _FLOAT32(min(value, _LARGEST_FLOAT32))


@lru_cache(64)
def _before_doubles(offset: int, *fields: str | bytes) -> bytes:
    """What follows a stamp at this offset: names, or a status, each aligned as CDR wants, as is the end."""
    data = b""
    for field in fields:
        if isinstance(field, str):
            text = field.encode() + b"\0"
            data += bytes(-len(data) % 4) + _COUNT(len(text)) + text
        else:  # Its second part is aligned to two bytes.
            data += field[:1] + field[2:] if len(data) % 2 else field
    return data + bytes(-(offset + len(data)) % 8)
