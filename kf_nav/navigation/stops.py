"""The times for which the robot is not localized, and so has to stand: their lengths and their causes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import Cause, Estimate, Trouble

_REVIEW = SECOND  # between looks at the cause
_SETTLING = 10 * SECOND  # from the first heading, for the level to come within its limit
_LONGEST = 5  # stops that are kept
_MOVING_SPEED = 0.05  # m/s
_MOVING_SIGMAS = 3.0


@dataclass
class Stop:
    since: int
    cause: Cause  # at its start
    length: int = 0  # ns
    is_over: bool = False
    times: Counter[Trouble] = field(default_factory=Counter)  # ns for which each trouble kept it up
    causes: dict[Trouble, Cause] = field(default_factory=dict)  # as each was first seen

    @property
    def main_cause(self) -> Cause:
        """The one that lasted longest. The short wait that ends every stop is none."""
        troubles = (trouble for trouble, _ in self.times.most_common() if trouble is not Trouble.RECOVERING)
        return self.causes.get(next(troubles, self.cause.trouble), self.cause)

    @property
    def why(self) -> str:
        if self.main_cause.trouble is self.cause.trouble:
            return self.cause.text
        return f"{self.cause.text}. Then mostly: {self.main_cause.text}"


class Stops:
    """Follows the outputs of a driver, in constant memory. Times are in ns.

    The wait for a first heading is no stop. A robot that has one and is still not localized soon after has
    stood since it got it.
    """

    def __init__(self, cause_at: Callable[[int], Cause]) -> None:
        self.count = 0
        self.last: Stop | None = None
        self.longest: list[Stop] = []  # with the one that lasts, if any
        self.cause: Cause | None = None  # at present; None while it is localized
        self.was_localized = False
        self.elapsed = 0
        self.on_duty = 0  # the elapsed time, less the wait at the start
        self.times: Counter[Trouble] = Counter()  # for which each trouble has stopped it
        self.driven = 0  # the time in motion
        self.driven_waiting = 0  # that before the first heading
        self._cause_at = cause_at
        self._stamp: int | None = None
        self._reviewed = 0  # the elapsed time at which the cause was last looked at
        self._settling: Stop | None = None  # from the first heading, while it is not yet a stop

    @property
    def current(self) -> Stop | None:
        return None if self.last is None or self.last.is_over else self.last

    @property
    def lost(self) -> int:
        return self.times.total()

    def follow(self, stamp: int, estimate: Estimate | None) -> None:
        """Take the next output, before the Navigator is asked for a later one."""
        if self._stamp is not None:
            self._pass(max(stamp - self._stamp, 0), estimate)
        self._stamp = stamp
        if estimate and estimate.is_localized:
            self._end()
            return
        if self.cause is None or self.elapsed - self._reviewed >= _REVIEW:
            self.cause = self._cause_at(stamp)
            self._reviewed = self.elapsed
        if self.current:
            return
        if self.was_localized:
            self._begin(Stop(stamp, self.cause))
        else:
            self._wait(stamp, self.cause)

    def clock_jumped(self) -> None:
        """No time has passed between the last output and the next."""
        self._stamp = None

    def ranked(self) -> list[Stop]:
        """The longest first."""
        return sorted(self.longest, key=lambda stop: -stop.length)[:_LONGEST]

    def _pass(self, span: int, estimate: Estimate | None) -> None:
        self.elapsed += span
        if self.was_localized or self.current:
            self.on_duty += span
        stop = self.current or self._settling
        if stop and self.cause:
            stop.length += span
            stop.times[self.cause.trouble] += span
            stop.causes.setdefault(self.cause.trouble, self.cause)
            if stop is self.last:
                self.times[self.cause.trouble] += span
        if estimate and _is_moving(estimate):
            self.driven += span
            if not (stop or self.was_localized):
                self.driven_waiting += span

    def _wait(self, stamp: int, cause: Cause) -> None:
        """It has never been localized."""
        if not cause.has_heading:
            self._settling = None
        elif self._settling is None:
            self._settling = Stop(stamp, cause)
        elif self._settling.length >= _SETTLING:
            self._begin(self._settling)

    def _begin(self, stop: Stop) -> None:
        self.count += 1
        self.last = stop
        self.longest = [*self.ranked(), stop]
        self.times.update(stop.times)
        self.on_duty += stop.length
        self._settling = None

    def _end(self) -> None:
        if self.last:
            self.last.is_over = True
        self.was_localized = True
        self.cause = None
        self._settling = None


def _is_moving(estimate: Estimate) -> bool:
    speed = abs(estimate.speed)
    return speed > _MOVING_SPEED and speed**2 > _MOVING_SIGMAS**2 * estimate.var_speed
