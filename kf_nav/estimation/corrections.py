"""The corrections that the output has yet to take up, so that a controller feels no steps."""

import math
from typing import NamedTuple

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Estimate, Mode


class Lag(NamedTuple):
    """From the filter's pose to the published one."""

    position: complex = 0j  # m
    yaw: float = 0.0  # rad


NO_LAG = Lag()


class Correction(NamedTuple):
    stamp: int
    duration: float  # ns
    lag: Lag  # at its start


class Corrections:
    """Each is taken up along an S-curve. That starts gently, since a late fix's start is never published."""

    def __init__(self) -> None:
        self._pending: tuple[Correction, ...] = ()
        self._before: Estimate | None = None
        self._was_slipping = False

    def begin(self, before: Estimate | None, is_slipping: bool) -> None:
        """Before a step, with the estimate for its stamp. With None, it is published at once."""
        self._before = before
        self._was_slipping = is_slipping

    @property
    def is_begun(self) -> bool:
        return self._before is not None

    def end(
        self, after: Estimate, seconds: float, is_slipping: bool, is_blind: bool, has_yaw_rate: bool
    ) -> None:
        """Under a lasting slip, or where only the fixes show it, a correction is motion, and must not lag."""
        before = self._before
        if before is None or (self._was_slipping and is_slipping):
            return
        if is_blind and before.mode is not Mode.DEAD_RECKONING:
            return
        position = complex(before.east - after.east, before.north - after.north)
        yaw = math.remainder(before.yaw - after.yaw, math.tau) if has_yaw_rate else 0.0
        lasting = (each for each in self._pending if after.stamp - each.stamp < each.duration)
        self._pending = *lasting, Correction(after.stamp, seconds * SECOND, Lag(position, yaw))

    def clear(self) -> None:
        """Publish the present pose at once."""
        self._pending = ()
        self._before = None

    def lag(self, stamp: int) -> Lag:
        position = 0j
        yaw = 0.0
        for start, duration, first in self._pending:
            if (done := (stamp - start) / duration) < 1:
                left = 1 - done * done * (3 - 2 * done)
                position += left * first.position
                yaw += left * first.yaw
        return Lag(position, yaw)
