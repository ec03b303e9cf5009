"""Estimates as Odometry and NavSatFix, and whether the wheels slip."""

from contextlib import ExitStack
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Bool

from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.messages.estimates import fill_fix, fill_odometry
from kf_nav.navigation.geodesy import LocalMap

ODOMETRY_TOPIC = "odometry/filtered"
FIX_TOPIC = "gps/filtered"
SLIP_TOPIC = "wheel_slip"


def advertise(node: Node, cleanup: ExitStack, message_type: Any, topic: str, depth: int = 10) -> Publisher:
    """A reliable publisher that lasts until `cleanup` closes."""
    publisher = node.create_publisher(message_type, topic, depth)
    cleanup.callback(node.destroy_publisher, publisher)
    return publisher


class Outputs:
    def __init__(self, node: Node, cleanup: ExitStack, settings: Settings) -> None:
        self._two_d_mode = settings.two_d_mode
        self._odometry_publisher = advertise(node, cleanup, Odometry, ODOMETRY_TOPIC)
        self._odometry = Odometry(child_frame_id=settings.base_frame)
        self._odometry.header.frame_id = settings.map_frame
        self._fix_publisher = advertise(node, cleanup, NavSatFix, FIX_TOPIC)
        self._fix = NavSatFix()
        self._fix.header.frame_id = settings.base_frame
        self._slip_publisher = advertise(node, cleanup, Bool, SLIP_TOPIC)

    def publish(self, estimate: Estimate, local_map: LocalMap | None) -> None:
        fill_odometry(self._odometry, estimate, self._two_d_mode)
        self._odometry_publisher.publish(self._odometry)
        if (
            local_map
            and self._fix_publisher.get_subscription_count()
            and fill_fix(self._fix, estimate, local_map)
        ):
            self._fix_publisher.publish(self._fix)
        if self._slip_publisher.get_subscription_count():
            self._slip_publisher.publish(Bool(data=bool(estimate.is_slipping)))
