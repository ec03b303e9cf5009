"""What a report draws: the track, the fixes and the truth, on one time scale."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Fix, GeoFix
from kf_nav.core.results import Exclusion, FixRecord, Status
from kf_nav.estimation.readings import PLACE
from kf_nav.files.errors import InputError
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.navigation.stops import Stop
from kf_nav.offline.report.positions import Positions, by_source
from kf_nav.offline.track import Track, metres
from kf_nav.offline.verdict.remark import BAD, CHECK, FINE, NOTE, Remark
from kf_nav.offline.verdict.witness import Witness

ELLIPSE_95 = 5.991  # chi-square with two degrees of freedom
_MOST_OUTAGES = 200
# The track's columns that are drawn, where it has them. Four bytes are enough for all but the first.
_EXACT = "stamp", "east", "north", "regime"
_ROUNDED = (
    *("var_east", "cov_east_north", "var_north", "var_yaw", "protection_level", "localized"),
    *("alt", "roll", "pitch", "var_alt", "var_roll", "var_pitch"),
)


def drawn_columns(piece: Track) -> Track:
    """All that a report needs of a piece, in under a third of its memory."""
    rounded = {name: piece[name].astype(np.float32, copy=False) for name in _ROUNDED if name in piece}
    return {name: piece[name] for name in _EXACT} | rounded


class Peak(NamedTuple):
    t: float
    metres: float
    source: str = ""


class Span(NamedTuple):
    """For which an input was set aside, or the robot would stand."""

    since: float
    until: float | None  # None if it lasted to the end
    why: str


class FixErrors(NamedTuple):
    """Distances from the truth in metres, at the times of one source's fixes."""

    t: np.ndarray
    fixes: np.ndarray
    estimate: np.ndarray


class Errors(NamedTuple):
    """Distances from the truth in metres."""

    t: np.ndarray
    truth: np.ndarray  # complex
    estimate: np.ndarray
    bound: np.ndarray  # to the estimate's 95 % ellipse, in the direction of its error
    level: np.ndarray | None  # the protection level
    by_source: dict[str, FixErrors]  # of those that have fixes where there is truth

    def largest(self) -> Peak:
        at = np.argmax(self.estimate)
        return Peak(float(self.t[at]), float(self.estimate[at]))

    def remarks(self) -> Iterator[Remark]:
        text = f"Against the truth, the estimate's RMS error is {metres(_rms(self.estimate))}."
        level = FINE
        if self.by_source:
            own = _rms(np.concatenate([each.estimate for each in self.by_source.values()]))
            theirs = _rms(np.concatenate([each.fixes for each in self.by_source.values()]))
            text += (
                f" At the times of the fixes it is {metres(own)}, and that of the fixes is {metres(theirs)}"
            )
            parts = [f"{name} {metres(_rms(each.fixes))}" for name, each in self.by_source.items()]
            text += f" ({', '.join(parts)})." if len(parts) > 1 else "."
            level = CHECK if own > 1.2 * theirs + 0.25 else FINE
        yield Remark(level, text)
        inside = float(np.mean(self.estimate <= self.bound))
        level = FINE if inside >= 0.8 else CHECK if inside >= 0.5 else BAD
        yield Remark(level, f"The truth is inside the filter's 95% ellipse {inside:.0%} of the time.")
        if self.level is not None:
            within = 1 - np.mean(self.estimate > self.level)
            yield Remark(NOTE, f"The error is within the protection level {within:.1%} of the time.")


