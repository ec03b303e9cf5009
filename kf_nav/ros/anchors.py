"""The static transforms that tie the map to the Earth: earth → map by REP 105, and map → utm."""

import cmath
from contextlib import ExitStack

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from transforms3d.euler import euler2quat

from kf_nav.core.settings import Settings
from kf_nav.messages.estimates import set_angles, set_stamp
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.ros.transforms import TFMessage

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Anchors:
    def __init__(self, node: Node, cleanup: ExitStack, settings: Settings) -> None:
        self._settings, self._publisher = settings, None
        self._map: LocalMap | None = None
        if TFMessage and (settings.earth_frame or settings.utm_frame):
            self._publisher = node.create_publisher(TFMessage, "/tf_static", LATCHED)
            cleanup.callback(node.destroy_publisher, self._publisher)

    def follow(self, local_map: LocalMap | None, now: int) -> None:
        """Publish them once for each datum."""
        if self._publisher and local_map and local_map is not self._map:
            self._map, settings = local_map, self._settings
            links = [self._earth(local_map)] if settings.earth_frame else []
            links += [self._utm(local_map)] if settings.utm_frame else []
            for link in links:
                set_stamp(link.header, now)
            self._publisher.publish(TFMessage(transforms=links))

    def _earth(self, local_map: LocalMap) -> TransformStamped:
        link = TransformStamped(child_frame_id=self._settings.map_frame)
        (origin, angles) = local_map.in_earth()
        link.header.frame_id, t = self._settings.earth_frame, link.transform.translation
        q = link.transform.rotation
        t.x, t.y, t.z = origin.tolist()
        q.w, q.x, q.y, q.z = euler2quat(*angles, "rzxz").tolist()
        return link

    def _utm(self, local_map: LocalMap) -> TransformStamped:
        link, (origin, yaw) = TransformStamped(child_frame_id=self._settings.utm_frame), local_map.in_utm()
        link.header.frame_id, t = self._settings.map_frame, link.transform.translation
        place = -origin * cmath.rect(1, -yaw)
        t.x, t.y, t.z = place.real, place.imag, 0.0 if self._settings.two_d_mode else -local_map.datum[2]
        set_angles(link.transform.rotation, -yaw)
        return link
