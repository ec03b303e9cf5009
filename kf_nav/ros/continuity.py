"""What a configuration of the node starts from: the one before it, or the state file."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kf_nav.core.memory import Memory
from kf_nav.core.settings import Settings
from kf_nav.files.claim import Claim
from kf_nav.files.state import StateFile

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
# A change to one of these, while the node is unconfigured, discards the pose.
_POSE_RESTS_ON = "base_frame", "antenna_offset", "heading_offset", "heading_is_bearing", "initial_pose"


class Store(NamedTuple):
    file: StateFile
    claim: Claim


class Start(NamedTuple):
    memory: Memory | None
    origin: str  # of the memory, for the log
    store: Store | None


class _Left(NamedTuple):
    """How things stood at the last clean-up."""

    settings: Settings
    memory: Memory
    stored: Memory | None


class Continuity:
    """It outlasts a clean-up, and so does its claim to the state file."""

    def __init__(self) -> None:
        self._left: _Left | None = None
        self._claim: Claim | None = None

    def start(self, settings: Settings) -> Start:
        store = self._open(settings.state_file)
        stored = _memory_in(store)
        if self._left and self._left.stored == stored:  # Else the user has changed or removed the file.
            return Start(_carried(self._left, settings), "before the clean-up", store)
        return Start(stored, str(store.file.path) if store else "", store)

    def leave(self, settings: Settings, memory: Memory) -> None:
        """Call it after the last write."""
        self._left = _Left(settings, memory, _memory_in(self._open(settings.state_file)))

    def close(self) -> None:
        if self._claim:
            self._claim.release()
        self._claim = None

    def _open(self, name: str) -> Store | None:
        if not name:
            self.close()
            return None
        path = Path(name).expanduser()
        claim = Claim(path)
        if self._claim is None or self._claim.path != claim.path:
            self.close()
            self._claim = claim
        with suppress(OSError):  # The Keeper tries again, and warns.
            self._claim.take()
        boot = ""
        with suppress(OSError):
            boot = _BOOT_ID.read_text().strip()
        return Store(StateFile(path, boot), self._claim)


def _memory_in(store: Store | None) -> Memory | None:
    """Another node's file holds another robot's pose."""
    return store.file.memory if store and not store.claim.is_refused else None


def _carried(left: _Left, settings: Settings) -> Memory:
    """The Navigator itself revises the calibration, and carries the pose into a new map."""

    def has_changed(*names: str) -> bool:
        return any(getattr(left.settings, name) != getattr(settings, name) for name in names)

    memory = left.memory._replace(keeps_map=not has_changed("datum", "datum_yaw"))
    if has_changed(*_POSE_RESTS_ON):
        memory = memory._replace(pose=None)
    if has_changed("base_frame"):
        memory = memory._replace(odometry=None, calibration=())
    return memory
