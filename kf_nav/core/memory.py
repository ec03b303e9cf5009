"""What is kept across a restart. docs/unattended.md describes the file that holds it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from kf_nav.core.measurements import Covariance


class StoredPose(NamedTuple):
    stamp: int
    east: float
    north: float
    yaw: float
    covariance: Covariance
    var_yaw: float
    speed: float = 0.0
    sideways: float = 0.0
    yaw_rate: float = 0.0
    is_at_rest: bool = True


class StoredError(NamedTuple):
    """A sensor's calibration, in the terms of the settings. The source is empty for the vehicle's own."""

    source: str
    name: str
    value: float
    sigma: float


class StoredFrame(NamedTuple):
    """A point in a localiser's own frame, the same point in the map, and the frame's yaw in the map."""

    source: str
    x: float
    y: float
    east: float
    north: float
    yaw: float
    sigma: float
    yaw_sigma: float


class Memory(NamedTuple):
    stamp: int = 0
    datum: tuple[float, float, float, float] | None = None  # latitude, longitude, altitude and yaw
    pose: StoredPose | None = None
    calibration: tuple[StoredError, ...] = ()
    frames: tuple[StoredFrame, ...] = ()
    odometry: tuple[float, float, float] | None = None  # x, y and yaw of odometry/local
    is_clock_sound: bool = True  # Not so after a reboot, as the clock may have stood still. It is not stored.
    settings: Mapping[str, Any] = {}  # those that it was learnt under, as far as they are known
    keeps_map: bool = False  # The datum wins over the settings', as after a clean-up. It is not stored.
    stated_antenna: tuple[float, float] | None = None  # forward and left, where its place is being learnt

    def has_changed(self, setting: str, value: Any) -> bool:
        """Whether that setting is known to have had another value."""
        return self.settings.get(setting, value) != value

    def at(self, stamp: int) -> "Memory":
        """The same moment, on a clock that has been stepped to this stamp."""
        pose = self.pose and self.pose._replace(stamp=self.pose.stamp + stamp - self.stamp)
        return self._replace(stamp=stamp, pose=pose)
