"""Where each sensor sits on the robot, from tf."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from transforms3d.affines import compose
from transforms3d.euler import euler2mat
from transforms3d.quaternions import quat2mat

from kf_nav.core.measurements import NO_LEVER, Gyro, Lever
from kf_nav.messages.fields import Vector

LONGEST_LINK = 100.0  # m; a longer transform places the robot in the world, not a sensor on the robot
MOST_FRAMES = 10_000  # bounds memory against a publisher that keeps inventing frames


class Mounting(NamedTuple):
    """The base's axes in the sensor's coordinates, and the way from base to sensor."""

    forward: Vector = (1.0, 0.0, 0.0)
    up: Vector = (0.0, 0.0, 1.0)
    lever: Lever = NO_LEVER
    left: Vector = (0.0, 1.0, 0.0)

    @classmethod
    def from_matrix(cls, base_from_sensor: np.ndarray) -> "Mounting":
        forward, left, up = base_from_sensor[:3].tolist()
        return cls(tuple(forward[:3]), tuple(up[:3]), (forward[3], left[3], up[3]), tuple(left[:3]))

    @classmethod
    def from_rpy(cls, rpy: Sequence[float]) -> "Mounting":
        return cls.from_matrix(compose(np.zeros(3), euler2mat(*rpy), np.ones(3)))

    @classmethod
    def from_up(cls, up: Vector) -> "Mounting":
        """The least turn that stands the sensor upright; one that hangs upside down is taken to be rolled."""
        x, y, z = up
        return cls.from_rpy((math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0))._replace(up=up)

    def gyro(self, stamp: int, source: str, rate: Vector, force: Vector | None) -> Gyro:
        """An IMU's reading in the base's axes. A level single-axis gyro may hold NaN on its other axes."""
        x, y, z = rate
        if self is ON_BASE:
            return Gyro(stamp, source, z, force and (x, y, *force))
        (fx, fy, fz), (ux, uy, uz), lever, (lx, ly, lz) = self
        yaw_rate = z * uz if abs(uz) == 1 else ux * x + uy * y + uz * z
        if force is None:
            return Gyro(stamp, source, yaw_rate)
        a, b, c = force
        others = (
            fx * x + fy * y + fz * z,
            lx * x + ly * y + lz * z,
            fx * a + fy * b + fz * c,
            lx * a + ly * b + lz * c,
            ux * a + uy * b + uz * c,
        )
        return Gyro(stamp, source, yaw_rate, others, lever)


ON_BASE = Mounting()


class _Link(NamedTuple):
    parent: str
    translation: Vector
    rotation: tuple[float, float, float, float]  # w, x, y, z

    def is_rigid(self) -> bool:
        length = sum(part * part for part in self.rotation)
        return 0.5 < length < 2.0 and all(abs(part) <= LONGEST_LINK for part in self.translation)


class FrameTree:
    """The fixed transforms of one robot. Frame ids may start with a slash. The last world frame is odom."""

    def __init__(self, base_frame: str, world_frames: Sequence[str]) -> None:
        self._named_base, self._named_odom = base_frame.lstrip("/"), world_frames[-1].lstrip("/")
        self.prefix = ""  # which the inputs' frames have, and the named base lacks
        self._root: tuple[str, np.ndarray | None] | None = None
        self._world = {frame.lstrip("/") for frame in world_frames}
        self._links: dict[str, _Link] = {}  # by child
        self._moving: set[str] = set()
        self._mountings: dict[str, Mounting | None] = {}

    @property
    def base(self) -> str:
        return self.prefix + self._named_base

    @property
    def odom(self) -> str:
        return self._named_odom if "/" in self._named_odom else self.prefix + self._named_odom

    def add(self, transform: Any, static: bool) -> None:
        """Take one TransformStamped. One that is not `static` counts only for as long as it never changes."""
        parent, child = transform.header.frame_id.lstrip("/"), transform.child_frame_id.lstrip("/")
        if not self._world.isdisjoint((parent, parent.rpartition("/")[2])) or (
            child in self._moving and not static
        ):
            return
        t, q = transform.transform.translation, transform.transform.rotation
        link, known = _Link(parent, (t.x, t.y, t.z), (q.w, q.x, q.y, q.z)), self._links.get(child)
        if link == known or not link.is_rigid():
            return
        if known is not None and not static:
            self._moving.add(child)
            del self._links[child]
        elif known is not None or len(self._links) + len(self._moving) < MOST_FRAMES:
            self._links[child] = link
        self._forget("" if self._named_base in (parent, child) else self.prefix)

    def mounting(self, frame: str) -> Mounting | None:
        """That of an input's frame, which may show that the base has a robot's prefix."""
        if frame in self._mountings:
            return self._mountings[frame]
        if not self.prefix and "/" in frame[1:]:
            self._find_prefix(frame.lstrip("/"))
        return self.fixed(frame)

    def root(self) -> tuple[str, np.ndarray | None]:
        """The topmost frame that the base is fixed to, and the matrix from there unless it is the base."""
        if self._root is None:
            frame = list(self._ancestors(self.base))[-1]
            self._root = frame, None if frame == self.base else self.base_from(frame)
        return self._root

    def _find_prefix(self, frame: str) -> None:
        if any(self._named_base in (child, link.parent) for child, link in self._links.items()):
            return None
        joined = self._ancestors(frame).keys()
        for end in (index + 1 for index, letter in enumerate(frame) if letter == "/"):
            if joined & self._ancestors(frame[:end] + self._named_base).keys():
                return self._forget(frame[:end])
        return None

    def _forget(self, prefix: str) -> None:
        self.prefix, self._root = prefix, None
        self._mountings.clear()

    def fixed(self, frame: str) -> Mounting | None:
        """None where no chain of fixed transforms joins `frame` to the base."""
        if frame not in self._mountings:
            if len(self._mountings) >= MOST_FRAMES:
                self._mountings.clear()
            matrix = self.base_from(frame)
            mounting = None if matrix is None else Mounting.from_matrix(matrix)
            self._mountings[frame] = ON_BASE if mounting == ON_BASE else mounting
        return self._mountings[frame]

    def base_from(self, frame: str) -> np.ndarray | None:
        """The 4-by-4 matrix that takes points in `frame` to the base."""
        above_base = self._ancestors(self.base if frame.lstrip("/") != self._named_base else self._named_base)
        for ancestor, from_frame in self._ancestors(frame.lstrip("/")).items():
            if ancestor in above_base:
                return np.linalg.solve(above_base[ancestor], from_frame)
        return None

    def _ancestors(self, frame: str) -> dict[str, np.ndarray]:
        """`frame` and each frame above it, with the matrix that takes points there. A loop ends the walk."""
        matrix = np.eye(4)
        found = {frame: matrix}
        while (link := self._links.get(frame)) and link.parent not in found:
            frame = link.parent
            found[frame] = matrix = compose(link.translation, quat2mat(link.rotation), np.ones(3)) @ matrix
        return found
