"""A bag's times of receipt, moved onto the clock of its header stamps.

The two differ by a constant when a simulation or a playback was recorded. They drift apart when that did not
run in real time, and jump when it looped. What all inputs do together is put down to the recorder's clock;
what one does alone is that sensor's fault, and is left for the Navigator to name.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter, le, sub
from statistics import median_low, mode

from kf_nav.core.measurements import SECOND, Measurement

_LOOK_AHEAD = 2000  # messages
_SLACK = SECOND // 4

Arrival = tuple[Measurement, int]


def on_stamp_clock(arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
    arrivals = iter(arrivals)
    ahead = deque(islice(arrivals, _LOOK_AHEAD))
    offset, own = _first_offsets(ahead)
    newest = -(2**63)

    def excess(measurement: Measurement, time: int) -> int:
        return measurement.stamp - time - offset - own.get(measurement.source, 0)

    while ahead:
        if len(ahead) == _LOOK_AHEAD // 2:  # Reading in long runs is also faster than taking turns.
            run = list(islice(arrivals, _LOOK_AHEAD))
            while not offset and len(run) == _LOOK_AHEAD and _is_on_time(both := [*ahead, *run], own, newest):
                yield from both[:_LOOK_AHEAD]
                newest, ahead = both[_LOOK_AHEAD - 1][1], deque(both[_LOOK_AHEAD:])
                run = list(islice(arrivals, _LOOK_AHEAD))
            ahead.extend(run)
        measurement, time = ahead.popleft()
        shift = measurement[0] - time - offset - own.get(measurement[1], 0)
        if not -_SLACK <= shift <= _SLACK and measurement.stamp and len(ahead) >= 3:
            later = (excess(*arrival) for arrival in ahead if arrival[0].stamp)
            if all(other * shift > 0 and abs(other) > abs(shift) // 2 for other in later):
                offset += shift
        received = time + offset
        if offset and 0 < measurement[0] - received <= _SLACK:  # The recorder's clock has fallen behind.
            received = measurement[0]
        if not newest - SECOND <= received < newest:  # Only a restart may go back.
            newest = received
        yield measurement, newest


def _is_on_time(arrivals: list[Arrival], own: dict[str, int], newest: int) -> bool:
    """Whether they all need no correction, as is usual. This takes a fraction of the time to find out."""
    measurements, times = zip(*arrivals, strict=True)
    leads, usual = list(map(sub, map(itemgetter(0), measurements), times)), [0, *own.values()]
    is_steady = max(leads) - min(usual) <= _SLACK and max(usual) - min(leads) <= _SLACK
    return is_steady and all(map(le, (newest, *times), times))


def _first_offsets(arrivals: Iterable[Arrival]) -> tuple[int, dict[str, int]]:
    """The recorder's offset, and what each input has on top of it, from their first messages."""
    leads = [(one.source, one.stamp - time) for one, time in arrivals if one.stamp]
    if not leads:
        return 0, {}
    # Each input is compared with the busiest at the same moment, so that the recorder's drift cancels.
    busiest = mode(source for source, _ in leads)
    start = latest = median_low([lead for source, lead in leads if source == busiest][:3])
    differences: dict[str, list[int]] = {}
    for source, lead in leads:
        latest = lead if source == busiest else latest
        differences.setdefault(source, []).append(lead - latest)
    typical = {source: start + median_low(values[:9]) for source, values in differences.items()}
    if min(map(abs, typical.values())) < SECOND:
        offset = 0
    else:  # That of the input which most others agree with.
        offset = max(typical.values(), key=lambda one: sum(abs(one - it) < SECOND for it in typical.values()))
    return offset, {source: lead - offset for source, lead in typical.items()}
