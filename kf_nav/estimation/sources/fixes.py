"""A source's fixes between two steps: tested for a leap, and averaged or skipped so that steps are few."""

import math
from operator import attrgetter
from typing import NamedTuple

from kf_nav.core.measurements import SECOND, Covariance, Fix, GeoFix, Lever
from kf_nav.core.settings import Settings
from kf_nav.estimation.sources.source import LEAP_SIGMAS, NEVER, View

_SHORTEST = 380_000_000  # ns from one batch to the next, so that 5 Hz fixes go in pairs
_FAST = 140_000_000  # ns; fixes closer than this may fill a longer span
_LONGEST = 1_000_000_000  # ns; an older fix is left out of a batch, as the path may have curved
# For a coarse fix, nothing that matters happens within a batch.
_COARSE_STATED = 0.3  # m of sigma
_COARSE_SEEN = 0.06  # m
_ALIKE = 2.0  # Variances within this factor may be averaged with equal weights.
_LEAP_JITTERS = 4.0  # times the usual change from fix to fix
_SKID = 0.5  # m/s², unmeasured. A harder skid is held off for one fix, and then followed.
_ERRATIC = 2.0  # stated sigmas. A source that is seen to be worse leaps all the time, and is best averaged.
_STAMP_JITTER = 0.02  # s, as of a driver that stamps on arrival
_LIKELY = 0.2  # of the allowance for skid and jitter; a leap within all of it is only a doubt
_JITTER_GAIN = 0.03  # The usual change is a mean of some thirty.
_AGREEING_SIGMAS = 3.0  # A precise fix within so many of the dead reckoning needs no step.
_PLACE = attrgetter("east", "north", "up")


def stated_covariance(fix: Fix | GeoFix, settings: Settings) -> Covariance:
    if fix.covariance is None:
        return settings.fix_sigma**2, 0.0, settings.fix_sigma**2
    scale = settings.fix_sigma_scale**2
    ee, en, nn = fix.covariance
    return scale * ee, scale * en, scale * nn


def stated_sigma(fix: Fix | GeoFix, settings: Settings) -> float:
    """Per axis."""
    ee, _, nn = stated_covariance(fix, settings)
    return math.sqrt((ee + nn) / 2)


class Leap(NamedTuple):
    step: complex = 0j  # m; zero if there is none
    is_sure: bool = False  # whether neither a skid nor the stamps' jitter can have made it


_NO_LEAP = Leap()


class Batch(NamedTuple):
    """The mean of a few fixes, under the stamp of the last."""

    fix: Fix
    size: int = 1
    age: float = 0.0  # s, from the mean of their stamps to the step
    leap: Leap = _NO_LEAP  # of the last fix


class LeapTest:
    """A fix leaps if it is far both from the dead reckoning and from the line through the two before it.

    Without the second condition, wheels that lock would put the blame on the receiver.
    """

    def __init__(self) -> None:
        self._stamp = NEVER
        self._position = 0j
        self._velocity = 0j
        self._sigma = math.inf  # m, as stated
        self._jitter = 0.0  # m², the usual change from fix to fix

    def leap(self, stamp: int, position: complex, change: complex, sigma: float) -> Leap:
        """`change` is that of the fix's offset from the dead reckoning."""
        dt = (stamp - self._stamp) / SECOND
        way = position - self._position
        noise = max(LEAP_SIGMAS * max(sigma, self._sigma), _LEAP_JITTERS * math.sqrt(self._jitter))
        allowance = _SKID * dt * dt / 2 + _STAMP_JITTER * abs(self._velocity)
        off_line = abs(way - self._velocity * dt)
        size = min(abs(change), off_line) if off_line > abs(change) / 2 else 0.0
        leap = Leap(change, size > noise + allowance) if size > noise + _LIKELY * allowance else _NO_LEAP
        self._stamp = stamp
        self._position = position
        self._sigma = sigma
        self._velocity = (way - leap.step) / dt
        if noise < math.inf:
            self._jitter += (min(abs(change), noise) ** 2 - self._jitter) * _JITTER_GAIN
        return leap


class FixBuffer:
    """Coarse fixes are averaged. Precise ones that agree with the dead reckoning are skipped."""

    def __init__(self) -> None:
        self.held: tuple[Fix, ...] = ()
        self.released = NEVER  # the last batch's stamp
        self.released_count = 0  # the fixes that it stood for
        self.is_urgent = False  # whether the last fix has news, and must not wait
        self.confirmed = NEVER  # the stamp of the last precise fix that agreed
        self._leaps = LeapTest()
        self._leap = _NO_LEAP
        self._offset = 0j  # of the last fix from the dead reckoning
        self._settled = 0j  # that offset at the last batch
        self._position = 0j
        self._stated = 0.0
        self.is_coarse = False

    def add(self, fix: Fix, reckoned: complex, stated: float, seen: float) -> None:
        has_leapt = bool(self._leap.step)
        self._position = complex(fix.east, fix.north)
        offset = self._position - reckoned
        self._leap = self._leaps.leap(fix.stamp, self._position, offset - self._offset, stated)
        self._offset = offset
        if seen >= _ERRATIC * stated:
            self._leap = _NO_LEAP
        is_alike = self._stated**2 / _ALIKE < stated**2 < self._stated**2 * _ALIKE
        self.is_urgent = has_leapt or bool(self._leap.step) or not is_alike
        self._stated = stated
        self.is_coarse = stated > _COARSE_STATED and seen > _COARSE_SEEN
        self.held = (fix,) if self.is_urgent else (*self.held, fix)

    def can_wait(self, span: int, seen: float, may_skip: bool) -> bool:
        """For a later fix within the span. It `may_skip` a precise one if the dead reckoning is sound."""
        stamp = self.held[-1].stamp
        gap = stamp - (self.held[-2].stamp if len(self.held) > 1 else self.released)
        since = stamp - self.released
        if self.is_urgent or not (since < _SHORTEST or (gap < _FAST and since + gap < span)):
            return False
        if self.is_coarse:
            return True
        if not may_skip or self._stated > _COARSE_STATED:
            return False
        if abs(self._offset - self._settled) > _AGREEING_SIGMAS * seen:
            return False
        self.confirmed = stamp
        return True

    def release(self, stamp: int) -> Batch:
        """For a step that ends at this stamp."""
        last = self.held[-1]
        self.released_count = len(self.held)
        fixes = (
            [each for each in self.held if last.stamp - each.stamp < _LONGEST] if self.is_coarse else [last]
        )
        self.held = ()
        self.released = last.stamp
        self.is_urgent = False
        size = len(fixes)
        age = sum(stamp - each.stamp for each in fixes) / SECOND
        if size > 1:
            east, north, up = (sum(parts) / size for parts in zip(*map(_PLACE, fixes), strict=True))
            last = last._replace(east=east, north=north, up=up)
        return Batch(last, size, age / size, self._leap)

    def settle(self, view: View, lever: Lever) -> None:
        """After a step, measure anew from the last fix, as the update has changed the dead reckoning."""
        if not self.is_coarse and self.released != NEVER:
            self._offset = self._settled = self._position - view.dead_reckoned(self.released, lever)
