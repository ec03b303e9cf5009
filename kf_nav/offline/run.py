"""Drives the Navigator through a recording, on the node's output stamps, in constant memory."""

from collections.abc import Callable, Iterator

from kf_nav.core.measurements import SECOND, Unusable
from kf_nav.core.results import Estimate, Finding, FixRecord
from kf_nav.core.settings import Settings
from kf_nav.navigation.clock import output_index, output_stamp
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.recording import Recording
from kf_nav.offline.silence import Silences
from kf_nav.offline.track import Piece

LONGEST_SILENCE = 1800 * SECOND  # of all inputs at once; a longer one is a jump of the clock and gets no rows
PIECE = 4096  # rows
_BATCH = SECOND // 2  # Rows are made this often: the Navigator keeps one second more than `history`.


class Run:
    """One pass over a recording. `say` hears each finding as it comes up; `record` keeps `fix_records`."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        say: Callable[[Finding], None],
        smooth: bool,
        record: bool,
    ) -> None:
        self.navigator = Navigator(settings, record=smooth or record)
        self.silences = Silences()
        self.newest = 0  # the recording's clock
        self.fix_records: list[list[FixRecord]] = []  # of each stretch between jumps of the clock
        self._recording, self._say, self._smooth, self._record = recording, say, smooth, record
        self.frequency, self._history = settings.frequency, round(settings.history * SECOND)
        self._index = 0  # of the next row
        self._rows: list[Estimate] = []
        self._map: LocalMap | None = None  # of those rows
        self._to_smooth: list[int] = []

    def pieces(self, show_progress: Callable[[float], object]) -> Iterator[Piece]:
        add, hear = self.navigator.add, self.silences.hear
        due = None  # when next to make the rows that late measurements can no longer change
        for measurement, received in self._recording:
            now = measurement.stamp if received is None else received
            # A recording's clock goes back only when it starts over.
            if due is None or not self.newest <= now <= self.newest + LONGEST_SILENCE:
                if due is not None:
                    yield from self._finish()
                    self._say(_jump(self.newest, now))
                self.silences.start(now)
                # The first fix may be older than its arrival, but a jump forward has no rows before its end.
                first = now if due is not None and now > self.newest else now - self._history
                self._index, due = output_index(first - 1, self.frequency) + 1, now
            if now > due:
                yield from self._estimate_until(now - self._history - 1)
                show_progress(self._recording.progress)
                due = now + _BATCH
            self.newest = now
            add(measurement, received)
            if type(measurement) is not Unusable:
                hear(measurement.source, now)
        if due is not None:
            yield from self._finish()
        self._pass_on_findings()

    def _estimate_until(self, end: int) -> Iterator[Piece]:
        while (stamp := output_stamp(self._index, self.frequency)) <= end:
            self._index += 1
            if estimate := self.navigator.estimate(stamp):
                if self.navigator.map is not self._map:  # The filter has started afresh from a better datum.
                    yield from self._flush()
                    self._map, self._to_smooth = self.navigator.map, []
                self._rows.append(estimate)
                if len(self._rows) == PIECE:
                    yield from self._flush()

    def _flush(self) -> Iterator[Piece]:
        self._pass_on_findings()
        if self._smooth:
            self._to_smooth += [row.stamp for row in self._rows]
        elif self._rows:
            yield Piece(self._rows, self._map)
        self._rows = []

    def _finish(self) -> Iterator[Piece]:
        """The last rows before the end, or before the clock jumps."""
        yield from self._estimate_until(self.newest)
        yield from self._flush()
        self.silences.end(self.newest)
        if self._to_smooth and (smoothed := self.navigator.smoothed(self._to_smooth)):
            yield Piece(smoothed, self._map)
        self._to_smooth = []
        if self._record:
            self.fix_records.append(self.navigator.fix_records())

    def _pass_on_findings(self) -> None:
        for finding in (*self._recording.findings(), *self.navigator.findings()):
            advice = self._recording.advice.get(finding.code, "")
            self._say(finding._replace(message=f"{finding.message} {advice}".strip()))


def _jump(before: int, after: int) -> Finding:
    where = f"from {before / SECOND:.1f} s to {after / SECOND:.1f} s"
    if after > before:
        return Finding("clock_jump", "", f"The recording jumps {where}. No rows are written in between.")
    return Finding(
        "clock_restart",
        "",
        f"The recording's clock goes back {where}, as when a bag or a simulation starts over. The filter "
        "restarts there, and t goes back in the output too.",
    )
