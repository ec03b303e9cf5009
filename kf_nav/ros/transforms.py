"""tf by REP 105: mountings in, map → odom or map → base out, and odom → base either way.

A pose in the plane is a complex position and a yaw. Turning by a yaw is multiplying by e^(i·yaw).
"""

import cmath
import math
from collections import deque
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from transforms3d.affines import compose
from transforms3d.euler import euler2mat, mat2euler
from transforms3d.quaternions import quat2mat

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate
from kf_nav.core.settings import Settings
from kf_nav.messages.converter import Converter
from kf_nav.messages.encoding import Link, tf_message
from kf_nav.messages.estimates import relief_of
from kf_nav.messages.fields import stamp_of, yaw_of
from kf_nav.ros.executor import decode, subscribe, take
from kf_nav.ros.outputs import advertise

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
DYNAMIC_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
SAMPLING_QOS = QoSProfile(depth=8, reliability=ReliabilityPolicy.BEST_EFFORT)
LONGEST_GAP = 1.0  # s; an odom → base stamped further from now is stale or on another clock
FARTHEST = 1e8  # m


class _Pose(NamedTuple):
    position: complex = 0j
    up: float = 0.0
    angles: tuple[float, float, float] = (0.0, 0.0, 0.0)  # yaw, pitch, roll

    @property
    def matrix(self) -> np.ndarray:
        return compose(
            (self.position.real, self.position.imag, self.up), euler2mat(*self.angles, "rzyx"), np.ones(3)
        )

    def link(self, stamp: int, parent: str, child: str) -> Link:
        return Link(stamp, parent, child, (self.position.real, self.position.imag, self.up), self.angles)

    @classmethod
    def of(cls, matrix: np.ndarray) -> "_Pose":
        return cls(complex(*matrix[:2, 3].tolist()), matrix.item(2, 3), mat2euler(matrix[:3, :3], "rzyx"))


class _Odometry(NamedTuple):
    """The base in the odom frame."""

    stamp: int
    frame: str
    position: complex
    yaw: float
    link: Any = None  # as it came, if it came from tf


