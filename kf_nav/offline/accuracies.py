"""For how long each receiver states each accuracy, which shows spells of RTK float."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass

from kf_nav.core.measurements import SECOND, Fix, GeoFix
from kf_nav.navigation.screening import usable_covariance
from kf_nav.offline.track import metres

_EDGES = 0.03, 0.1, 0.3, 1.0, 3.0, 10.0  # m, between the bands of sigmas
_UNSTATED = len(_EDGES) + 1  # the band of fixes that state none
_GAP = 2.5  # times the interval before; a longer one is an outage, unless it is within a second


@dataclass
class _Band:
    time: int = 0  # ns
    least: float = math.inf  # m, of the sigmas in it
    most: float = 0.0

    @property
    def name(self) -> str:
        if not self.most:
            return "none"
        least = metres(self.least)
        most = metres(self.most)
        return least if least == most else f"{least} to {most}"


class Accuracies:
    """Of one receiver. Each fix counts for the time since the one before, and an outage for none."""

    def __init__(self) -> None:
        self._bands: dict[int, _Band] = {}
        self._stamp: int | None = None
        self._interval = SECOND

    def hear(self, fixes: Iterable[Fix | GeoFix]) -> None:
        for fix in fixes:
            self._band_of(fix).time += self._time_up_to(fix.stamp)

    def describe(self) -> str:
        total = sum(band.time for band in self._bands.values()) or 1
        return ", ".join(
            f"{band.name} for {band.time / SECOND:.0f} s ({band.time / total:.0%})"
            for _, band in sorted(self._bands.items())
        )

    def _band_of(self, fix: Fix | GeoFix) -> _Band:
        covariance = usable_covariance(fix.covariance)
        if covariance is None:
            return self._bands.setdefault(_UNSTATED, _Band())
        var_east, _, var_north = covariance
        sigma = math.sqrt((var_east + var_north) / 2)
        band = self._bands.setdefault(bisect_right(_EDGES, sigma), _Band())
        band.least = min(band.least, sigma)
        band.most = max(band.most, sigma)
        return band

    def _time_up_to(self, stamp: int) -> int:
        interval = 0 if self._stamp is None else stamp - self._stamp
        self._stamp = stamp
        if interval <= 0:
            return 0
        usual = self._interval
        self._interval = interval
        return interval if interval <= max(_GAP * usual, SECOND) else usual
