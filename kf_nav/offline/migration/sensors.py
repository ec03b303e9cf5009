"""One input of a robot_localization filter, and which of kf_nav's topic lists it belongs in."""

import re
from itertools import count, takewhile
from typing import Any, NamedTuple

from kf_nav.files.errors import InputError
from kf_nav.messages.names import RECEIVER
from kf_nav.offline.migration.values import STATES, flag

_KINDS = ("imu", "odom", "pose", "twist")
INPUT = re.compile(rf"({'|'.join(_KINDS)})\d+")
_NAVSAT_OUTPUT = re.compile(r"odom(etry)?[/_](gps|gnss|navsat)|(gps|gnss)[/_]odom")
_WHEELS = re.compile(r"(^|/)odom$|wheel|controller|encoder")
_LOCALISER = re.compile(r"amcl|slam|cartographer|rtabmap|ndt|icp|lidar|laser|scan|visual", re.IGNORECASE)

# The states that each role makes use of. "navsat" is navsat_transform's output, which the receiver replaces.
USED = {
    "imu": {"roll", "pitch", "yaw", "vroll", "vpitch", "vyaw", "ax", "ay", "az"},
    "navsat": {"x", "y", "z"},
    "fix": {"x", "y", "z"},
    "pose": {"x", "y", "yaw"},
    "odom": {"x", "y", "yaw", "vx", "vy", "vz", "vyaw"},
}


class Sensor(NamedTuple):
    key: str  # such as odom0
    topic: str
    fused: set[str]
    is_absolute: bool  # neither differential nor relative

    def __str__(self) -> str:
        return f"{self.key} ({self.topic})"

    @property
    def role(self) -> str | None:
        """A key of USED, or None for an input that kf_nav cannot use."""
        key, topic, fused, is_absolute = self
        if key.startswith("imu"):
            return "imu" if fused & USED["imu"] else None
        if _NAVSAT_OUTPUT.search(topic) and fused & {"x", "y"}:
            return "navsat"
        if key.startswith("pose"):
            fused = fused & set(STATES[:6])  # A pose has no rates, whatever its flags say.
        is_wheels = key.startswith("odom") and _WHEELS.search(topic)
        if is_absolute and {"x", "y"} <= fused and "vx" not in fused and not is_wheels:
            # pose_topics reads the orientation too, which a beacon system leaves unfilled.
            has_yaw = "yaw" in fused or _LOCALISER.search(topic)
            return "pose" if has_yaw and not RECEIVER.search(topic) else "fix"
        if not is_absolute and fused & {"x", "y"}:
            return "odom"
        return "odom" if fused & {"x", "vx"} and not key.startswith("pose") else None


def take_sensors(ekf: dict[str, Any]) -> tuple[list[Sensor], list[str]]:
    """The inputs that the filter reads, and a line on each that it does not. Their keys leave `ekf`."""
    sensors, unread = [], []
    for kind in _KINDS:
        keys = list(takewhile(ekf.__contains__, (f"{kind}{number}" for number in count())))
        sensors += [_take_sensor(ekf, key) for key in keys]
        for key in [key for key in ekf if re.fullmatch(rf"{kind}\d+", key)]:
            unread.append(
                f"{key} ({ekf.pop(key)}): robot_localization does not read it either, since there is no "
                f"{kind}{len(keys)}. To use it, number the inputs from 0 without a gap and convert again."
            )
            for option in [name for name in ekf if name.startswith(f"{key}_")]:
                del ekf[option]
    return sensors, unread


def _take_sensor(ekf: dict[str, Any], key: str) -> Sensor:
    topic, flags = ekf.pop(key), ekf.pop(f"{key}_config", None)
    if not isinstance(topic, str) or not topic.strip():
        raise InputError(f"{key} must be a topic's name, not {topic!r}")
    if not isinstance(flags, list) or len(flags) != len(STATES):
        raise InputError(f"{key}_config must be a list of {len(STATES)} booleans, not {flags!r}")
    fused = {state for state, value in zip(STATES, flags, strict=True) if flag(f"{key}_config", value)}
    modes = [flag(name, ekf.pop(name, False)) for name in (f"{key}_differential", f"{key}_relative")]
    return Sensor(key, topic, fused, not any(modes))
