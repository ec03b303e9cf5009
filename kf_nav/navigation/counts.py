"""The counts that are kept for each input."""

from collections import Counter

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import InputStatus
from kf_nav.estimation.engine import Health

_RATE_WINDOW = 2 * SECOND, 4  # at least so long, and with more messages than this
_MOST_MARKS = 20  # ten seconds of them, after which an input has no rate


class InputCounts:
    def __init__(self) -> None:
        self.queued = 0
        self.last_stamp: int | None = None
        self._dropped: Counter[str] = Counter()
        self._marks: list[tuple[int, int]] = []  # the clock, and how many messages had come by then

    def drop(self, reason: str, count: int = 1) -> None:
        self._dropped[reason] += count

    def mark(self, now: int) -> None:
        """Note the count so far, for the rate. A rate under 1 Hz takes its window from the messages."""
        marks = [mark for mark in self._marks if mark[0] < now]
        marks.append((now, self.queued + self._dropped.total()))
        while len(marks) > _MOST_MARKS or (
            len(marks) > 2
            and now - marks[1][0] >= _RATE_WINDOW[0]
            and marks[1][1] + _RATE_WINDOW[1] < marks[-1][1]
        ):
            del marks[0]
        self._marks = marks

    def status(self, stamp: int, health: Health | None) -> InputStatus:
        nis, down_weighted, ignored, accuracy = health or Health()
        rate = 0.0
        if len(self._marks) > 1 and stamp - self._marks[-1][0] < 2 * _RATE_WINDOW[0]:
            (start, before), (end, after) = self._marks[0], self._marks[-1]
            rate = (after - before) * SECOND / (end - start)
        used = self.queued - sum(count for _, count in ignored)
        dropped = dict(self._dropped + Counter(dict(ignored)))
        return InputStatus(rate, self.last_stamp, used, dropped, down_weighted, nis, accuracy)
