"""Time order. Measurements wait here until an estimate needs them, and a late one rewinds the engine."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, Gyro, Heading, Odometer, Placement, Pose, Velocity
from kf_nav.core.results import Estimate
from kf_nav.core.snapshot import snapshot
from kf_nav.estimation.engine import Engine

# At equal stamps: the rates that lead up to a moment, then what is measured at it.
_ORDER = {Odometer: 0, Gyro: 1, Placement: 2, Fix: 3, Pose: 4, Heading: 5, Velocity: 6}
_LAST = len(_ORDER)  # any other kind
_BEGINNING = -(2**63)
_CLOSE_SAVES = SECOND // 20  # at least, between copies; a shorter rewind costs less than a copy
_FAR_SAVES = SECOND, 5 * SECOND  # as far apart as the engine is behind the newest measurement, within these
_FAILURES = (np.linalg.LinAlgError, ArithmeticError)  # Anything else is a bug, and must show.


class History:
    def __init__(self, context: Context, engine: Engine) -> None:
        self._context, self.engine = context, engine
        self._queue: list[tuple[int, int, str, Any]] = []
        self._next = 0  # in the queue
        self._reached = _BEGINNING  # The engine has absorbed all up to and including this stamp.
        self._saved = [(_BEGINNING, snapshot(engine))]  # copies of the engine, by the stamp that they reached
        self._settled = _BEGINNING  # No measurement can still come before this stamp.

    @property
    def reached(self) -> int:
        return self._reached

    def add(self, measurement: Any) -> bool:
        """Queue a measurement. Returns False for a second one with the same stamp and source.

        Rates that differ are no repeat, but a burst that a driver has stamped on arrival.
        """
        stamp, source, queue = measurement[0], measurement[1], self._queue
        order = _ORDER.get(type(measurement), _LAST)
        if not queue or (key := (stamp, order, source)) > queue[-1]:
            queue.append((stamp, order, source, measurement))
        else:
            first, index = bisect_left(queue, key), bisect_left(queue, (stamp, order, source + "\0"))
            is_rate = isinstance(measurement, (Gyro, Odometer))
            if any(not is_rate or entry[3] == measurement for entry in queue[first:index]):
                return False
            queue.insert(index, (*key, measurement))
        if stamp <= self._reached:
            self._rewind(stamp - 1)
        return True

    def estimate(self, stamp: int) -> Estimate | None:
        if stamp < self._saved[0][0]:
            return None
        self.run_to(stamp)
        try:
            estimate = self.engine.estimate(stamp)
            if estimate and not _is_sound(estimate):
                raise ArithmeticError("the estimate is not finite, or its covariance not positive")
        except _FAILURES as error:
            self._fail(error)
            return None
        return estimate

    def run_to(self, stamp: int) -> None:
        if stamp < self._reached:
            self._rewind(stamp)
        queue = self._queue
        while self._next < len(queue) and (first := queue[self._next][0]) <= stamp:
            # A copy of the engine is kept after each step that a late measurement may follow, else seldom.
            spacing = _CLOSE_SAVES
            if first <= self._settled + SECOND:
                spacing = min(max(queue[-1][0] - first, _FAR_SAVES[0]), _FAR_SAVES[1])
            if first - self._saved[-1][0] > spacing and self.engine.stamp != self._saved[-1][1].stamp:
                self._saved.append((self._reached, snapshot(self.engine)))
            self._reached = min(first + spacing, stamp)
            start, self._next = self._next, bisect_left(queue, (self._reached + 1,), self._next)
            try:
                self.engine.absorb([entry[3] for entry in queue[start : self._next]])
            except _FAILURES as error:
                self._fail(error)
        self._reached = stamp

    def run_to_end(self) -> int:
        """Absorb everything, and return the stamp that this reaches."""
        self.run_to(max(self._queue[-1][0], self._reached) if self._queue else self._reached)
        return self._reached

    def forget(self, settled: int, oldest_estimate: int) -> None:
        """No measurement will come before `settled`, nor any request before `oldest_estimate`."""
        self._settled = settled
        if self._reached < oldest_estimate:
            self.run_to(oldest_estimate)
        while len(self._saved) > 1 and self._saved[1][0] <= oldest_estimate:
            del self._saved[0]
        count = bisect_left(self._queue, (self._saved[0][0] + 1,))
        del self._queue[:count]
        self._next -= count

    def _rewind(self, stamp: int) -> None:
        while len(self._saved) > 1 and self._saved[-1][0] > stamp:
            self._saved.pop()
        self._reached, self.engine = self._saved[-1][0], snapshot(self._saved[-1][1])
        self._next = bisect_left(self._queue, (self._reached + 1,))

    def _fail(self, error: Exception) -> None:
        self._context.say("numerical_restart", reason=error)
        self.engine = type(self.engine)(self._context)


def _is_sound(estimate: Estimate) -> bool:
    east, north, _, _, yaw, ee, en, nn, yy, ey, ny, speed, _, _, yaw_rate, _, left = estimate[1:18]
    minor = ee * nn - en * en
    determinant = minor * yy - nn * ey * ey + 2 * en * ey * ny - ee * ny * ny
    return (
        ee > 0
        and minor > 0
        and determinant > 0
        and math.isfinite(east + north + yaw + speed + left + yaw_rate + minor)
    )
