"""Writes the node's state file from a thread of its own, so that a slow disk never delays an output."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress

from kf_nav.core.memory import Memory
from kf_nav.core.results import Finding
from kf_nav.navigation.navigator import Navigator
from kf_nav.ros.continuity import Store

_PERIOD, _REST_PERIOD = 0.9, 60.0  # s; the second spares an SD card
# m and rad, or a sigma if that is more: a parked pose that moves less is not worth a write.
_MOVED = 0.05, 0.02


class Keeper:
    def __init__(self, cleanup: ExitStack, store: Store, navigator: Navigator) -> None:
        self._file, self._claim = store
        self._navigator = navigator
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future | None = None
        self._written: Memory | None = None
        self._looked = self._wrote = -math.inf
        self._error: BaseException | None = None  # of the last write
        cleanup.callback(self._close)

    def step(self) -> list[Finding]:
        """Write if that is due. Returns what is wrong at present."""
        if self._claim.is_refused:
            message = f"Another kf_nav keeps its state in {self._file.path}. This one leaves the file alone"
            return [Finding("state_unwritable", "", f"{message}. Give each node a state_file of its own.")]
        now = time.monotonic()
        if now - self._looked >= _PERIOD and not (self._writing and not self._writing.done()):
            self._looked, self._error = now, self._writing.exception() if self._writing else None
            memory = self._navigator.memory()
            if self._error or now - self._wrote >= _REST_PERIOD or _has_changed(self._written, memory):
                self._writing = self._writer.submit(self._save, memory)
                self._written, self._wrote = memory, now
        if not self._error:
            return []
        cause = getattr(self._error, "strerror", None) or self._error
        message = f"{self._file.path} cannot be written: {cause}. kf_nav goes on, and keeps trying."
        return [Finding("state_unwritable", "", f"{message} Mend that, or set another state_file.")]

    def _close(self) -> None:
        self._writer.shutdown()
        with suppress(OSError):  # That has had its warning.
            self._save(self._navigator.memory())

    def _save(self, memory: Memory) -> None:
        self._claim.take()
        self._file.save(memory)


def _has_changed(before: Memory | None, after: Memory) -> bool:
    if before is None or before.datum != after.datum or bool(before.pose) != bool(after.pose):
        return True
    if before.odometry and after.odometry and math.dist(before.odometry, after.odometry) > _MOVED[1]:
        return True
    old, new = before.pose, after.pose
    if not (old and new) or old == new:
        return False
    sigma, yaw_sigma = math.sqrt(new.covariance[0]), math.sqrt(new.var_yaw)
    has_moved = math.hypot(new.east - old.east, new.north - old.north) > max(_MOVED[0], sigma)
    has_turned = abs(math.remainder(new.yaw - old.yaw, math.tau)) > max(_MOVED[1], yaw_sigma)
    return has_moved or has_turned or not (old.is_at_rest and new.is_at_rest)
