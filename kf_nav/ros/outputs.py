"""Estimates as Odometry, a pose and NavSatFix, and whether the wheels slip."""

from collections.abc import Collection
from contextlib import ExitStack
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Bool, Float32

from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.messages.estimates import fill_fix, fill_odometry
from kf_nav.messages.frames import FrameTree
from kf_nav.navigation.geodesy import LocalMap

ODOMETRY_TOPIC = "odometry/filtered"
POSE_TOPIC = "pose/filtered"
FIX_TOPIC = "gps/filtered"
LOCAL_TOPIC = "odometry/local"
SLIP_TOPIC = "wheel_slip"
LEVEL_TOPIC = "protection_level"
LOCALIZED_TOPIC = "localized"


def own_topics(node: Node, settings: Settings) -> set[str]:
    """The outputs that may not be inputs. POSE_TOPIC may be one, and is then not published."""
    names = ODOMETRY_TOPIC, FIX_TOPIC, *[LOCAL_TOPIC] * settings.publish_local
    return {node.resolve_topic_name(name) for name in names}


def advertise(node: Node, cleanup: ExitStack, message_type: Any, topic: str, depth: int = 10) -> Publisher:
    """A reliable publisher that lasts until `cleanup` closes."""
    publisher = node.create_publisher(message_type, topic, depth)
    cleanup.callback(node.destroy_publisher, publisher)
    return publisher


class Outputs:
    def __init__(
        self, node: Node, cleanup: ExitStack, settings: Settings, frames: FrameTree, inputs: Collection[str]
    ) -> None:
        self._two_d_mode, self._frames = settings.two_d_mode, frames
        self._odometry_publisher = advertise(node, cleanup, Odometry, ODOMETRY_TOPIC)
        self._odometry = Odometry()
        self._odometry.header.frame_id = settings.map_frame
        self._pose_publisher: Publisher | None = None
        if node.resolve_topic_name(POSE_TOPIC) not in inputs:
            self._pose_publisher = advertise(node, cleanup, PoseWithCovarianceStamped, POSE_TOPIC)
        # It shares the Odometry's fields, so filling that fills both.
        self._pose = PoseWithCovarianceStamped(header=self._odometry.header, pose=self._odometry.pose)
        self._fix_publisher = advertise(node, cleanup, NavSatFix, FIX_TOPIC)
        self._fix = NavSatFix()
        self._slip_publisher = advertise(node, cleanup, Bool, SLIP_TOPIC)
        self._level_publisher = advertise(node, cleanup, Float32, LEVEL_TOPIC)
        self._localized_publisher = advertise(node, cleanup, Bool, LOCALIZED_TOPIC)
        if settings.publish_local:
            self._local_publisher, self._local = advertise(node, cleanup, Odometry, LOCAL_TOPIC), Odometry()

    def publish_local(self, local: Estimate) -> None:
        if self._local_publisher.get_subscription_count():
            self._local.header.frame_id, self._local.child_frame_id = self._frames.odom, self._frames.base
            fill_odometry(self._local, local, two_d_mode=True)
            self._local_publisher.publish(self._local)

    def publish_localized(self, is_localized: bool) -> None:
        if self._localized_publisher.get_subscription_count():
            self._localized_publisher.publish(Bool(data=bool(is_localized)))

    def publish(self, estimate: Estimate, local_map: LocalMap | None) -> None:
        self._odometry.child_frame_id = self._fix.header.frame_id = self._frames.base
        fill_odometry(self._odometry, estimate, self._two_d_mode)
        self._odometry_publisher.publish(self._odometry)
        if self._pose_publisher and self._pose_publisher.get_subscription_count():
            self._pose_publisher.publish(self._pose)
        if (
            local_map
            and self._fix_publisher.get_subscription_count()
            and fill_fix(self._fix, estimate, local_map)
        ):
            self._fix_publisher.publish(self._fix)
        if self._slip_publisher.get_subscription_count():
            self._slip_publisher.publish(Bool(data=bool(estimate.is_slipping)))
        if self._level_publisher.get_subscription_count():
            self._level_publisher.publish(Float32(data=min(float(estimate.protection_level), 1e30)))
