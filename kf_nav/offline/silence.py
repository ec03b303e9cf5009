"""Notices inputs that start late, pause or stop."""

from collections.abc import Iterator, Sequence
from operator import sub

from kf_nav.core.measurements import SECOND
from kf_nav.core.results import DISABLED, SET_ASIDE, Finding, Status
from kf_nav.offline.recording import Input

SILENT = 5 * SECOND
# Reasons to drop that are no news, or have a warning of their own.
_NAMED = "no fix", "no orientation", "no pose", "repeated pose", SET_ASIDE, DISABLED


class Silences:
    """Each input's longest time without a usable message."""

    def __init__(self) -> None:
        self.longest: dict[str, tuple[int, int]] = {}  # length and start
        self.duration = 0
        self._start = 0
        self._last: dict[str, int] = {}

    def start(self, now: int) -> None:
        self._start = now
        self._last = dict.fromkeys(self._last, now)

    def hear(self, source: str, times: list[int]) -> None:
        lasts, self._last[source] = [self._last.get(source, self._start), *times], times[-1]
        lengths = list(map(sub, times, lasts))
        if (length := max(lengths)) > SILENT:
            last = lasts[len(lengths) - 1 - lengths[::-1].index(length)]
            silence = length, self.duration + last - self._start
            self.longest[source] = max(silence, self.longest.get(source, silence))

    def end(self, now: int) -> None:
        for source in self._last:
            self.hear(source, [now])
        self.duration += now - self._start

    @property
    def at_edge(self) -> set[str]:
        """The inputs that only start late or stop early, and are there for most of the time."""
        return {
            source
            for source, (length, start) in self.longest.items()
            if start in (0, self.duration - length) and length <= self.duration / 3
        }

    def findings(self, inputs: Sequence[Input], status: Status) -> Iterator[Finding]:
        outages = [self.longest.get(one.source, (0, 0))[0] for one in inputs if one.role == "fix"]
        for role, source, _ in inputs:
            counts = status.inputs.get(source)
            used, dropped = (counts.used, counts.dropped) if counts else (0, {})
            reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
            length, start = self.longest.get(source, (0, 0))
            if role in ("velocity", "heading") and any(abs(length - outage) < SILENT for outage in outages):
                length = 0  # It is the receiver that is silent.
            if role == "pose" or DISABLED in dropped or "repeated pose" in dropped:
                length = 0  # A localiser speaks only after moving, and a lost odometry is not silent.
            if role == "fix" and "no fix" in dropped and any(one.role == "pose" for one in inputs):
                length = 0  # The drive ends indoors.
            if not used and DISABLED not in dropped:
                message = f"{source} gives nothing usable" + (f" (dropped: {reasons})." if dropped else ".")
                yield Finding("silent_input", source, message)
            elif (
                used
                and length > 5 * self.duration / used
                and (role != "fix" or start + length == self.duration)
            ):
                until = "the end" if start + length == self.duration else f"{(start + length) / SECOND:.0f} s"
                message = f"{source} is silent from {start / SECOND:.0f} s into the recording until {until}."
                yield Finding("silent_input", source, message + " Check its driver, cable and reception.")
            if used and sum(count for reason, count in dropped.items() if reason not in _NAMED) > 0.3 * used:
                message = f"Only {used} messages of {source} are used (dropped: {reasons})."
                if "repeated" in reasons:
                    message += " Check that the topic has one publisher, and that its stamps advance."
                yield Finding("many_dropped", source, message)
