"""The services, and RViz's initial pose. Their replies cannot signal failure, so a refusal is logged."""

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
INITIAL_POSE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class Services:
    def __init__(self, node: Node, cleanup: ExitStack, settings: Settings, navigator: Navigator) -> None:
        self._node, self._cleanup, self._navigator = node, cleanup, navigator
        self._log, self._map_frame = node.get_logger(), settings.map_frame
        self._now = 0
        # Without a datum any answer would be wrong, and zeros would send the robot to the map's origin.
        self._with_datum = Gate()
        self._initial_pose = subscribe(node, PoseWithCovarianceStamped, "initialpose", INITIAL_POSE)
        cleanup.callback(node.destroy_subscription, self._initial_pose)
        self._serve(Empty, "reset", self._reset)
        if localization is None:
            self._log.info("fromLL, toLL, datum and set_pose are off: they need robot_localization's types.")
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
        for data, _ in take(self._initial_pose):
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
        point.z = place.altitude - level if math.isfinite(place.altitude) else 0.0

    def _to_geodetic(self, request: Any, response: Any) -> None:
        (local_map, level), point, place = self._map(), request.map_point, response.ll_point
        place.latitude, place.longitude = self._checked(
            "toLL", point, local_map.to_geodetic(point.x, point.y)
        )
        place.altitude = point.z + level

    def _checked(self, service: str, request: Any, pair: tuple[float, float]) -> tuple[float, float]:
        if math.isfinite(pair[0] + pair[1]):
            return float(pair[0]), float(pair[1])
        self._log.error(f"{service} answers NaN: {request} is not on the datum's side of the Earth.")
        return math.nan, math.nan

    def _set_datum(self, request: Any, response: Any) -> None:
        place, yaw = request.geo_pose.position, yaw_of(request.geo_pose.orientation)
        yaw = 0.0 if math.isnan(yaw) else yaw  # of a quaternion that was left zero
        try:
            self._navigator.set_datum(place.latitude, place.longitude, place.altitude, yaw)
        except ValueError as error:
            self._log.error(f"The datum is refused: {error}")
            return
        self._log.info(
            f"The datum is now {place.latitude:.8f}, {place.longitude:.8f}, with yaw {yaw:.4f} rad."
        )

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
