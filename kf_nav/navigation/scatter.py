"""Notices a receiver whose fixes leap further, time after time, than any vehicle drives."""

import math

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, GeoFix

_DEGREE = 111_000.0  # m
_LEAP = 200.0  # m, beyond what a vehicle can have driven
_FASTEST = 100.0  # m/s
_MANY = 6  # more leaps than ordinary steps


class Scatter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._last: dict[str, tuple[GeoFix, int]] = {}

    def watch(self, fix: GeoFix) -> None:
        last, leaps = self._last.get(fix.source, (fix, 0))
        across = math.remainder(fix.longitude - last.longitude, 360) * math.cos(math.radians(fix.latitude))
        step = _DEGREE * math.hypot(fix.latitude - last.latitude, across)
        is_leap = step > _LEAP + _FASTEST * abs(fix.stamp - last.stamp) / SECOND
        leaps = leaps + 1 if is_leap else max(leaps - 1, 0)
        self._last[fix.source] = fix, leaps
        if is_leap and leaps > _MANY:
            self._context.say("fix_scatter", fix.source, kilometres=step / 1000)
