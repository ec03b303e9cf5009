"""Estimates as Odometry, a pose and NavSatFix, with their protection level and flags."""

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
from kf_nav.messages.encoding import boolean, float32, nav_sat_fix, odometry_and_pose
from kf_nav.messages.frames import FrameTree
from kf_nav.navigation.geodesy import LocalMap

ODOMETRY_TOPIC = "odometry/filtered"
POSE_TOPIC = "pose/filtered"
FIX_TOPIC = "gps/filtered"
LOCAL_TOPIC = "odometry/local"
SLIP_TOPIC = "wheel_slip"
LEVEL_TOPIC = "protection_level"
LOCALIZED_TOPIC = "localized"
LOST_TOPIC = "localization_lost"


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
        self._settings, self._frames = settings, frames
        self._odometry = advertise(node, cleanup, Odometry, ODOMETRY_TOPIC)
        self._pose: Publisher | None = None
        if node.resolve_topic_name(POSE_TOPIC) not in inputs:
            self._pose = advertise(node, cleanup, PoseWithCovarianceStamped, POSE_TOPIC)
        self._fix = advertise(node, cleanup, NavSatFix, FIX_TOPIC)
        self._slip = advertise(node, cleanup, Bool, SLIP_TOPIC)
        self._level = advertise(node, cleanup, Float32, LEVEL_TOPIC)
        self._localized = advertise(node, cleanup, Bool, LOCALIZED_TOPIC)
        self._lost = advertise(node, cleanup, Bool, LOST_TOPIC)
        if settings.publish_local:
            self._local = advertise(node, cleanup, Odometry, LOCAL_TOPIC)

    def publish_local(self, local: Estimate) -> None:
        if self._local.get_subscription_count():
            self._local.publish(odometry_and_pose(local, self._frames.odom, self._frames.base, True)[0])

    def publish_localized(self, is_localized: bool) -> None:
        if self._localized.get_subscription_count():
            self._localized.publish(boolean(is_localized))
        if self._lost.get_subscription_count():
            self._lost.publish(boolean(not is_localized))

    def publish(self, estimate: Estimate, local_map: LocalMap | None) -> None:
        settings, base = self._settings, self._frames.base
        odometry, pose = odometry_and_pose(estimate, settings.map_frame, base, settings.two_d_mode)
        self._odometry.publish(odometry)
        if self._pose and self._pose.get_subscription_count():
            self._pose.publish(pose)
        if (
            local_map
            and self._fix.get_subscription_count()
            and (fix := nav_sat_fix(estimate, base, local_map))
        ):
            self._fix.publish(fix)
        if self._slip.get_subscription_count():
            self._slip.publish(boolean(estimate.is_slipping))
        if self._level.get_subscription_count():
            self._level.publish(float32(estimate.protection_level))
