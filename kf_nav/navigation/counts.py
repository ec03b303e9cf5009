"""The counts that are kept for each input."""

from collections import Counter
from typing import NamedTuple

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import InputStatus
from kf_nav.estimation.engine import Health

_RATE_WINDOW = 2 * SECOND  # at least
_RATE_MESSAGES = 4  # The window holds more than these.
_MOST_MARKS = 20  # ten seconds of them, after which an input has no rate
_STEADY = 0.25  # of the window; stamps that span more or less than the clock by this share show a pause


class _Mark(NamedTuple):
    clock: int
    received: int  # messages so far
    dropped: int  # how many of those
    last_stamp: int | None


class InputCounts:
    def __init__(self) -> None:
        self.queued = 0
        self.last_stamp: int | None = None
        self._dropped: Counter[str] = Counter()
        self._marks: list[_Mark] = []

    def drop(self, reason: str, count: int = 1) -> None:
        self._dropped[reason] += count

    def mark(self, now: int) -> None:
        """Note the count so far, for the rate. A rate under 1 Hz takes its window from the messages."""
        dropped = self._dropped.total()
        marks = [mark for mark in self._marks if mark.clock < now]
        marks.append(_Mark(now, self.queued + dropped, dropped, self.last_stamp))
        while len(marks) > _MOST_MARKS or (len(marks) > 2 and _is_window(marks[1], marks[-1])):
            del marks[0]
        self._marks = marks

    def status(self, stamp: int, health: Health | None) -> InputStatus:
        health = health or Health()
        rate = 0.0
        if len(self._marks) > 1 and stamp - self._marks[-1].clock < 2 * _RATE_WINDOW:
            rate = _rate(self._marks[0], self._marks[-1])
        used = self.queued - sum(count for _, count in health.ignored)
        dropped = dict(self._dropped + Counter(dict(health.ignored)))
        return InputStatus(
            rate, self.last_stamp, used, dropped, health.down_weighted, health.nis, health.accuracy
        )


def _is_window(first: _Mark, last: _Mark) -> bool:
    return last.clock - first.clock >= _RATE_WINDOW and last.received - first.received > _RATE_MESSAGES


def _rate(first: _Mark, last: _Mark) -> float:
    """By the messages' own stamps where it can, as a window of the clock holds one more or less by chance."""
    span = last.clock - first.clock
    if first.last_stamp is not None and last.last_stamp is not None and first.dropped == last.dropped:
        stamped = last.last_stamp - first.last_stamp
        if abs(stamped - span) < _STEADY * span:
            span = stamped
    return (last.received - first.received) * SECOND / span
