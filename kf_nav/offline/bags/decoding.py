"""Stored bytes to messages.

Building an Odometry or an Imu costs rosbags more than filtering it costs the Navigator. But from one message
of a topic to the next, only the stamp and the closing run of doubles change. So rosbags decodes the first,
and those that match it in all else just overwrite its numbers.
"""

from collections.abc import Callable
from functools import cache
from struct import Struct
from typing import Any

from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

TF_TYPE = "tf2_msgs/msg/TFMessage"

_STAMP = Struct("<4xiI")  # after ROS 2's encapsulation, or ROS 1's sequence number


@cache
def standard_types(ros1: bool = False) -> Typestore:
    """Only standard types are ever decoded, so a vendor's definitions, broken or absent, do no harm."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if TF_TYPE not in store.types:
        store.register({TF_TYPE: standard_types().fielddefs[TF_TYPE]})
    return store


def _refill_odometry(message: Any, values: tuple[float, ...]) -> None:
    pose, twist = message.pose, message.twist
    p, q, v, w = pose.pose.position, pose.pose.orientation, twist.twist.linear, twist.twist.angular
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = values[:7]
    v.x, v.y, v.z, w.x, w.y, w.z = values[43:49]
    pose.covariance, twist.covariance = values[7:43], values[49:]


def _refill_imu(message: Any, values: tuple[float, ...]) -> None:
    q, w, a = message.orientation, message.angular_velocity, message.linear_acceleration
    q.x, q.y, q.z, q.w = values[:4]
    w.x, w.y, w.z = values[13:16]
    a.x, a.y, a.z = values[25:28]
    message.orientation_covariance = values[4:13]
    message.angular_velocity_covariance = values[16:25]
    message.linear_acceleration_covariance = values[28:]


_REFILLS = {
    "nav_msgs/msg/Odometry": (Struct("<85d"), _refill_odometry),
    "sensor_msgs/msg/Imu": (Struct("<37d"), _refill_imu),
}


def decoder(type_name: str, ros1: bool) -> Callable[[bytes], Any]:
    """A function from bytes to a message, which lasts until its next call; to None if they are malformed."""
    store = standard_types(ros1)
    deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def decode(data: bytes) -> Any:
        try:
            return deserialize(data, type_name)
        except Exception:  # The generated code may fail in any way.
            return None

    if type_name not in _REFILLS:
        return decode
    doubles, refill = _REFILLS[type_name]
    message: Any = None
    size, start, frames = -1, 0, b""

    def decode_or_refill(data: bytes) -> Any:
        nonlocal message, size, start, frames
        if len(data) == size and data[_STAMP.size : start] == frames:
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = _STAMP.unpack_from(data)
            refill(message, doubles.unpack_from(data, start))
            return message
        message = decode(data)
        little_endian_and_unpadded = ros1 or (data[:2] == b"\0\1" and len(data) % 8 == 4)
        size = len(data) if message and little_endian_and_unpadded else -1
        start = size - doubles.size
        frames = data[_STAMP.size : start]
        return message

    return decode_or_refill
