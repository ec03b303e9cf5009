"""What each input had last sent at a stamp. In a replay, newer measurements are already queued by then."""

from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise
from operator import attrgetter
from statistics import median_low
from typing import NamedTuple

from kf_nav.core.measurements import SECOND, Measurement

_KEPT = 8  # measurements of an input, for its period
_STAMP = attrgetter("stamp")


class Heard(NamedTuple):
    measurement: Measurement
    period: int  # a median, since a receiver often stutters before it falls silent


class Latest:
    def __init__(self) -> None:
        self._by_input: dict[tuple[str, type], list[Measurement]] = defaultdict(list)

    def add(self, measurement: Measurement) -> None:
        self._by_input[measurement.source, type(measurement)].append(measurement)

    def at(self, stamp: int) -> list[Heard]:
        heard = []
        for own in self._by_input.values():
            if last := own[_last_ones(own, stamp)]:
                intervals = [later.stamp - earlier.stamp for earlier, later in pairwise(last)]
                heard.append(Heard(last[-1], median_low(intervals or [SECOND])))
        return heard

    def forget(self, oldest: int) -> None:
        """No earlier stamp will be asked for."""
        for own in self._by_input.values():
            del own[: _last_ones(own, oldest).start]


def _last_ones(measurements: list[Measurement], stamp: int) -> slice:
    """Sorts them, and gives the place of the last few up to that stamp."""
    measurements.sort(key=_STAMP)
    end = bisect_right(measurements, stamp, key=_STAMP)
    return slice(max(end - _KEPT, 0), end)
