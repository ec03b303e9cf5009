"""The services, and the topics that set the pose. No reply can signal failure, so a refusal is logged."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Empty

from kf_nav.core.settings import Settings
from kf_nav.messages.fields import yaw_of
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.navigation.navigator import Navigator
from kf_nav.ros.executor import Gate, decode, subscribe, take

try:
    from robot_localization import srv as localization
except ImportError:
    localization = None

REQUESTS = QoSProfile(depth=100)
SET_POSE_TOPICS = "initialpose", "set_pose"  # RViz's and robot_localization's
SET_POSE_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class Services:
    def __init__(self, node: Node, cleanup: ExitStack, settings: Settings, navigator: Navigator) -> None:
        self._node, self._cleanup, self._navigator = node, cleanup, navigator
        self._log, self._map_frame = node.get_logger(), settings.map_frame
        self._two_d_mode = settings.two_d_mode
        self._now = 0
        # Without a datum any answer would be wrong, and zeros would send the robot to the map's origin.
        self._with_datum = Gate()
        # Launch files for robot_localization often remap one of these topics to the other.
        names = {node.resolve_topic_name(name): name for name in SET_POSE_TOPICS}.values()
        self._poses = [subscribe(node, PoseWithCovarianceStamped, name, SET_POSE_QOS) for name in names]
        for subscription in self._poses:
            cleanup.callback(node.destroy_subscription, subscription)
        self._serve(Empty, "reset", self._reset)
        if localization is None:
            self._log.info(
                "The services fromLL, toLL, datum and set_pose are off: they need robot_localization's types."
            )
            return
        self._serve(localization.FromLL, "fromLL", self._from_geodetic, self._with_datum)
        if settings.global_from_ll and node.resolve_service_name("fromLL") != "/fromLL":
            self._serve(localization.FromLL, "/fromLL", self._from_geodetic, self._with_datum)
        self._serve(localization.ToLL, "toLL", self._to_geodetic, self._with_datum)
        self._serve(localization.SetDatum, "datum", self._set_datum)
        self._serve(localization.SetPose, "set_pose", lambda request, _: self._set_pose(request.pose))

    def step(self, now: int) -> None:
        self._now = now
        if not self._with_datum.is_open and self._navigator.map is not None:
            self._with_datum.is_open = True
            if executor := self._node.executor:
                executor.wake()
        for subscription in self._poses:
            for data, _ in take(subscription):
                if (message := decode(data, PoseWithCovarianceStamped)) is not None:
                    self._set_pose(message)

    def _serve(
        self, kind: Any, name: str, handle: Callable[[Any, Any], None], gate: Gate | None = None
    ) -> None:
        def respond(request: Any, response: Any) -> Any:
            handle(request, response)
            return response

        service = self._node.create_service(kind, name, respond, qos_profile=REQUESTS, callback_group=gate)
        self._cleanup.callback(self._node.destroy_service, service)

    def _reset(self, request: Any, response: Any) -> None:
        self._navigator.reset()
        self._log.info("Reset: waiting for a fix.")

    def _map(self) -> tuple[LocalMap, float]:
        """The map, and the altitude of its plane."""
        local_map = self._navigator.map
        assert local_map is not None
        return local_map, local_map.datum[2] if math.isfinite(local_map.datum[2]) else 0.0

    def _from_geodetic(self, request: Any, response: Any) -> None:
        (local_map, level), place, point = self._map(), request.ll_point, response.map_point
        point.x, point.y = self._checked("fromLL", place, local_map.to_map(place.latitude, place.longitude))
        # Nav2 copies z into its goal, and most waypoints leave their altitude at zero.
        point.z = place.altitude - level if math.isfinite(place.altitude) and not self._two_d_mode else 0.0

    def _to_geodetic(self, request: Any, response: Any) -> None:
        (local_map, level), point, place = self._map(), request.map_point, response.ll_point
        place.latitude, place.longitude = self._checked(
            "toLL", point, local_map.to_geodetic(point.x, point.y)
        )
        place.altitude = point.z + level

    def _checked(self, service: str, request: Any, pair: tuple[float, float]) -> tuple[float, float]:
        if math.isfinite(pair[0] + pair[1]):
            return float(pair[0]), float(pair[1])
        self._log.error(f"{service} answers NaN: {request} is invalid, or over 90° of arc from the datum.")
        return math.nan, math.nan

    def _set_datum(self, request: Any, response: Any) -> None:
        place, yaw = request.geo_pose.position, yaw_of(request.geo_pose.orientation)
        yaw = 0.0 if math.isnan(yaw) else yaw  # of a quaternion that was left zero
        try:
            self._navigator.set_datum(place.latitude, place.longitude, place.altitude, yaw)
        except ValueError as error:
            self._log.error(f"The datum is refused: {error}")

    def _set_pose(self, message: Any) -> None:
        frame, pose, matrix = message.header.frame_id, message.pose.pose, message.pose.covariance.tolist()
        covariance = (matrix[0], matrix[1], matrix[7]) if matrix[0] or matrix[7] else None
        point, yaw = pose.position, yaw_of(pose.orientation)
        try:
            if frame.lstrip("/") not in (self._map_frame, ""):
                raise ValueError(f"it is in frame '{frame}', not '{self._map_frame}'")
            self._navigator.set_pose(self._now, point.x, point.y, yaw, covariance, matrix[35] or None)
        except ValueError as error:
            self._log.error(f"The pose is refused: {error}")
            return
        self._log.info(f"The pose is now east {point.x:.2f} m, north {point.y:.2f} m, yaw {yaw:.2f} rad.")
