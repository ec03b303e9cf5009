"""tf by REP 105: mountings and odom → base in, map → odom or map → base out.

A pose in the plane is a complex position and a yaw. Turning by a yaw is multiplying by e^(i·yaw).
"""

import cmath
import math
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from transforms3d.affines import compose
from transforms3d.euler import euler2mat, mat2euler
from transforms3d.quaternions import quat2mat

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import Converter
from kf_nav.messages.estimates import relief_of, set_angles, set_stamp
from kf_nav.messages.fields import stamp_of, yaw_of
from kf_nav.ros.executor import decode, subscribe, take
from kf_nav.ros.outputs import advertise

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
DYNAMIC_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
LONGEST_GAP = 1.0  # s; an odom → base stamped further from now is stale or on another clock
FARTHEST = 1e8  # m


Angles = tuple[float, float, float]  # yaw, pitch, roll


class _Pose(NamedTuple):
    stamp: int
    position: complex
    yaw: float
    link: Any  # as it came


class Transforms:
    def __init__(self, node: Node, cleanup: ExitStack, settings: Settings, converter: Converter) -> None:
        self.available = TFMessage is not None
        self.lacks_odometry = False  # whether the latest estimate went without its transform for that reason
        self._settings, self._converter = settings, converter
        self._odom_frame = settings.odom_frame.lstrip("/")
        self._odometry: _Pose | None = None  # the base in the odom frame
        self._static = self._dynamic = self._publisher = None
        if not self.available:
            return
        self._static = subscribe(node, TFMessage, "/tf_static", STATIC_QOS)
        cleanup.callback(node.destroy_subscription, self._static)
        if settings.publish_tf == "map_to_odom":
            self._dynamic = subscribe(node, TFMessage, "/tf", DYNAMIC_QOS)
            cleanup.callback(node.destroy_subscription, self._dynamic)
        if settings.publish_tf != "none":
            self._publisher = advertise(node, cleanup, TFMessage, "/tf", depth=100)
            child = settings.odom_frame if self._dynamic else settings.base_frame
            self._message = TFMessage(transforms=[TransformStamped(child_frame_id=child)])
            self._message.transforms[0].header.frame_id = settings.map_frame

    def take_mountings(self) -> None:
        for data, _ in take(self._static) if self._static else ():
            if (message := decode(data, TFMessage)) is not None:
                self._converter.add_transforms(message)
                self._odometry = self._find_odometry(message) or self._odometry

    def publish(self, estimate: Estimate) -> None:
        if self._publisher is None:
            return
        height, tilt = relief_of(estimate, self._settings.two_d_mode)
        position, up, angles = (
            complex(estimate.east, estimate.north),
            height.up,
            (estimate.yaw, tilt.pitch, tilt.roll),
        )
        if self._dynamic:
            odometry = self._newest_odometry(take(self._dynamic))
            self.lacks_odometry = odometry is None
            if odometry is None:
                return
            # map → odom = (map → base)(odom → base)⁻¹, both for the instant of the latter.
            gap = (odometry.stamp - estimate.stamp) / SECOND
            gap *= abs(gap) <= LONGEST_GAP
            yaw = estimate.yaw + estimate.yaw_rate * gap
            position += complex(estimate.v_east, estimate.v_north) * cmath.rect(
                gap, estimate.yaw_rate * gap / 2
            )
            if self._settings.two_d_mode:
                angles = yaw - odometry.yaw, 0.0, 0.0
                position -= odometry.position * cmath.rect(1, angles[0])
            else:
                up -= estimate.speed * math.sin(tilt.pitch) * gap
                angles = yaw, tilt.pitch + tilt.pitch_rate * gap, tilt.roll + tilt.roll_rate * gap
                position, up, angles = self._less_odometry(position, up, angles, odometry.link)
        link = self._message.transforms[0]
        set_stamp(link.header, estimate.stamp + round(self._settings.transform_time_offset * SECOND))
        translation = link.transform.translation
        translation.x, translation.y, translation.z = position.real, position.imag, float(up)
        set_angles(link.transform.rotation, *angles)
        self._publisher.publish(self._message)

    def _less_odometry(
        self, position: complex, up: float, angles: Angles, link: Any
    ) -> tuple[complex, float, Angles]:
        """The same in three dimensions."""
        t, q, same = link.transform.translation, link.transform.rotation, np.ones(3)
        from_base = compose((position.real, position.imag, up), euler2mat(*angles, "rzyx"), same)
        from_child = compose((t.x, t.y, t.z), quat2mat((q.w, q.x, q.y, q.z)), same)
        mounting = self._converter.frames.base_from(link.child_frame_id)
        matrix = from_base @ (np.eye(4) if mounting is None else mounting) @ np.linalg.inv(from_child)
        return complex(*matrix[:2, 3].tolist()), matrix[2, 3], mat2euler(matrix[:3, :3], "rzyx")

    def _newest_odometry(self, taken: list[tuple[bytes, Any]]) -> _Pose | None:
        """/tf is busy, and a search of the bytes spares the decoding of most of it."""
        name = self._odom_frame.encode()
        for data, _ in reversed(taken):
            message = decode(data, TFMessage) if name in data else None
            if message is not None and (odometry := self._find_odometry(message)):
                self._odometry = odometry
                break
        return self._odometry

    def _find_odometry(self, message: Any) -> _Pose | None:
        """The child of odom may be any frame that is fixed to the base, such as base_footprint."""
        for link in reversed(message.transforms):
            if link.header.frame_id.lstrip("/") != self._odom_frame:
                continue
            if mounting := self._converter.frames.mounting(link.child_frame_id):
                x, y = link.transform.translation.x, link.transform.translation.y
                z = 0.0 if self._settings.two_d_mode else link.transform.translation.z
                yaw = yaw_of(link.transform.rotation, mounting.forward)
                if abs(x) + abs(y) + abs(z) < FARTHEST and not math.isnan(yaw):
                    position = complex(x, y) - complex(*mounting.lever[:2]) * cmath.rect(1, yaw)
                    return _Pose(stamp_of(link.header), position, yaw, link)
        return None