class Evidence:
    """Times are seconds from the start of the witness's stretch."""

    def __init__(
        self,
        track: Track,
        records: Sequence[FixRecord],
        witness: Witness,
        unlearnt: Collection[str] = (),
        exclusions: Iterable[Exclusion] = (),
        latency: float = 0.0,
        alert_limit: float = 0.0,
        stops: Iterable[Stop] = (),
    ) -> None:
        self.track, self.records, self._start = track, records, witness.start
        self.t = (track["stamp"] - self._start) / SECOND
        self.record_t = np.fromiter(((record.stamp - self._start) / SECOND for record in records), float)
        self.sources = by_source(witness, records, self._estimate_at, latency)
        self.alert_limit = alert_limit
        self.stops: list[Span] = []  # the longest first
        for stop in stops:
            since = (stop.since - self._start) / SECOND
            self.stops.append(Span(since, since + stop.length / SECOND if stop.is_over else None, stop.why))
        self.set_aside: dict[tuple[str, str], list[Span]] = {}  # by source and quantity
        for each in exclusions:
            until = None if each.until is None else (each.until - self._start) / SECOND
            span = Span((each.since - self._start) / SECOND, until, each.why)
            self.set_aside.setdefault((each.source, each.what), []).append(span)
        for name, positions in self.sources.items():
            spans = self.set_aside.get((name, PLACE), ())
            self.sources[name] = positions.without((each.since, each.until or math.inf) for each in spans)
        names = dict.fromkeys(name for record in records for name in record.calibration)
        self.learnt = [name for name in names if name not in unlearnt]
        self.errors: Errors | None = None

    def largest_departure(self) -> Peak | None:
        """Of a fix from the estimate."""
        peaks = [
            Peak(float(each.t[each.distance.argmax()]), float(each.distance.max()), name)
            for name, each in self.sources.items()
        ]
        return max(peaks, key=lambda peak: peak.metres, default=None)

    def outages(self) -> list[tuple[float, float]]:
        """The longest times without a fix from any source."""
        times = np.append(
            np.sort(np.concatenate([[], *(each.t for each in self.sources.values())])), self.t[-1]
        )
        steps = np.diff(times)
        shortest = max(2.0, 2 * longest_step(np.unique(times)))
        longest = np.argsort(-steps)[:_MOST_OUTAGES]
        return [(float(times[at]), float(times[at + 1])) for at in longest if steps[at] > shortest]

    def recount(self, status: Status) -> None:
        """Count as down-weighted the fixes that the map marks. The filter adds those that restart it."""
        for name, each in self.sources.items():
            status.inputs[name].down_weighted = int(each.is_down_weighted.sum())

    def compare(self, points: Sequence[GeoFix | Fix], local_map: LocalMap | None) -> None:
        """Set `errors` from the truth, which is never interpolated across a gap of its own."""
        t = np.array([(point.stamp - self._start) / SECOND for point in points])
        places = np.reshape([point[2:4] for point in points], (-1, 2))
        if points and isinstance(points[0], GeoFix):
            if local_map is None:
                raise InputError("it is in degrees and the fixes in a local frame; set datum to join them")
            places = np.column_stack(local_map.to_map(*places.T.tolist()))
        kept = (t >= self.t[0]) & (t <= self.t[-1]) & np.isfinite(places).all(axis=1)
        if not kept.any():
            raise InputError("it has no position within the recording's time; they need the same clock")
        t, truth = t[kept], places[kept].dot((1, 1j))

        ee, en, nn = (self._at(t, name) for name in ("var_east", "cov_east_north", "var_north"))
        errors = self._estimate_at(t) - truth
        level = self._at(t, "protection_level") if "protection_level" in self.track else None
        c, s = np.cos(np.angle(errors)), np.sin(np.angle(errors))
        bound = np.sqrt(ELLIPSE_95 * np.abs((ee * nn - en**2) / (nn * c**2 - 2 * en * c * s + ee * s**2)))

        of_fixes = {name: _fix_errors(seen, t, truth) for name, seen in self.sources.items()}
        of_fixes = {name: each for name, each in of_fixes.items() if len(each.t)}
        self.errors = Errors(t, truth, np.abs(errors), bound, level, of_fixes)

    def _at(self, t: np.ndarray, name: str) -> np.ndarray:
        return np.interp(t, self.t, self.track[name])

    def _estimate_at(self, t: np.ndarray) -> np.ndarray:
        return self._at(t, "east") + 1j * self._at(t, "north")


def _fix_errors(seen: Positions, t: np.ndarray, truth: np.ndarray) -> FixErrors:
    before = np.searchsorted(t, seen.t + 1e-6) - 1
    after = np.searchsorted(t, seen.t - 1e-6)
    is_between = t.take(after, mode="clip") - t.take(before, mode="clip") <= longest_step(t)
    kept = is_between & (seen.t >= t[0]) & (seen.t <= t[-1])
    true = np.interp(seen.t[kept], t, truth)
    return FixErrors(seen.t[kept], np.abs(seen.fix[kept] - true), np.abs(seen.estimate[kept] - true))


def longest_step(t: np.ndarray) -> float:
    """Of a series; anything longer is a gap."""
    return 2.5 * float(np.median(np.diff(t))) if len(t) > 1 else 0.0


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
