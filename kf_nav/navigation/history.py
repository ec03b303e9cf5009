"""Time order. Measurements wait here until an estimate needs them, and a late one rewinds the engine."""

import math
from bisect import bisect_left
from typing import Any, NamedTuple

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
# Other copies are as far apart as the engine is behind the newest measurement, within these two.
_FAR_SAVES = SECOND
_FURTHEST_SAVES = 5 * SECOND
_FAILURES = (np.linalg.LinAlgError, ArithmeticError)  # Anything else is a bug, and must show.


class _Copy(NamedTuple):
    reached: int
    engine: Engine


class History:
    def __init__(self, context: Context, engine: Engine) -> None:
        self._context = context
        self.engine = engine
        # The stamp, the order, the source and the measurement: plain tuples, which are quicker to make.
        self._queue: list[tuple[int, int, str, Any]] = []
        self._next = 0  # in the queue
        self._reached = _BEGINNING  # The engine has absorbed all up to and including this stamp.
        self._saved = [_Copy(_BEGINNING, snapshot(engine))]
        self._settled = _BEGINNING  # No measurement can still come before this stamp.

    @property
    def reached(self) -> int:
        return self._reached

    def add(self, measurement: Any) -> bool:
        """Queue a measurement. Returns False for a second one with the same stamp and source.

        Rates that differ are no repeat, but a burst that a driver has stamped on arrival.
        """
        stamp = measurement.stamp
        source = measurement.source
        queue = self._queue
        order = _ORDER.get(type(measurement), _LAST)
        if not queue or (key := (stamp, order, source)) > queue[-1]:
            queue.append((stamp, order, source, measurement))
        else:
            first = bisect_left(queue, key)
            index = bisect_left(queue, (stamp, order, source + "\0"))
            is_rate = isinstance(measurement, (Gyro, Odometer))
            if any(not is_rate or other == measurement for _, _, _, other in queue[first:index]):
                return False
            queue.insert(index, (*key, measurement))
        if stamp <= self._reached:
            self._rewind(stamp - 1)
        return True

    def estimate(self, stamp: int) -> Estimate | None:
        if stamp < self._saved[0].reached:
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
        while self._next < len(queue) and (first := self._stamp_at(self._next)) <= stamp:
            # A copy of the engine is kept after each step that a late measurement may follow, else seldom.
            spacing = _CLOSE_SAVES
            if first <= self._settled + SECOND:
                spacing = min(max(self._stamp_at(-1) - first, _FAR_SAVES), _FURTHEST_SAVES)
            last = self._saved[-1]
            if first - last.reached > spacing and self.engine.stamp != last.engine.stamp:
                self._saved.append(_Copy(self._reached, snapshot(self.engine)))
            self._reached = min(first + spacing, stamp)
            start = self._next
            self._next = bisect_left(queue, (self._reached + 1,), start)
            try:
                self.engine.absorb([measurement for _, _, _, measurement in queue[start : self._next]])
            except _FAILURES as error:
                self._fail(error)
        self._reached = stamp

    def run_to_end(self) -> int:
        """Absorb everything, and return the stamp that this reaches."""
        self.run_to(max(self._stamp_at(-1), self._reached) if self._queue else self._reached)
        return self._reached

    def forget(self, settled: int, oldest_estimate: int) -> None:
        """No measurement will come before `settled`, nor any request before `oldest_estimate`."""
        self._settled = settled
        if self._reached < oldest_estimate:
            self.run_to(oldest_estimate)
        while len(self._saved) > 1 and self._saved[1].reached <= oldest_estimate:
            del self._saved[0]
        count = bisect_left(self._queue, (self._saved[0].reached + 1,))
        del self._queue[:count]
        self._next -= count

    def _stamp_at(self, index: int) -> int:
        stamp, _, _, _ = self._queue[index]
        return stamp

    def _rewind(self, stamp: int) -> None:
        while len(self._saved) > 1 and self._saved[-1].reached > stamp:
            self._saved.pop()
        self._reached = self._saved[-1].reached
        self.engine = snapshot(self._saved[-1].engine)
        self._next = bisect_left(self._queue, (self._reached + 1,))

    def _fail(self, error: Exception) -> None:
        self._context.say("numerical_restart", reason=error)
        self.engine = type(self.engine)(self._context)


def _is_sound(estimate: Estimate) -> bool:
    """Whether it is finite, and the covariance of east, north and yaw is positive definite."""
    ee = estimate.var_east
    en = estimate.cov_east_north
    nn = estimate.var_north
    ey = estimate.cov_east_yaw
    ny = estimate.cov_north_yaw
    minor = ee * nn - en * en
    determinant = minor * estimate.var_yaw - nn * ey * ey + 2 * en * ey * ny - ee * ny * ny
    pose = estimate.east + estimate.north + estimate.yaw
    twist = estimate.speed + estimate.sideways + estimate.yaw_rate
    return ee > 0 and minor > 0 and determinant > 0 and math.isfinite(pose + twist + minor)
