"""Tables that tools write without a header: TUM poses, and the messages of `ros2 topic echo --csv`."""

import math
import re

TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]


def _vector(name: str, axes: str = "xyz") -> list[str]:
    return [f"{name}.{axis}" for axis in axes]


def _matrix(name: str, size: int) -> list[str]:
    return [f"{name}covariance{entry}" for entry in range(size * size)]


def _pose(name: str) -> list[str]:
    return [*_vector(f"{name}.position"), *_vector(f"{name}.orientation", "xyzw")]


def _twist(prefix: str) -> list[str]:
    return [*_vector(f"{prefix}linear"), *_vector(f"{prefix}angular")]


HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_POSE, _TWIST = [*_pose("pose.pose"), *_matrix("pose.", 6)], [*_twist("twist.twist."), *_matrix("twist.", 6)]
_PLACE = ["status.status", "status.service", "latitude", "longitude", "altitude"]
_IMU = [
    field
    for name, axes in (("orientation", "xyzw"), ("angular_velocity", "xyz"), ("linear_acceleration", "xyz"))
    for field in (*_vector(name, axes), *_matrix(f"{name}_", 3))
]
# Each message type's fields in their order, after those that tell it from the types below it.
MESSAGES = {
    "sensor_msgs/msg/NavSatFix": (
        ("latitude", "longitude"),
        [*HEADER, *_PLACE, *_matrix("position_", 3), "position_covariance_type"],
    ),
    "sensor_msgs/msg/Imu": (("angular_velocity.z",), [*HEADER, *_IMU]),
    "nav_msgs/msg/Odometry": (
        ("twist.twist.linear.x", "pose.pose.position.x"),
        [*HEADER, "child_frame_id", *_POSE, *_TWIST],
    ),
    "geometry_msgs/msg/TwistWithCovarianceStamped": (("twist.twist.linear.x",), [*HEADER, *_TWIST]),
    "geometry_msgs/msg/PoseWithCovarianceStamped": (("pose.pose.position.x",), [*HEADER, *_POSE]),
    "geometry_msgs/msg/TwistStamped": (("twist.linear.x",), [*HEADER, *_twist("twist.")]),
    "geometry_msgs/msg/PoseStamped": (("pose.position.x",), [*HEADER, *_pose("pose")]),
    "geometry_msgs/msg/Twist": (("linear.x",), _twist("")),
    "std_msgs/msg/Float64": (("data",), ["data"]),
}
_ECHO = re.compile(r"(\d[\d., ]*\|){2}(?![-+]?[\d.][\d.,eE+ -]*$)")  # a stamp's two parts, and a frame


def implied_header(rows: list[list[str]]) -> list[str] | None:
    """The names of the columns, if most of these first rows have one of the layouts."""
    headers = list(map(_header_of, rows))
    best = max(filter(None, headers), key=headers.count, default=None)
    return best if 2 * headers.count(best) > len(rows) else None


def _header_of(row: list[str]) -> list[str] | None:
    if _ECHO.match("|".join(row[:3])):
        has_arrays = not any(cell.startswith("<array") for cell in row)  # --no-arr leaves one cell of each.
        for _, fields in MESSAGES.values():
            names = fields if has_arrays else list(dict.fromkeys(re.sub(r"\d+$", "_", at) for at in fields))
            if len(names) == len(row) and names[:3] == HEADER:
                return names
    try:
        numbers = [float(cell.replace(",", ".")) for cell in row]
    except ValueError:
        return None
    return TUM if len(numbers) == len(TUM) and abs(math.hypot(*numbers[4:]) - 1) < 0.02 else None
