"""A bag's times of receipt, moved onto the clock of its header stamps.

The two differ by a constant when a simulation or a playback was recorded. They drift apart when that did not
run in real time, and jump when it looped. What all inputs do together is put down to the recorder's clock;
what one does alone is that sensor's fault, and is left for the Navigator to name.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import median_low

from kf_nav.navigation.measurements import SECOND, Measurement

_LOOK_AHEAD = 2000  # messages
_SLACK = SECOND // 4

Arrival = tuple[Measurement, int]


def on_stamp_clock(arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
    arrivals = iter(arrivals)
    ahead = deque(islice(arrivals, _LOOK_AHEAD))
    offset, own = _first_offsets(ahead)
    newest = -(2**63)

    def excess(measurement: Measurement, time: int) -> int:
        lead = measurement.stamp - time - offset
        return lead - own.setdefault(measurement.source, lead)

    for following in chain(arrivals, [None] * len(ahead)):
        measurement, time = ahead.popleft()
        if following:
            ahead.append(following)
        if measurement.stamp and abs(shift := excess(measurement, time)) > _SLACK and len(ahead) >= 3:
            later = (excess(*arrival) for arrival in ahead if arrival[0].stamp)
            if all(other * shift > 0 and abs(other) > abs(shift) // 2 for other in later):
                offset += shift
        received = time + offset
        if not newest - SECOND <= received < newest:  # Only a restart may go back.
            newest = received
        yield measurement, newest


def _first_offsets(arrivals: Iterable[Arrival]) -> tuple[int, dict[str, int]]:
    """The recorder's offset, and what each input has on top of it, from their first messages."""
    leads: dict[str, list[int]] = {}
    for measurement, time in arrivals:
        if measurement.stamp:
            leads.setdefault(measurement.source, []).append(measurement.stamp - time)
    typical = {source: median_low(values[:9]) for source, values in leads.items()}
    if not typical or min(map(abs, typical.values())) < SECOND:
        offset = 0
    else:  # That of the input which most others agree with.
        offset = max(typical.values(), key=lambda one: sum(abs(one - it) < SECOND for it in typical.values()))
    return offset, {source: lead - offset for source, lead in typical.items()}
