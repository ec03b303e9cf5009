"""The map's origin: given, or else the first good fix."""

import math
from collections.abc import Sequence

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix, GeoFix, turned
from kf_nav.navigation.geodesy import LocalMap

_GOOD_VARIANCE = 10.0**2  # m²
_PATIENCE = 5 * SECOND  # for a good fix, before a poor one will do
_CONFIRMED = 10  # fixes near an automatic datum, after which it never moves
_ANOTHER_SITE = 100e3  # m from a stored datum; a robot that wakes there has been shipped
_FAR = (1000.0, 100.0)  # m, plus m/s since the last fix that was near


def _is_poor(fix: GeoFix) -> bool:
    return fix.covariance is not None and max(fix.covariance) > _GOOD_VARIANCE


def would_wait_in_vain(fixes: Sequence[GeoFix]) -> bool:
    """Whether none of these, which are all that will come, would become the datum."""
    return bool(fixes) and all(map(_is_poor, fixes)) and fixes[-1].stamp - fixes[0].stamp < _PATIENCE


class Datum:
    def __init__(self, context: Context, stored: tuple[float, float, float, float] | None = None) -> None:
        self._context, self._yaw, datum = context, context.settings.datum_yaw, context.settings.datum
        self.map = LocalMap(datum[0], datum[1], (*datum, 0.0)[2], self._yaw) if datum else None
        self._is_stored = self.map is None and stored is not None  # and no fix has been near it yet
        if stored and self._is_stored:
            self.map = LocalMap(*stored[:3], self._yaw or stored[3])
        self._near, self._far = _CONFIRMED if self.map else 0, 0
        self._since: int | None = None
        self._first = 0j  # the first fix, in the map

    def set(self, latitude: float, longitude: float, altitude: float, yaw: float) -> None:
        self.map, self._near = LocalMap(latitude, longitude, altitude, yaw), _CONFIRMED
        self._is_stored = False

    def oriented(self, fix: Fix) -> Fix:
        """A fix that came in the map, with the direction of east there."""
        if self.map is None:
            return fix._replace(east_angle=-self._yaw) if self._yaw else fix
        longitude = self.map.to_geodetic(fix.east, fix.north)[1]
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
            self._far = self._is_stored * (self._far + 1)
            if 0 < self._far < _CONFIRMED:
                return "far from the stored datum"
            if self._far:
                east, north = self._move_to(fix, math.hypot(east, north), "the stored datum")
        elif self._near < _CONFIRMED:
            if (
                abs(complex(east, north) - self._first)
                < _FAR[0] + _FAR[1] * abs(fix.stamp - (self._since or 0)) / SECOND
            ):
                self._near, self._far = self._near + 1, 0
            elif self._far < max(self._near, 2):
                self._far += 1
                return "far from the first fixes"
            else:
                east, north = self._move_to(fix, math.hypot(east, north), "those that followed")
        if not math.isfinite(east + north):
            return "beyond the map's horizon"
        up, angle = fix.altitude - self.map.datum[2], self.map.east_at(fix.longitude)
        covariance = fix.covariance and turned(fix.covariance, angle)
        return Fix(fix.stamp, fix.source, east, north, covariance, fix.lever, up, fix.var_up, angle)

    def _move_to(self, fix: GeoFix, distance: float, other: str) -> tuple[float, float]:
        self._context.say(
            "datum_moved", fix.source, distance=distance if distance < 2e7 else 2e7, other=other
        )
        self.map, self._is_stored = self._start_at(fix, 0j), False
        return 0.0, 0.0

    def _start_at(self, fix: GeoFix, place: complex) -> LocalMap:
        self._near, self._far, self._since, self._first = 0, 0, fix.stamp, place
        altitude = fix.altitude if math.isfinite(fix.altitude) else 0.0
        at_fix = LocalMap(fix.latitude, math.remainder(fix.longitude, 360), altitude, self._yaw)
        latitude, longitude = at_fix.to_geodetic(-place.real, -place.imag)
        return (
            LocalMap(latitude, longitude, altitude, self._yaw)
            if place and math.isfinite(latitude)
            else at_fix
        )
