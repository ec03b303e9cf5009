"""Which message types serve which role, and the reader for each."""

from collections.abc import Callable
from typing import Any

from kf_nav.core.measurements import Measurement, Unusable
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.attitude import GyroReader, HeadingReader
from kf_nav.messages.frames import FrameTree
from kf_nav.messages.localiser import PoseReader
from kf_nav.messages.reader import Reader
from kf_nav.messages.receiver import FixReader, VelocityReader
from kf_nav.messages.wheels import OdometerReader

RECEIVER_TYPES = _FIX, _GPS_FIX = "sensor_msgs/msg/NavSatFix", "gps_msgs/msg/GPSFix"
COMMAND_TYPES = _PLAIN_TWIST, _ACKERMANN = (
    "geometry_msgs/msg/Twist",
    "ackermann_msgs/msg/AckermannDriveStamped",
)
_IMU = "sensor_msgs/msg/Imu"
_ODOMETRY = "nav_msgs/msg/Odometry"
_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_PLAIN_POSE = "geometry_msgs/msg/PoseStamped"
_TWIST = "geometry_msgs/msg/TwistStamped"
_TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"

_READERS: dict[str, tuple[type[Reader], dict[str, Callable[[Any, Any], Measurement]]]] = {
    "fix": (
        FixReader,
        {
            _FIX: FixReader.nav_sat_fix,
            _GPS_FIX: FixReader.gps_fix,
            _POSE: FixReader.pose,
            _ODOMETRY: FixReader.odometry,
        },
    ),
    "odom": (
        OdometerReader,
        {
            _ODOMETRY: OdometerReader.odometry,
            _TWIST: OdometerReader.twist,
            _TWIST_WITH_COVARIANCE: OdometerReader.twist_with_covariance,
            _PLAIN_TWIST: OdometerReader.plain_twist,
            _ACKERMANN: OdometerReader.ackermann,
            "std_msgs/msg/Float32": OdometerReader.number,
            "std_msgs/msg/Float64": OdometerReader.number,
            _POSE: OdometerReader.pose,
            _PLAIN_POSE: OdometerReader.plain_pose,
        },
    ),
    "imu": (GyroReader, {_IMU: GyroReader.imu}),
    "velocity": (
        VelocityReader,
        {
            _TWIST: VelocityReader.twist,
            _TWIST_WITH_COVARIANCE: VelocityReader.twist_with_covariance,
            _GPS_FIX: VelocityReader.gps_fix,
        },
    ),
    "heading": (
        HeadingReader,
        {
            _IMU: HeadingReader.imu,
            "geometry_msgs/msg/QuaternionStamped": HeadingReader.quaternion,
            _POSE: HeadingReader.pose,
            _ODOMETRY: HeadingReader.odometry,
        },
    ),
    "pose": (
        PoseReader,
        {_POSE: PoseReader.pose, _PLAIN_POSE: PoseReader.plain_pose, _ODOMETRY: PoseReader.odometry},
    ),
}

ROLES: dict[str, tuple[str, ...]] = {role: tuple(methods) for role, (_, methods) in _READERS.items()}
"""The message types that each role accepts, the usual one first. `{role}_topics` names a role's inputs."""


class Converter:
    """Makes the readers of one robot, which share what is known of its frames."""

    def __init__(self, settings: Settings) -> None:
        self.frames = FrameTree(settings.base_frame, (settings.map_frame, settings.odom_frame))
        self._settings, self._prefix = settings, ""
        self._findings: list[Finding] = []
        self._turning: set[str] = set()

    def reader(self, role: str, type_name: str, source: str) -> Callable[[Any], Measurement]:
        """A function from message to measurement that never raises. It has memory: make one per input."""
        kind, methods = _READERS[role]
        reader = kind(source, self._settings, self.frames, self._findings.append, self._turning)
        method = methods[type_name]

        def read(message: Any) -> Measurement:
            try:
                return method(reader, message)
            except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
                return Unusable(0, source, "malformed")  # A bag may define a standard type in its own way.

        return read

    def add_transforms(self, tf_message: Any, static: bool = True) -> None:
        """Learn mountings from /tf_static, or with `static` false from /tf, less its moving joints."""
        for transform in tf_message.transforms:
            self.frames.add(transform, static)

    def findings(self) -> list[Finding]:
        """Those that are new since the last call."""
        found, frames = self._findings.copy(), self.frames
        if frames.prefix != self._prefix and (prefix := frames.prefix):
            message = (
                f"The robot's frames start with '{prefix}', so {frames.base} and {frames.odom} are taken "
                "for its base and odom frames. Set base_frame and odom_frame to settle it."
            )
            found.append(Finding("base_frame", "", message))
        self._prefix = frames.prefix
        self._findings.clear()
        return found
