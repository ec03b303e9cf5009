"""The message types that bags are read with."""

from functools import cache
from typing import Any

from kf_nav.messages import decoding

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


def decoder(type_name: str, ros1: bool) -> decoding.Decode:
    store = standard_types(ros1)
    deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr
    return decoding.decoder(type_name, lambda data: deserialize(data, type_name), ros1)
