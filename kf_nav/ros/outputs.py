"""Estimates as Odometry and NavSatFix, and whether the wheels slip."""

import math
from contextlib import ExitStack
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Bool

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.navigation.geodesy import LocalMap

ODOMETRY_TOPIC = "odometry/filtered"
FIX_TOPIC = "gps/filtered"
SLIP_TOPIC = "wheel_slip"
NOT_ESTIMATED = 1e4  # the variance of height, roll, pitch and their rates


def advertise(node: Node, cleanup: ExitStack, message_type: Any, topic: str, depth: int = 10) -> Publisher:
    """A reliable publisher that lasts until `cleanup` closes."""
    publisher = node.create_publisher(message_type, topic, depth)
    cleanup.callback(node.destroy_publisher, publisher)
    return publisher


def set_stamp(header: Any, stamp: int) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, SECOND)


def set_yaw(quaternion: Any, yaw: float) -> None:
    quaternion.z, quaternion.w = math.sin(yaw / 2), math.cos(yaw / 2)


class Outputs:
    """Every number goes through float(), because rclpy sends an int in a float field as garbage."""

    def __init__(self, node: Node, cleanup: ExitStack, settings: Settings) -> None:
        self._odometry_publisher = advertise(node, cleanup, Odometry, ODOMETRY_TOPIC)
        self._odometry = Odometry(child_frame_id=settings.base_frame)
        self._odometry.header.frame_id = settings.map_frame
        for covariance in (self._odometry.pose.covariance, self._odometry.twist.covariance):
            covariance[[14, 21, 28]] = NOT_ESTIMATED

        self._fix_publisher = advertise(node, cleanup, NavSatFix, FIX_TOPIC)
        self._fix = NavSatFix(position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN)
        self._fix.header.frame_id = settings.base_frame
        self._fix.status.status = NavSatStatus.STATUS_FIX
        self._fix.position_covariance[8] = NOT_ESTIMATED

        self._slip_publisher = advertise(node, cleanup, Bool, SLIP_TOPIC)

    def publish(self, estimate: Estimate, local_map: LocalMap | None, altitude: float) -> None:
        self._publish_odometry(estimate)
        if local_map is not None and self._fix_publisher.get_subscription_count():
            self._publish_fix(estimate, local_map, altitude)
        if self._slip_publisher.get_subscription_count():
            self._slip_publisher.publish(Bool(data=bool(estimate.is_slipping)))

    def _publish_odometry(self, estimate: Estimate) -> None:
        message = self._odometry
        set_stamp(message.header, estimate.stamp)
        pose, matrix = message.pose.pose, message.pose.covariance
        pose.position.x, pose.position.y = float(estimate.east), float(estimate.north)
        set_yaw(pose.orientation, estimate.yaw)
        matrix[0], matrix[7], matrix[35] = estimate.var_east, estimate.var_north, estimate.var_yaw
        matrix[1] = matrix[6] = estimate.cov_east_north
        matrix[5] = matrix[30] = estimate.cov_east_yaw
        matrix[11] = matrix[31] = estimate.cov_north_yaw
        twist, matrix = message.twist.twist, message.twist.covariance
        twist.linear.x, twist.linear.y = float(estimate.speed), float(estimate.sideways)
        twist.angular.z = float(estimate.yaw_rate)
        matrix[0], matrix[7], matrix[35] = estimate.var_speed, estimate.var_sideways, estimate.var_yaw_rate
        self._odometry_publisher.publish(message)

    def _publish_fix(self, estimate: Estimate, local_map: LocalMap, altitude: float) -> None:
        latitude, longitude = local_map.to_geodetic(estimate.east, estimate.north)
        if not math.isfinite(latitude + longitude):  # beyond the map's horizon
            return
        message, matrix = self._fix, self._fix.position_covariance
        set_stamp(message.header, estimate.stamp)
        message.latitude, message.longitude = float(latitude), float(longitude)
        if math.isfinite(altitude):
            message.altitude = float(altitude)
        matrix[0], matrix[4] = estimate.var_east, estimate.var_north
        matrix[1] = matrix[3] = estimate.cov_east_north
        self._fix_publisher.publish(message)
