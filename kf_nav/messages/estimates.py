"""Estimates into the fields of Odometry and NavSatFix, for the node and for written bags alike.

Every number goes through float(), because rclpy sends an int in a float field as garbage.
"""

import math
from typing import Any

from kf_nav.core.measurements import SECOND, turned
from kf_nav.core.results import Estimate, Height, Mode, Tilt
from kf_nav.navigation.geodesy import LocalMap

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


def fill_odometry(message: Any, estimate: Estimate, two_d_mode: bool) -> None:
    height, tilt = relief_of(estimate, two_d_mode)
    set_stamp(message.header, estimate.stamp)
    point, matrix = message.pose.pose.position, message.pose.covariance
    point.x, point.y, point.z = float(estimate.east), float(estimate.north), float(height.up)
    set_angles(message.pose.pose.orientation, estimate.yaw, tilt.pitch, tilt.roll)
    matrix[::7] = (
        estimate.var_east,
        estimate.var_north,
        height.var_up,
        tilt.var_roll,
        tilt.var_pitch,
        estimate.var_yaw,
    )
    matrix[1] = matrix[6] = estimate.cov_east_north
    matrix[5] = matrix[30] = estimate.cov_east_yaw
    matrix[11] = matrix[31] = estimate.cov_north_yaw
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    linear.x, linear.y, linear.z = float(estimate.speed), float(estimate.sideways), float(tilt.upward)
    angular.x, angular.y, angular.z = float(tilt.roll_rate), float(tilt.pitch_rate), float(estimate.yaw_rate)
    speeds = estimate.var_speed, estimate.var_sideways, tilt.var_upward
    message.twist.covariance[::7] = *speeds, tilt.var_tilt_rate, tilt.var_tilt_rate, estimate.var_yaw_rate


def fill_fix(message: Any, estimate: Estimate, local_map: LocalMap) -> bool:
    """Returns False for an estimate beyond the map's horizon."""
    latitude, longitude = local_map.to_geodetic(estimate.east, estimate.north)
    set_stamp(message.header, estimate.stamp)
    message.latitude, message.longitude = float(latitude), float(longitude)
    message.altitude = float(local_map.datum[2] + estimate.height.up) if estimate.height else math.nan
    message.status.status = NO_FIX if estimate.mode is Mode.DEAD_RECKONING else HAS_FIX
    message.position_covariance_type = COVARIANCE_KNOWN
    if not math.isfinite(latitude + longitude):
        return False
    ee, en, nn = turned(
        (estimate.var_east, estimate.cov_east_north, estimate.var_north), -local_map.east_at(longitude)
    )
    matrix = message.position_covariance
    matrix[::4] = ee, nn, (estimate.height or _NO_HEIGHT).var_up
    matrix[1] = matrix[3] = en
    return True
