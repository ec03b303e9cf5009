"""The log's lines on each stop. A flag that flaps gets three lines a minute, which still add up."""

from collections.abc import Iterator
from typing import NamedTuple

from kf_nav.core.measurements import SECOND
from kf_nav.navigation.stops import Stop, Stops

_BURST = 5  # stops in a row that are logged at once
_SPACING = 60 * SECOND  # between any more


class Line(NamedTuple):
    text: str
    is_warning: bool = True


class StopLog:
    def __init__(self, stops: Stops) -> None:
        self._stops = stops
        self._open: Stop | None = None  # whose start is logged, and whose end is not
        self._count = 0  # of the stops that the log accounts for
        self._lost = 0  # ns, in those of them that are over
        self._ended: Stop | None = None  # the last that is over
        self._allowed = -_BURST * _SPACING  # the elapsed time from which another may be logged

    def lines(self) -> Iterator[Line]:
        """Call it after each output."""
        stops = self._stops
        if stops.last and stops.last.is_over:
            self._ended = stops.last
        if self._open and self._open.is_over:
            yield self._on_return(self._open)
        if stops.count > self._count and stops.elapsed >= self._allowed:
            self._allowed = max(self._allowed, stops.elapsed - (_BURST - 1) * _SPACING) + _SPACING
            yield from self._catch_up()

    def _on_return(self, stop: Stop) -> Line:
        self._open = None
        self._lost += stop.length
        text = f"Localized again after {stop.length / SECOND:.1f} s"
        if stop.main_cause.trouble is not stop.cause.trouble:
            text += f". For most of that time: {stop.main_cause.text}"
        return Line(f"{text}.", is_warning=False)

    def _catch_up(self) -> Iterator[Line]:
        stops = self._stops
        self._open = stops.current
        count = stops.count - 1 if self._open else stops.count
        lost = stops.lost - self._open.length if self._open else stops.lost
        if self._ended and (skipped := count - self._count):
            times = "once more" if skipped == 1 else f"{skipped} more times"
            seconds = (lost - self._lost) / SECOND
            yield Line(f"Not localized {times}, for {seconds:.1f} s in all. The last: {self._ended.why}.")
        self._count = stops.count
        self._lost = lost
        if self._open:
            age = f" for {self._open.length / SECOND:.1f} s now" if self._open.length else ""
            yield Line(f"Not localized{age}: {self._open.why}.")
