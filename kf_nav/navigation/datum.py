"""The map's origin: given, or else the first good fix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, GeoFix, turned
from kf_nav.core.memory import Memory
from kf_nav.navigation.geodesy import LocalMap

_GOOD_VARIANCE = 10.0**2  # m²
_PATIENCE = 5 * SECOND  # for a good fix, before a poor one will do
_CONFIRMED = 10  # fixes near an automatic datum, after which it never moves
_ANOTHER_SITE = 100e3  # m from a stored datum; a robot that wakes there has been shipped
_FAR = 1000.0  # m from the first fix, beyond what a vehicle can have driven
_FASTEST = 100.0  # m/s
_FURTHEST = 2e7  # m, half way round the Earth


@dataclass
class _Dispute:
    """A run of fixes that were dropped as too far away, before any had confirmed the map."""

    metres: float
    start: int
    end: float = math.inf


def _is_poor(fix: GeoFix) -> bool:
    return fix.covariance is not None and max(fix.covariance) > _GOOD_VARIANCE


def _distance(east: float, north: float) -> float:
    """From the datum, also of a point beyond the map's horizon."""
    return math.hypot(east, north) if math.isfinite(east + north) else _FURTHEST


def would_wait_in_vain(fixes: Sequence[GeoFix]) -> bool:
    """Whether none of these, which are all that will come, would become the datum."""
    return bool(fixes) and all(map(_is_poor, fixes)) and fixes[-1].stamp - fixes[0].stamp < _PATIENCE


class Datum:
    def __init__(self, context: Context, memory: Memory) -> None:
        self._context = context
        self._yaw = context.settings.datum_yaw
        self.map: LocalMap | None = None
        if context.settings.datum:
            latitude, longitude, *height = context.settings.datum
            self.map = LocalMap(latitude, longitude, height[0] if height else 0.0, self._yaw)
        self._is_stored = self.map is None and memory.datum is not None  # and no fix has been near it yet
        if memory.datum and memory.keeps_map:
            self.map = LocalMap(*memory.datum)
        elif memory.datum and self._is_stored:
            latitude, longitude, altitude, yaw = memory.datum
            if self._yaw or memory.has_changed("datum_yaw", self._yaw):
                yaw = self._yaw
            self.map = LocalMap(latitude, longitude, altitude, yaw)
        self._near = _CONFIRMED if self.map else 0  # fixes so far
        self._far = 0  # fixes in a row
        self._since: int | None = None
        self._first = 0j  # the first fix, in the map
        self._disputes: list[_Dispute] = []
        self._has_fix = False  # whether any has been in the map

    def disputed_by(self, stamp: int) -> float:
        """How many metres away the fixes at that stamp were, if they were dropped for it; else zero."""
        for dispute in self._disputes:
            if dispute.start <= stamp < dispute.end:
                return dispute.metres
        return 0.0

    def set(self, latitude: float, longitude: float, altitude: float, yaw: float) -> None:
        self.map = LocalMap(latitude, longitude, altitude, yaw)
        self._near = _CONFIRMED
        self._is_stored = False
        self._disputes = []

    def oriented(self, fix: Fix) -> Fix:
        """A fix that came in the map, with the direction of east there."""
        if self.map is None:
            return fix._replace(east_angle=-self._yaw) if self._yaw else fix
        _, longitude = self.map.to_geodetic(fix.east, fix.north)
        return fix._replace(
            east_angle=self.map.east_at(longitude) if math.isfinite(longitude) else -self.map.yaw
        )

    def project(self, fix: GeoFix, place: complex = 0j) -> Fix | str:
        """The fix in the map, or the reason to drop it. The map may be replaced on the way.

        The first fix puts the map so that the fix lies at this `place`.
        """
        if self.map is None:
            self._since = fix.stamp if self._since is None else min(self._since, fix.stamp)
            if _is_poor(fix) and fix.stamp - self._since < _PATIENCE:
                return "too poor for the datum"
            self.map = self._start_at(fix, place)
        east, north = self.map.to_map(fix.latitude, fix.longitude)
        if self._is_stored:
            self._is_stored = not math.hypot(east, north) < _ANOTHER_SITE
            self._far = self._far + 1 if self._is_stored else 0
            if 0 < self._far < _CONFIRMED:
                return self._dispute(fix, east, north, "far from the stored datum")
            if self._far:
                east, north = self._move_to(fix, _distance(east, north), "the stored datum")
        elif self._near < _CONFIRMED:
            reach = _FAR + _FASTEST * abs(fix.stamp - (self._since or 0)) / SECOND
            if abs(complex(east, north) - self._first) < reach:
                self._near += 1
                self._far = 0
            elif self._far < max(self._near, 2):
                self._far += 1
                return self._dispute(fix, east, north, "far from the first fixes")
            else:
                east, north = self._move_to(fix, _distance(east, north), "those that followed")
        if not math.isfinite(east + north):
            reason = "beyond the map's horizon"
            return reason if self._has_fix else self._dispute(fix, east, north, reason)
        self._has_fix = True
        if self._disputes:
            self._disputes[-1].end = min(self._disputes[-1].end, fix.stamp)
        up = fix.altitude - self.map.altitude
        angle = self.map.east_at(fix.longitude)
        covariance = fix.covariance and turned(fix.covariance, angle)
        return Fix(fix.stamp, fix.source, east, north, covariance, fix.lever, up, fix.var_up, angle)

    def _dispute(self, fix: GeoFix, east: float, north: float, reason: str) -> str:
        if not self._disputes or self._disputes[-1].end < math.inf:
            self._disputes.append(_Dispute(_distance(east, north), fix.stamp))
        return reason

    def _move_to(self, fix: GeoFix, distance: float, other: str) -> tuple[float, float]:
        self._context.say("datum_moved", fix.source, distance=distance, other=other)
        self.map = self._start_at(fix, 0j)
        self._is_stored = False
        return 0.0, 0.0

    def _start_at(self, fix: GeoFix, place: complex) -> LocalMap:
        self._near = 0
        self._far = 0
        self._since = fix.stamp
        self._first = place
        altitude = fix.altitude if math.isfinite(fix.altitude) else 0.0
        at_fix = LocalMap(fix.latitude, math.remainder(fix.longitude, 360), altitude, self._yaw)
        latitude, longitude = at_fix.to_geodetic(-place.real, -place.imag)
        if place and math.isfinite(latitude):
            return LocalMap(latitude, longitude, altitude, self._yaw)
        return at_fix
