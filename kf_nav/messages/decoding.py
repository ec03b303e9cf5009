"""Serialised messages to objects that the readers can read, for the node and for bags alike.

Building a sensor's message costs rclpy or rosbags more than filtering it costs the Navigator. But from one
message of a topic to the next, only the stamp and the closing run of doubles change. So the library decodes
the first, and those that match it in all else just overwrite the numbers of a plain copy.
"""

import sys
from collections.abc import Callable
from struct import Struct
from types import SimpleNamespace
from typing import Any, NamedTuple

Decode = Callable[[bytes], Any]

_STAMP = Struct("<4xiI").unpack_from  # after ROS 2's encapsulation, or ROS 1's sequence number
_NAMES = 12  # the offset of the header's frame_id
_LITTLE_ENDIAN = b"\0\1"
_ODOMETRY, _IMU, _FIX = (Struct(each).unpack_from for each in ("<7d288x6d", "<4d72x3d72x3d", "<3d"))


def _refill_odometry(message: Any, data: bytes, start: int) -> None:
    pose, twist = message.pose.pose, message.twist.twist
    p, q, v, w = pose.position, pose.orientation, twist.linear, twist.angular
    p.x, p.y, p.z, q.x, q.y, q.z, q.w, v.x, v.y, v.z, w.x, w.y, w.z = _ODOMETRY(data, start)


def _refill_imu(message: Any, data: bytes, start: int) -> None:
    q, w, a = message.orientation, message.angular_velocity, message.linear_acceleration
    q.x, q.y, q.z, q.w, w.x, w.y, w.z, a.x, a.y, a.z = _IMU(data, start)


def _refill_fix(message: Any, data: bytes, start: int) -> None:
    message.latitude, message.longitude, message.altitude = _FIX(data, start)


class _Layout(NamedTuple):
    fields: tuple[int, ...]  # between the stamp and the doubles: the size of each, or 0 for a string
    doubles: int
    refill: Callable[[Any, bytes, int], None]
    covariances: dict[str, int]  # each by its first double. They become views of the bytes.


_IMU_COVARIANCES = "orientation_covariance", "angular_velocity_covariance", "linear_acceleration_covariance"
_LAYOUTS = {
    "nav_msgs/msg/Odometry": _Layout(
        (0, 0), 85, _refill_odometry, {"pose.covariance": 7, "twist.covariance": 49}
    ),
    "sensor_msgs/msg/Imu": _Layout(
        (0,), 37, _refill_imu, dict(zip(_IMU_COVARIANCES, (4, 16, 28), strict=True))
    ),
    "sensor_msgs/msg/NavSatFix": _Layout((0, 1, 2), 12, _refill_fix, {"position_covariance": 3}),
}


def decoder(type_name: str, deserialize: Decode, ros1: bool = False) -> Decode:
    """A function from bytes to a message, which lasts until its next call; to None if they are malformed.

    `deserialize` is the library's. It takes any type or layout that is not known here.
    """

    def decode(data: bytes) -> Any:
        try:
            return deserialize(data)
        except Exception:  # Its type differs between the middleware, the text codec and generated code.
            return None

    if type_name not in _LAYOUTS or sys.byteorder != "little":
        return decode
    layout, refill = _LAYOUTS[type_name], _LAYOUTS[type_name].refill
    message: Any = None
    size, start, head, tail, numbers = -1, 0, b"", b"", bytearray()

    def decode_or_refill(data: bytes) -> Any:
        nonlocal message, size, start, head, tail, numbers
        is_alike = len(data) == size and data.startswith(head, _NAMES) and data.endswith(tail)
        if is_alike and (ros1 or data.startswith(_LITTLE_ENDIAN)):
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = _STAMP(data)
            refill(message, data, start)
            numbers[:] = data
            return message
        if (decoded := decode(data)) is None or not (ros1 or data.startswith(_LITTLE_ENDIAN)):
            return decoded
        start, message, numbers = _first_double(data, layout.fields, ros1), _plain(decoded), bytearray(data)
        end = start + 8 * layout.doubles
        size, head, tail = len(data), data[_NAMES:start], data[end:]
        doubles = memoryview(numbers)[start:end].cast("d")
        for path, first in layout.covariances.items():
            parent, _, name = path.rpartition(".")
            owner = getattr(message, parent) if parent else message
            setattr(owner, name, doubles[first : first + len(getattr(owner, name))])
        return message

    return decode_or_refill


def _first_double(data: bytes, fields: tuple[int, ...], ros1: bool) -> int:
    """ROS 2 aligns each field to its size, counted from the end of the encapsulation."""
    offset = _NAMES
    for size in (*fields, 8):
        offset += 0 if ros1 else -(offset - 4) % (size or 4)
        offset += size or 4 + int.from_bytes(data[offset : offset + 4], "little")
    return offset - 8


def _plain(message: Any) -> Any:
    """rclpy's fields are properties, which are slow to read and to set."""
    if hasattr(message, "get_fields_and_field_types"):
        names = message.get_fields_and_field_types()
        return SimpleNamespace(**{name: _plain(getattr(message, name)) for name in names})
    return message
