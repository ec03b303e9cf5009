"""Stored bytes to messages.

Building a sensor's message costs rosbags more than filtering it costs the Navigator. But from one message
of a topic to the next, only the stamp and the closing run of doubles change. So rosbags decodes the first,
and those that match it in all else just overwrite its numbers. Its covariances are views of the bytes.
"""

import sys
from collections.abc import Callable
from functools import cache
from struct import Struct
from typing import Any

TF_TYPE, CLOCK_TYPE = "tf2_msgs/msg/TFMessage", "rosgraph_msgs/msg/Clock"
RENAMED = {"tf/msg/tfMessage": TF_TYPE, "gps_common/msg/GPSFix": "gps_msgs/msg/GPSFix"}  # since ROS 1

_GPS_NUMBERS = (
    "latitude longitude altitude track speed climb pitch roll dip time gdop pdop hdop vdop tdop err err_horz "
    "err_vert err_track err_speed err_climb err_time err_pitch err_roll err_dip"
)
# The inputs' types that rosbags lacks: each field's type, and the names of the fields that have it in a row.
_OPTIONAL_TYPES = {
    "gps_msgs/msg/GPSStatus": (
        "std_msgs/Header header; uint16 satellites_used; int32[] satellite_used_prn; uint16 "
        "satellites_visible; int32[] satellite_visible_prn satellite_visible_z satellite_visible_azimuth "
        "satellite_visible_snr; int16 status; uint16 motion_source orientation_source position_source"
    ),
    "gps_msgs/msg/GPSFix": (
        f"std_msgs/Header header; GPSStatus status; float64 {_GPS_NUMBERS}; float64[9] position_covariance; "
        "uint8 position_covariance_type"
    ),
    "ackermann_msgs/msg/AckermannDrive": (
        "float32 steering_angle steering_angle_velocity speed acceleration jerk"
    ),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header; AckermannDrive drive",
}

_STAMP = Struct("<4xiI").unpack_from  # after ROS 2's encapsulation, or ROS 1's sequence number


@cache
def standard_types(ros1: bool = False) -> Any:
    """Only standard types are ever decoded, so a vendor's definitions, broken or absent, do no harm."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore  # A bag can be played without it.

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if TF_TYPE not in store.types:
        store.register({TF_TYPE: standard_types().fielddefs[TF_TYPE]})
    for name, fields in _OPTIONAL_TYPES.items():
        lines = (f"{kind} {field}" for kind, *names in map(str.split, fields.split(";")) for field in names)
        store.register(get_types_from_msg("\n".join(lines), name))
    return store


def _refill_odometry(message: Any, data: bytes, start: int) -> None:
    pose, twist = message.pose.pose, message.twist.twist
    p, q, v, w = pose.position, pose.orientation, twist.linear, twist.angular
    p.x, p.y, p.z, q.x, q.y, q.z, q.w, v.x, v.y, v.z, w.x, w.y, w.z = _ODOMETRY(data, start)


def _refill_imu(message: Any, data: bytes, start: int) -> None:
    q, w, a = message.orientation, message.angular_velocity, message.linear_acceleration
    q.x, q.y, q.z, q.w, w.x, w.y, w.z, a.x, a.y, a.z = _IMU(data, start)


def _refill_fix(message: Any, data: bytes, start: int) -> None:
    message.latitude, message.longitude, message.altitude = _FIX(data, start)


_ODOMETRY, _IMU, _FIX = (Struct(each).unpack_from for each in ("<7d288x6d", "<4d72x3d72x3d", "<3d"))
# How many bytes the doubles and whatever follows them take, and each covariance by its first double.
_REFILLS: dict[str, tuple[int, Callable[[Any, bytes, int], None], dict[str, int]]] = {
    "nav_msgs/msg/Odometry": (680, _refill_odometry, {"pose.covariance": 7, "twist.covariance": 49}),
    "sensor_msgs/msg/Imu": (
        296,
        _refill_imu,
        {
            "orientation_covariance": 4,
            "angular_velocity_covariance": 16,
            "linear_acceleration_covariance": 28,
        },
    ),
    "sensor_msgs/msg/NavSatFix": (97, _refill_fix, {"position_covariance": 3}),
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
    length, refill, covariances = _REFILLS[type_name]
    message: Any = None
    size, start, frames, tail, numbers = -1, 0, b"", b"", bytearray()

    def decode_or_refill(data: bytes) -> Any:
        nonlocal message, size, start, frames, tail, numbers
        if len(data) == size and data.startswith(frames, 12) and data.endswith(tail):
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = _STAMP(data)
            refill(message, data, start)
            numbers[:] = data
            return message
        message, start = decode(data), len(data) - length
        is_plain = ros1 or (data[:2] == b"\0\1" and start % 8 == 4)  # little-endian, and not padded
        size = len(data) if message and is_plain and sys.byteorder == "little" else -1
        if size > 0:
            frames, tail, numbers = data[12:start], data[size - length % 8 :], bytearray(data)
            doubles = memoryview(numbers)[start : size - len(tail)].cast("d")
            for path, first in covariances.items():
                parent, _, name = path.rpartition(".")
                owner = getattr(message, parent) if parent else message
                setattr(owner, name, doubles[first : first + len(getattr(owner, name))])
        return message

    return decode_or_refill
