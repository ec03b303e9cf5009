"""What the readers of all roles have in common."""

from collections.abc import Callable

from kf_nav.core.measurements import Lever
from kf_nav.core.results import Finding
from kf_nav.core.settings import Settings
from kf_nav.messages.frames import ON_BASE, FrameTree, Mounting


def stated_mountings(settings: Settings) -> tuple[Mounting | None, Lever | None]:
    """The IMU's and the antenna's, where the settings give them."""
    imu = Mounting.from_rpy(settings.imu_rpy) if settings.imu_rpy else None
    if not settings.antenna_offset:
        return imu, None
    forward, left, up, *_ = *settings.antenna_offset, 0.0
    return imu, (forward, left, up)


class Reader:
    """Reads the messages of one input. A subclass has one method for each message type of its role."""

    def __init__(
        self,
        source: str,
        settings: Settings,
        frames: FrameTree,
        report: Callable[[Finding], None],
        turning: set[str],
    ) -> None:
        self.source = source
        self.settings = settings
        self.frames = frames
        self.turning = turning  # the robot's inputs that have given a yaw rate
        self._report = report
        self._said: set[str] = set()
        self._imu_mounting, self._antenna = stated_mountings(settings)

    def say_once(self, code: str, message: str) -> None:
        if code not in self._said:
            self._said.add(code)
            self._report(Finding(code, self.source, message))

    def antenna_lever(self, frame: str) -> Lever:
        return self._antenna or (self.frames.mounting(frame) or ON_BASE).lever

    def imu_mounting(self, frame: str) -> Mounting | None:
        return self._imu_mounting or self.frames.mounting(frame)
