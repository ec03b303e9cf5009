"""Simulated measurements as the messages that a robot's drivers would send, for rclpy and rosbags alike."""

from collections.abc import Callable
from typing import Any

from kf_nav.core.measurements import GeoFix, Gyro, Measurement, Odometer
from kf_nav.messages.attitude import ABSENT
from kf_nav.messages.estimates import COVARIANCE_KNOWN, HAS_FIX
from kf_nav.messages.fields import UNMEASURED


def _fill_fix(message: Any, fix: GeoFix) -> None:
    message.header.frame_id, message.status.status = "gps", HAS_FIX
    message.latitude, message.longitude, message.altitude = fix[2:5]
    east, cross, north = fix.covariance or (0.0, 0.0, 0.0)
    message.position_covariance[[0, 1, 3, 4, 8]] = east, cross, cross, north, fix.var_up or 4 * east
    message.position_covariance_type = COVARIANCE_KNOWN if fix.covariance else 0


def _fill_odometry(message: Any, odometer: Odometer) -> None:
    message.header.frame_id, message.child_frame_id, twist = "odom", "base_link", message.twist.twist
    twist.linear.x, twist.linear.y = odometer.speed, odometer.sideways
    twist.angular.z = odometer.yaw_rate or 0.0
    message.pose.pose.orientation.w = 1.0
    message.twist.covariance[35] = UNMEASURED * (odometer.yaw_rate is None)


def _fill_imu(message: Any, gyro: Gyro) -> None:
    message.header.frame_id, rate, force = "imu_link", message.angular_velocity, message.linear_acceleration
    message.orientation.w, message.orientation_covariance[0] = 1.0, ABSENT
    rate.z, rate.x, rate.y, force.x, force.y, force.z = gyro.yaw_rate, *(gyro.others or (0.0,) * 5)


# The topic, the message type, and what fills in all but the stamp.
Driver = tuple[str, str, Callable[[Any, Any], None]]
DRIVERS: dict[type, Driver] = {
    GeoFix: ("gps/fix", "sensor_msgs/msg/NavSatFix", _fill_fix),
    Odometer: ("odom", "nav_msgs/msg/Odometry", _fill_odometry),
    Gyro: ("imu/data", "sensor_msgs/msg/Imu", _fill_imu),
}


def default_driver(measurement: Measurement) -> Driver:
    """For a GeoFix, an Odometer or a Gyro, on the node's default topic."""
    return DRIVERS[type(measurement)]
