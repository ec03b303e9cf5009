"""When each message came, on the system clock.

Fast DDS notes that. Cyclone DDS notes the time of taking, or nothing, which would stamp a whole batch alike.
A message has then come at its time of sending plus an offset, which is moved just enough to put the
batch between the last look and this one. Where that time is missing too, the batch is spread evenly.
"""

import time
from typing import Any

from rclpy.subscription import Subscription

from kf_nav.ros.executor import take

_LONGEST_WAIT = 1_000_000_000  # ns; a batch is spread over no more


class Arrivals:
    """Of one subscription."""

    def __init__(self, subscription: Subscription) -> None:
        self.subscription = subscription
        self._looked, self._offset = time.time_ns(), 0
        self._is_noted, self._is_first = False, True

    def take(self) -> list[tuple[int, bytes, Any]]:
        """The queued messages, each with its time of arrival and the middleware's notes."""
        before, self._looked = self._looked, time.time_ns()
        taken = take(self.subscription)
        if not taken:
            return []
        times = self.times([notes for _, notes in taken], before, time.time_ns())
        return [(arrival, *item) for arrival, item in zip(times, taken, strict=True)]

    def times(self, notes: list[Any], before: int, now: int) -> list[int]:
        # A message that comes while the queue is read looks as if timed at its taking. So one time from
        # before a look settles it for good, and the first batch has the benefit of the doubt.
        received, is_first, self._is_first = notes[0].get("received_timestamp", 0), self._is_first, False
        self._is_noted |= 0 < received < self._looked
        if self._is_noted or (received and is_first):
            return [each["received_timestamp"] for each in notes]
        sent = [each.get("source_timestamp", 0) for each in notes]
        if not all(sent):
            span = min(now - before, _LONGEST_WAIT)
            return [now - span * (2 * later + 1) // (2 * len(notes)) for later in reversed(range(len(notes)))]
        self._offset = min(max(self._offset, before - min(sent)), now - max(sent))
        return [each + self._offset for each in sent]
