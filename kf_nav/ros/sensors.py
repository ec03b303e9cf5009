"""The simulator's measurements as the messages that a robot's drivers would send."""

from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus

from kf_nav.core.measurements import GeoFix, Gyro, Measurement, Odometer
from kf_nav.messages.estimates import set_stamp

TYPES = {"gps/fix": NavSatFix, "odom": Odometry, "imu/data": Imu}


def as_message(measurement: Measurement, start: int) -> tuple[str, Any]:
    """Its default topic and its message, stamped `start` later."""
    if isinstance(measurement, GeoFix):
        topic, frame, message = "gps/fix", "gps", _fix(measurement)
    elif isinstance(measurement, Odometer):
        topic, frame, message = "odom", "odom", Odometry(child_frame_id="base_link")
        message.twist.twist.linear.x = measurement.speed
        message.twist.twist.angular.z = measurement.yaw_rate or 0.0
    else:
        assert isinstance(measurement, Gyro)
        topic, frame, message = "imu/data", "imu_link", Imu()
        rate, force = message.angular_velocity, message.linear_acceleration
        rate.z = measurement.yaw_rate
        rate.x, rate.y, force.x, force.y, force.z = measurement.others or (0.0,) * 5
        message.orientation_covariance[0] = -1.0
    message.header.frame_id = frame
    set_stamp(message.header, start + measurement.stamp)
    return topic, message


def _fix(fix: GeoFix) -> NavSatFix:
    message = NavSatFix(latitude=fix.latitude, longitude=fix.longitude, altitude=fix.altitude)
    message.status.status = NavSatStatus.STATUS_FIX
    if fix.covariance:
        east, both, north = fix.covariance
        message.position_covariance[[0, 1, 3, 4, 8]] = (east, both, both, north, fix.var_up or east + north)
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
    return message
