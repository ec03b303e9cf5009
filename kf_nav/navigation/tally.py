"""The counts that are kept for each input."""

from collections import Counter

from kf_nav.navigation.estimation.engine import Health
from kf_nav.navigation.measurements import SECOND
from kf_nav.navigation.results import InputStatus

_RATE_WINDOW = 2 * SECOND


class Tally:
    def __init__(self) -> None:
        self._used = 0
        self._dropped: Counter[str] = Counter()
        self._last_stamp: int | None = None
        self._rate = 0.0
        self._window_start, self._window_count, self._heard = 0, -1, 0

    def hear(self, time: int) -> None:
        elapsed, self._heard = time - self._window_start, time
        if self._window_count < 0 or elapsed < -_RATE_WINDOW:
            self._window_start, self._window_count = time, 0
        elif elapsed >= _RATE_WINDOW:
            self._rate = (self._window_count + 1) * SECOND / elapsed
            self._window_start, self._window_count = time, 0
        else:
            self._window_count += 1

    def use(self, stamp: int) -> None:
        self._used += 1
        self._last_stamp = stamp

    def drop(self, reason: str, count: int = 1) -> None:
        self._dropped[reason] += count

    def status(self, stamp: int, health: Health | None) -> InputStatus:
        nis, down_weighted, ignored = health or Health()
        elapsed = self._heard - self._window_start
        rate = self._rate or (self._window_count * SECOND / elapsed if elapsed > 0 else 0.0)
        if (stamp - self._heard - _RATE_WINDOW) * rate > SECOND:
            rate = 0.0
        used = self._used - sum(count for _, count in ignored)
        dropped = dict(self._dropped + Counter(dict(ignored)))
        return InputStatus(rate, self._last_stamp, used, dropped, down_weighted, nis)
