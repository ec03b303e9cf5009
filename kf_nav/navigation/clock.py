"""The output's stamps, and inputs whose clocks disagree with the driver's."""

from dataclasses import dataclass

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.navigation.screening import Screened

_AHEAD = SECOND  # How far a stamp may lead the clock: a simulated clock arrives later than the data.
_STEADY = SECOND // 2  # An offset that holds within this, for this long, is a clock's and not a delay.
_ANOTHER_CLOCK = 3600 * SECOND  # No clock that was ever set is further off.
_STEADY_RUN = 3  # messages in a row that show an offset, if it is steady
_WILD_RUN = 10  # the same, if it is not


def output_stamp(index: int, frequency: float) -> int:
    """The stamp of an output: a multiple of the period, so that live and offline results can be compared."""
    cycles, seconds = frequency.as_integer_ratio()
    return (2 * index * SECOND * seconds + cycles) // (2 * cycles)


def output_index(stamp: int, frequency: float) -> int:
    """The index of the last output at or before `stamp`."""
    cycles, seconds = frequency.as_integer_ratio()
    index = stamp * cycles // (SECOND * seconds)
    return index + 1 if output_stamp(index + 1, frequency) <= stamp else index


@dataclass
class _Candidate:
    offset: int
    since: int
    steady: int = 1  # messages in a row with this offset
    count: int = 1  # messages in a row that were out of bounds


class Clocks:
    """Moves an input with a steady offset onto the driver's clock. A lone wild stamp is dropped."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._behind = round(context.settings.history * SECOND)
        self._offsets: dict[str, int] = {}
        self._candidates: dict[str, _Candidate] = {}

    @property
    def restamping(self) -> list[str]:
        return [source for source, offset in self._offsets.items() if offset]

    def restamped(self, measurement: Screened, received: int) -> Screened | str:
        """The measurement on the driver's clock, or the reason to drop it."""
        stamp = measurement.stamp
        source = measurement.source
        offset = stamp - received
        if stamp == 0 and received > _AHEAD:
            self._context.say("zero_stamp", source)
            return measurement._replace(stamp=received)
        is_in_bounds = -self._behind < offset <= _AHEAD
        if is_in_bounds and not (self._offsets or self._candidates):
            return measurement
        known = self._offsets.get(source, 0)
        if not -self._behind < offset - known <= _AHEAD or abs(offset) < _STEADY:
            if is_in_bounds:
                known = 0
            elif self._is_steady(source, offset, received):
                # Inputs on one clock share its offset, which keeps their timing among themselves.
                shared = (other for other in self._offsets.values() if abs(other - offset) < _STEADY)
                known = next(shared, offset)
            else:
                return "too late" if offset < 0 else "stamp in the future"
            self._offsets[source] = known
        self._candidates.pop(source, None)
        return measurement._replace(stamp=stamp - known) if known else measurement

    def _is_steady(self, source: str, offset: int, received: int) -> bool:
        candidate = self._candidates.get(source)
        if candidate is None:
            candidate = _Candidate(offset, received)
        elif abs(offset - candidate.offset) < _STEADY:
            candidate.steady += 1
            candidate.count += 1
        else:
            candidate = _Candidate(offset, received, count=candidate.count + 1)
        self._candidates[source] = candidate
        is_steady = candidate.steady >= _STEADY_RUN and received - candidate.since >= _STEADY
        if is_steady or (candidate.count >= _WILD_RUN and abs(offset) > _ANOTHER_CLOCK):
            code = "clock_mismatch" if abs(offset) > _ANOTHER_CLOCK else "clock_offset"
            direction = "ahead of" if offset > 0 else "behind"
            self._context.say(code, source, offset=abs(offset) / SECOND, direction=direction)
        return is_steady
