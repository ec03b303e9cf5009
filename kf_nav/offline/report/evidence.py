"""What a report draws: the track, the fixes and the truth, on one time scale."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND, Fix, GeoFix
from kf_nav.core.results import FixRecord
from kf_nav.files.errors import InputError
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.summary import metres
from kf_nav.offline.track import Track
from kf_nav.offline.verdict.remark import BAD, CHECK, FINE, Remark
from kf_nav.offline.verdict.witness import Sightings, Witness

ELLIPSE_95 = 5.991  # chi-square with two degrees of freedom


class Errors(NamedTuple):
    """Distances from the truth in metres."""

    t: np.ndarray
    truth: np.ndarray  # complex
    estimate: np.ndarray
    bound: np.ndarray  # to the estimate's 95 % ellipse, in the direction of its error
    fix_t: np.ndarray
    fixes: np.ndarray
    at_fixes: np.ndarray  # the estimate's, at the times of the fixes

    def remarks(self) -> Iterator[Remark]:
        text = f"Against the truth, the RMS error is {metres(_rms(self.estimate))}."
        if len(self.fixes):
            own, theirs = metres(_rms(self.at_fixes)), metres(_rms(self.fixes))
            text += f" At the times of the fixes it is {own}, and theirs is {theirs}."
        yield Remark(
            CHECK if len(self.fixes) and _rms(self.at_fixes) > 1.2 * _rms(self.fixes) + 0.25 else FINE, text
        )
        inside = float(np.mean(self.estimate <= self.bound))
        level = FINE if inside >= 0.8 else CHECK if inside >= 0.5 else BAD
        yield Remark(level, f"The truth is inside the filter's 95% ellipse {inside:.0%} of the time.")


class Evidence:
    """Times are seconds from the start of the witness's stretch."""

    def __init__(self, track: Track, records: Sequence[FixRecord], witness: Witness) -> None:
        self.track, self.records, self._start = track, records, witness.start
        self.t = (track["stamp"] - self._start) / SECOND
        self.record_t = np.array([(record.stamp - self._start) / SECOND for record in records])
        receivers = witness.sightings().values() or [Sightings(*[np.zeros(0)] * len(Sightings._fields))]
        seen = Sightings(*map(np.concatenate, zip(*receivers, strict=True)))
        self.seen = seen.chosen(np.argsort(seen.t))
        self.errors: Errors | None = None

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

        east, north, ee, en, nn = (
            np.interp(t, self.t, self.track[name])
            for name in ("east", "north", "var_east", "cov_east_north", "var_north")
        )
        errors = east + 1j * north - truth
        c, s = np.cos(np.angle(errors)), np.sin(np.angle(errors))
        bound = np.sqrt(ELLIPSE_95 * (ee * nn - en**2) / (nn * c**2 - 2 * en * c * s + ee * s**2))

        seen = self.seen.chosen((self.seen.t >= t[0]) & (self.seen.t <= t[-1]))
        before, after = np.searchsorted(t, seen.t + 1e-6) - 1, np.searchsorted(t, seen.t - 1e-6)
        seen = seen.chosen(t[after] - t[before] <= longest_step(t))
        true = np.interp(seen.t, t, truth)
        self.errors = Errors(
            t, truth, np.abs(errors), bound, seen.t, np.abs(seen.fix - true), np.abs(seen.estimate - true)
        )


def longest_step(t: np.ndarray) -> float:
    """Of a series; anything longer is a gap."""
    return 2.5 * float(np.median(np.diff(t))) if len(t) > 1 else 0.0


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