class Transforms:
    def __init__(self, node: Node, cleanup: ExitStack, settings: Settings, converter: Converter) -> None:
        self.available = TFMessage is not None
        self.lacks_odometry = False  # whether the latest estimate went without its transform for that reason
        self._settings, self._converter, self._frames = settings, converter, converter.frames
        self._to_odom = settings.publish_tf == "map_to_odom" or settings.publish_local
        self._odometry: _Odometry | None = None
        self._last = _Pose()  # as published from the map
        self._sent: deque[tuple[int, float]] = deque(maxlen=2000)  # the stamp and x of each own odom → base
        self._static = self._dynamic = self._publisher = None
        if not self.available:
            return
        self._static = subscribe(node, TFMessage, "/tf_static", STATIC_QOS)
        cleanup.callback(node.destroy_subscription, self._static)
        if settings.publish_tf != "none":
            self._publisher = advertise(node, cleanup, TFMessage, "/tf", depth=100)
            if self._to_odom:
                self._dynamic = subscribe(
                    node, TFMessage, "/tf", SAMPLING_QOS if settings.publish_local else DYNAMIC_QOS
                )
                cleanup.callback(node.destroy_subscription, self._dynamic)

    def take_mountings(self) -> None:
        for data, _ in take(self._static) if self._static else ():
            if (message := decode(data, TFMessage)) is not None:
                self._converter.add_transforms(message)
                self._odometry = self._find_odometry(message) or self._odometry

    def publish(self, stamp: int, estimate: Estimate | None, local: Estimate | None) -> None:
        if self._publisher is None:
            return
        settings, links = self._settings, []
        if local:
            odometry: _Odometry | None = _Odometry(
                stamp, self._frames.odom, complex(local.east, local.north), local.yaw
            )
            links.append(self._own_odometry(local))
        else:
            odometry = self._newest_odometry() if self._dynamic else None
        self.lacks_odometry = bool(estimate and self._to_odom and not odometry)
        is_known = estimate is not None and not self.lacks_odometry
        if estimate and is_known:
            self._last = self._from_map(estimate, odometry)
        if is_known or settings.publish_before_fix:
            child = (
                (odometry.frame if odometry else self._frames.odom) if self._to_odom else self._frames.base
            )
            stamp += round(settings.transform_time_offset * SECOND)
            links.append(self._last.link(stamp, settings.map_frame, child))
        if links:
            self._publisher.publish(tf_message(links))

    def rival(self) -> str | None:
        """With publish_local, the child of another node's odom → base, from a sample of /tf."""
        if not (self._dynamic and self._settings.publish_local):
            return None
        heard = (decode(data, TFMessage) for data, _ in take(self._dynamic))
        for odometry in (*(self._find_odometry(message) for message in heard if message), self._odometry):
            if odometry and (odometry.stamp, odometry.link.transform.translation.x) not in self._sent:
                return odometry.link.child_frame_id
        return None

    def _own_odometry(self, local: Estimate) -> Link:
        """To the root of the fixed frames, such as base_footprint, as no frame may have two parents."""
        pose = _Pose(complex(local.east, local.north), 0.0, (local.yaw, 0.0, 0.0))
        (root, base_from_root) = self._frames.root()
        if base_from_root is not None:
            pose = _Pose.of(pose.matrix @ base_from_root)
        self._sent.append((local.stamp, pose.position.real))
        return pose.link(local.stamp, self._frames.odom, root)

    def _from_map(self, estimate: Estimate, odometry: _Odometry | None) -> _Pose:
        """map → odom = (map → base)(odom → base)⁻¹, both for the instant of the latter."""
        height, tilt = relief_of(estimate, self._settings.two_d_mode)
        gap = (odometry.stamp - estimate.stamp) / SECOND if odometry else 0.0
        gap *= abs(gap) <= LONGEST_GAP
        velocity, turn = complex(estimate.v_east, estimate.v_north), estimate.yaw_rate * gap
        pose = _Pose(
            complex(estimate.east, estimate.north) + velocity * cmath.rect(gap, turn / 2),
            height.up - estimate.speed * math.sin(tilt.pitch) * gap,
            (estimate.yaw + turn, tilt.pitch + tilt.pitch_rate * gap, tilt.roll + tilt.roll_rate * gap),
        )
        if odometry is None:
            return pose
        if self._settings.two_d_mode:
            yaw = pose.angles[0] - odometry.yaw
            return _Pose(pose.position - odometry.position * cmath.rect(1, yaw), 0.0, (yaw, 0.0, 0.0))
        if odometry.link is None:
            return _Pose.of(
                pose.matrix @ np.linalg.inv(_Pose(odometry.position, 0.0, (odometry.yaw, 0.0, 0.0)).matrix)
            )
        t, q = odometry.link.transform.translation, odometry.link.transform.rotation
        from_child = compose((t.x, t.y, t.z), quat2mat((q.w, q.x, q.y, q.z)), np.ones(3))
        mounting = self._frames.base_from(odometry.link.child_frame_id)
        return _Pose.of(
            pose.matrix @ (np.eye(4) if mounting is None else mounting) @ np.linalg.inv(from_child)
        )

    def _newest_odometry(self) -> _Odometry | None:
        """/tf is busy, and a search of the bytes spares the decoding of most of it."""
        name = self._settings.odom_frame.lstrip("/").encode()
        for data, _ in reversed(take(self._dynamic) if self._dynamic else ()):
            message = decode(data, TFMessage) if name in data else None
            if message is not None and (odometry := self._find_odometry(message)):
                self._odometry = odometry
                break
        return self._odometry

    def _find_odometry(self, message: Any) -> _Odometry | None:
        """The child of odom may be any frame that is fixed to the base, such as base_footprint."""
        for link in reversed(message.transforms):
            frame = link.header.frame_id.lstrip("/")
            if frame not in (self._frames.odom, self._settings.odom_frame.lstrip("/")):
                continue
            if mounting := self._frames.fixed(link.child_frame_id):
                t, yaw = link.transform.translation, yaw_of(link.transform.rotation, mounting.forward)
                up = 0.0 if self._settings.two_d_mode else t.z
                if abs(t.x) + abs(t.y) + abs(up) < FARTHEST and not math.isnan(yaw):
                    position = complex(t.x, t.y) - complex(*mounting.lever[:2]) * cmath.rect(1, yaw)
                    return _Odometry(stamp_of(link.header), frame, position, yaw, link)
        return None
