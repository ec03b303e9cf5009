"""Drives the Navigator through a recording, on the node's output stamps, a piece at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter, sub
from typing import Any

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Unusable
from kf_nav.core.memory import Memory
from kf_nav.core.results import Estimate, Finding, FixRecord, Status
from kf_nav.core.settings import Settings
from kf_nav.navigation.clock import output_index, output_stamp
from kf_nav.navigation.datum import would_wait_in_vain
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.navigation.navigator import LONGEST_STEP_BACK, Navigator
from kf_nav.navigation.screening import screened
from kf_nav.navigation.stops import Stops
from kf_nav.offline.accuracies import Accuracies
from kf_nav.offline.chunks import CHUNK, chunks, times_of
from kf_nav.offline.recording import Arrival, Recording, named
from kf_nav.offline.silence import Silences
from kf_nav.offline.track import Piece, Track
from kf_nav.offline.verdict.witness import Witness

PIECE = 4096  # rows
_BATCH = SECOND // 2  # Rows are made this often: the Navigator keeps one second more than `history`.


@dataclass
class Stretch:
    """What is kept of the time between two jumps of the clock."""

    witness: Witness
    stops: Stops  # of the filter as it runs live, also when smoothing; followed only with an alert_limit
    pieces: list[Track] = field(default_factory=list)  # for whoever takes them to fill
    records: list[FixRecord] = field(default_factory=list)
    status: Status | None = None  # at its end


class Run:
    """One pass over a recording. `say` hears each finding as it comes up; `record` keeps every fix."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        say: Callable[[Finding], None],
        smooth: bool,
        record: bool,
        memory: Memory | None = None,
    ) -> None:
        settings = settings_for(recording, settings)
        self.navigator = Navigator(settings, record, smooth, memory)
        self.silences = Silences()
        self.accuracies: dict[str, Accuracies] = defaultdict(Accuracies)  # by receiver
        self.newest = 0  # the recording's clock
        self.stretches: list[Stretch] = []
        self._settings = settings
        self._recording, self._say, self._smooth, self._record = recording, say, smooth, record
        self.frequency, self._history = settings.frequency, round(settings.history * SECOND)
        self._index = 0  # of the next row
        self._rows: list[Estimate] = []
        self._map: LocalMap | None = None  # of those rows
        self._to_smooth: list[int] = []

    @property
    def is_smoothed(self) -> bool:
        return self._smooth

    @property
    def longest_stretch(self) -> Stretch:
        return max(self.stretches, key=lambda stretch: stretch.witness.rows)

    def pieces(self, show_progress: Callable[[float], object]) -> Iterator[Piece]:
        for piece in self._pieces(show_progress):
            self.stretches[-1].witness.see(piece)
            yield piece

    def _pieces(self, show_progress: Callable[[float], object]) -> Iterator[Piece]:
        add, due = self.navigator.add, 0  # when next to make the rows that nothing late can change any more
        for arrivals, times, is_new in chunks(self._recording, self.frequency):
            if is_new:
                yield from self._start(arrivals, due := times[0])
            self._hear(arrivals)
            for (measurement, received), now in zip(arrivals, times, strict=True):
                if now > due:
                    yield from self._estimate_until(now - self._history - 1)
                    show_progress(self._recording.progress)
                    due = now + _BATCH
                add(measurement, received)
            self.newest = times[-1]
        if self.stretches:
            yield from self._finish()
        self._pass_on_findings()

    def _start(self, arrivals: list[Arrival], now: int) -> Iterator[Piece]:
        """The first fix may be older than its arrival, but a jump forward has no rows before its end."""
        first = now if self.stretches and now > self.newest else now - self._history
        if self.stretches:
            yield from self._finish()
            if not 0 < self.newest - now < LONGEST_STEP_BACK:  # Of which the Navigator will speak.
                self._say(_jump(self.newest, now))
        elif self.navigator.map is None and len(arrivals) < CHUNK:
            fixes = [fix for each, _ in arrivals if isinstance(fix := screened(each), GeoFix)]
            if would_wait_in_vain(fixes):
                self.navigator.set_datum(*fixes[0][2:5], self._settings.datum_yaw)
        self.silences.start(now)
        witness = Witness(self._settings, now, keeps_all=self._record)
        self.stretches.append(Stretch(witness, Stops(self.navigator.cause)))
        self._index = output_index(first - 1, self.frequency) + 1

    def _hear(self, arrivals: list[Arrival]) -> None:
        by_source: dict[str, list[Arrival]] = defaultdict(list)
        for arrival in arrivals:
            if type(arrival[0]) is not Unusable:
                by_source[arrival[0][1]].append(arrival)
        for source, group in by_source.items():
            measurements, times = list(map(itemgetter(0), group)), times_of(group)
            self.silences.hear(source, times)
            if max(map(abs, map(sub, map(itemgetter(0), measurements), times))) > self._history:
                measurements = [
                    each._replace(stamp=now) for each, now in zip(measurements, times, strict=True)
                ]
            self.stretches[-1].witness.hear(measurements)
            if isinstance(measurements[0], (Fix, GeoFix)):
                self.accuracies[source].hear(measurements)

    def _estimate_until(self, end: int) -> Iterator[Piece]:
        while (stamp := output_stamp(self._index, self.frequency)) <= end:
            self._index += 1
            estimate = self.navigator.estimate(stamp)
            if self._settings.alert_limit and stamp >= self.stretches[-1].witness.start:
                self.stretches[-1].stops.follow(stamp, estimate)
            if estimate:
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
        smoothed = self.navigator.smoothed(self._to_smooth) if self._to_smooth else iter(())
        while rows := list(islice(smoothed, PIECE)):
            yield Piece(rows, self._map)
        self._to_smooth = []
        stretch = self.stretches[-1]
        stretch.status = self.navigator.status(self.newest)
        if self._record:
            start = stretch.witness.start - self._history
            stretch.records = [record for record in self.navigator.fix_records() if record.stamp >= start]

    def _pass_on_findings(self) -> None:
        for finding in (*self._recording.findings(), *self.navigator.findings()):
            advice = self._recording.advice.get(finding.code, "")
            self._say(finding._replace(message=f"{finding.message} {advice}".strip()))


def settings_for(recording: Recording, settings: Settings) -> Settings:
    """With the inputs that the recording really has, by their names in it."""
    odometries = [one.source for one in recording.inputs if one.role == "odom"]
    values: dict[str, Any] = {"odom_topics": odometries} if len(odometries) > 1 else {}
    if settings.pose_topics and all(one.role != "fix" for one in recording.inputs):
        values["fix_topics"] = ()  # The localiser's frame is then the map.
    disabled = named(settings.disabled_topics, [one.source for one in recording.inputs])
    return settings.updated(values | {"disabled_topics": disabled})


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
