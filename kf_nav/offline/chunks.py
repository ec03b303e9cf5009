"""A recording in chunks with no jump of the clock in them. Reading ahead shows a limit before the work."""

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from operator import sub

from kf_nav.core.measurements import SECOND
from kf_nav.files.errors import InputError
from kf_nav.offline.recording import Arrival

CHUNK = 5000  # measurements
LONGEST_SILENCE = 1800 * SECOND  # of all inputs at once; a longer one is a jump of the clock and gets no rows
MOST_IDLE_ROWS = 20_000_000  # in pauses of all inputs
_PAUSE = 10 * SECOND


def times_of(arrivals: list[Arrival]) -> list[int]:
    """On the recording's clock, which goes back only when it starts over."""
    return [measurement[0] if received is None else received for measurement, received in arrivals]


def chunks(recording: Iterable[Arrival], frequency: float) -> Iterator[tuple[list[Arrival], list[int], bool]]:
    """Each with its times, and whether it comes first or after a jump."""
    arrivals, last, paused = iter(recording), -(2**70), 0
    while ahead := list(islice(arrivals, CHUNK)):
        times = times_of(ahead)
        steps, last, jumps = list(map(sub, times, [last, *times])), times[-1], set()
        if min(steps) < 0 or max(steps) > _PAUSE:
            jumps = {at for at, step in enumerate(steps) if not 0 <= step <= LONGEST_SILENCE}
            paused += sum(step for step in steps if _PAUSE < step <= LONGEST_SILENCE)
        if paused / SECOND * frequency > MOST_IDLE_ROWS:
            raise InputError(
                f"the recording's pauses would make more than the limit of {MOST_IDLE_ROWS:,} rows at "
                f"{frequency:g} Hz. Check the unit of its times, or lower frequency"
            )
        for start, end in pairwise(sorted({0, *jumps, len(ahead)})):
            yield ahead[start:end], times[start:end], start in jumps
