"""The figures that a report rests on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kf_nav.core.measurements import SECOND, Fix, GeoFix
from kf_nav.core.results import FixRecord
from kf_nav.files.errors import InputError
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.track import Track

ELLIPSE_95 = 5.991  # chi-square with two degrees of freedom


@dataclass(frozen=True)
class Errors:
    """Distances from the truth in metres."""

    t: np.ndarray
    truth: np.ndarray  # east and north
    estimate: np.ndarray
    bound: np.ndarray  # to the estimate's 95 % ellipse, in the direction of its error
    fix_t: np.ndarray
    fixes: np.ndarray
    at_fixes: np.ndarray  # the estimate's, at the times of the fixes

    @property
    def inside(self) -> float:
        return float(np.mean(self.estimate <= self.bound))


class Evidence:
    """Times are seconds from the track's first row."""

    def __init__(
        self,
        track: Track,
        records: Sequence[FixRecord],
    ) -> None:
        self._start = int(track["stamp"][0])
        records = [record for record in records if record.stamp > self._start - 10 * SECOND]
        self.track, self.records = track, records
        self.t = (track["stamp"] - self._start) / SECOND
        self.fix_t = np.array([(record.stamp - self._start) / SECOND for record in records])
        self.fixes = np.reshape([(record.east, record.north) for record in records], (-1, 2))
        self.whitened = np.reshape([record.whitened for record in records], (-1, 2))
        self.down_weighted = np.array([record.weight < 1 for record in records], bool)
        self.outages = self._find_outages()
        self.errors: Errors | None = None

    def _find_outages(self) -> list[tuple[float, float]]:
        if len(self.fix_t) < 2:
            return []
        times = np.append(self.fix_t, self.t[-1])
        steps = np.diff(times)
        gaps = np.flatnonzero(steps > max(2.0, 5 * float(np.median(steps))))
        return [(float(times[gap]), float(times[gap + 1])) for gap in gaps]

    def compare(self, points: Sequence[GeoFix | Fix], local_map: LocalMap | None) -> None:
        """Set `errors` from the truth."""
        t = np.array([(point.stamp - self._start) / SECOND for point in points])
        truth = np.reshape([point[2:4] for point in points], (-1, 2))
        if points and isinstance(points[0], GeoFix):
            if local_map is None:
                raise InputError("it is in degrees and the fixes in a local frame; set datum to join them")
            truth = np.column_stack(local_map.to_map(*truth.T.tolist()))
        kept = (t >= 0) & (t <= self.t[-1]) & np.isfinite(truth).all(axis=1)
        if not kept.any():
            raise InputError("it has no position within the recording's time; they need the same clock")
        t, truth = t[kept], truth[kept]

        def estimate(times: np.ndarray, *names: str) -> np.ndarray:
            return np.array([np.interp(times, self.t, self.track[name]) for name in names])

        east, north = estimate(t, "east", "north") - truth.T
        ee, en, nn = estimate(t, "var_east", "cov_east_north", "var_north")
        angle = np.arctan2(north, east)
        c, s = np.cos(angle), np.sin(angle)
        bound = np.sqrt(ELLIPSE_95 * (ee * nn - en**2) / (nn * c**2 - 2 * en * c * s + ee * s**2))

        covered = (self.fix_t >= t[0]) & (self.fix_t <= t[-1])
        fix_t = self.fix_t[covered]
        true = np.array([np.interp(fix_t, t, axis) for axis in truth.T])
        fixes, at_fixes = (
            np.hypot(*(self.fixes[covered].T - true)),
            np.hypot(*(estimate(fix_t, "east", "north") - true)),
        )
        self.errors = Errors(t, truth, np.hypot(east, north), bound, fix_t, fixes, at_fixes)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
