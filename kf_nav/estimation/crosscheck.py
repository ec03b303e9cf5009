"""Checks each input against the fixes, apart from the filter, and sets aside those that are plainly wrong.

The drive is cut into legs, each long enough for the fixes to give its length and direction. One odd leg
proves nothing, since fixes jump. Several in a row that are off in the same way name a fault.
"""

import cmath
import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix
from kf_nav.estimation.channel import SPEED
from kf_nav.estimation.odometry import CREEP, Reading
from kf_nav.estimation.state import Key

# Kinds of key: a heading input; and the same as a yaw and as a bearing, with the speed's sign as it is read.
HEADING, AS_YAW, AS_BEARING = "heading", "yaw", "bearing"
ESTIMATE: Key = ("", HEADING)  # The filter's own heading is checked like an input's.

_LEGS = 4  # in a row, to name a fault
_MISFIT_MEMORY = 0.9  # from one leg to the next
_LEG_SIGMAS = 4.0
_SHORTEST_LEG = (1.0, 1.5)  # m, s
_LONGEST_LEG = 60.0  # s
_FURTHEST_CARRIED = 12.0  # m, after four legs; up to there, still wheels are taken for slip
_UNITS = {3.6: "km/h", 2.237: "mph", 1.944: "knots", 3.281: "ft/s", 100.0: "cm/s"}
_OFFSET_HINT = "Yaw must be 0 to the east and counter-clockwise; a constant error goes in heading_offset"
_BEARING_HINT = "It looks like a bearing, clockwise from north: change heading_is_bearing"
_YAW_RATE_FAULTS = {"": 1.0, "yaw_rate_sign": -1.0, "yaw_rate_unit": math.pi / 180, "yaw_rate_unfilled": 0.0}


class Leg(NamedTuple):
    chord: complex  # by the fixes
    seconds: float
    straightness: float  # the chord over the way, by the yaw rate in use
    sums: dict[Key, complex]  # a speed's distance, or the chord by a heading
    turned: dict[Key, tuple[float, float]]  # a yaw rate's mean angle over the leg, and its angle at the end


class Crosscheck:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.faults: dict[Key, str] = {}  # inputs that are set aside, and why
        self._start: Fix | None = None
        self._legs: tuple[Leg, ...] = ()
        self._sums: dict[Key, complex] = {}
        self._turned: dict[Key, tuple[float, float]] = {}
        self._weight, self._way, self._has_wheels = 0.0, 0j, False
        self._unseen: dict[Key, float] = {}  # how far the fixes have gone on end while a speed read nothing
        self._right_units: frozenset[Key] = frozenset()
        self._misfits: dict[Key, dict[str, float]] = {}

    def step(
        self,
        readings: list[Reading],
        yaws: dict[Key, float],
        velocity: complex,
        yaw_rate: float,
        dt: float,
        wheels: complex | None,
        east_angle: float,
    ) -> None:
        """Add a filter step, in which the vehicle went at `velocity` in its own frame, to the present leg.

        `wheels` is that velocity as it was read, which differs where the filter takes it for reversing.
        """
        sums, weight = self._sums, (abs(velocity) + 0.01) * dt
        self._weight, self._has_wheels = self._weight + weight, wheels is not None
        self._way = (self._way * cmath.rect(1.0, -yaw_rate * dt / 2) + weight) * cmath.rect(
            1.0, -yaw_rate * dt / 2
        )
        for key, value, *_ in readings:
            if key[1] == SPEED:
                sums[key] = sums.get(key, 0j) + abs(value) * dt
                if abs(value) > 2 * CREEP and self.faults.get(key) == "dead_encoder":
                    self._set(key, "")
                    self._start = None
            else:
                total, angle = self._turned.get(key, (0.0, 0.0))
                self._turned[key] = total + (angle + value.real * dt / 2) * weight, angle + value.real * dt
        for key, yaw in yaws.items():
            sums[key] = sums.get(key, 0j) + velocity * cmath.rect(dt, yaw)
            if key != ESTIMATE:
                for kind, angle in ((AS_YAW, yaw), (AS_BEARING, math.pi / 2 + 2 * east_angle - yaw)):
                    way = (velocity if wheels is None else wheels) * cmath.rect(dt, angle)
                    sums[key[0], kind] = sums.get((key[0], kind), 0j) + way

    def fix(self, fix: Fix, sigma: float) -> list[Key]:
        """End the leg if it is long enough. Returns what has just been found wrong."""
        start = self._start
        if start is None or fix.stamp - start.stamp > _LONGEST_LEG * SECOND:
            self._begin(fix, ())
            return []
        chord = complex(fix.east - start.east, fix.north - start.north)
        is_short = abs(chord) < max(_LEG_SIGMAS * sigma, _SHORTEST_LEG[0])
        if is_short or fix.stamp - start.stamp < _SHORTEST_LEG[1] * SECOND or fix.source != start.source:
            return []
        turned = {key: (total / self._weight, angle) for key, (total, angle) in self._turned.items()}
        self._begin(
            fix,
            (
                *self._legs[1 - _LEGS :],
                Leg(
                    chord,
                    (fix.stamp - start.stamp) / SECOND,
                    abs(self._way) / self._weight,
                    self._sums,
                    turned,
                ),
            ),
        )
        known = self.faults
        for before, after in pairwise(self._legs[-2:]):
            for key in after.turned:
                if key in before.turned:
                    self._judge_turn(key, before, after)
        if len(self._legs) == _LEGS:
            self._judge()
        found = [key for key in self.faults if key not in known]
        if found:
            self._legs = ()
            self._set(ESTIMATE, "")  # The filter will restart, and so mend its own.
        return found

    def _begin(self, fix: Fix, legs: tuple[Leg, ...]) -> None:
        self._start, self._legs, self._sums, self._turned, self._weight = fix, legs, {}, {}, 0.0
        self._way = 0j

    def _judge(self) -> None:
        legs = self._legs
        bends = [cmath.phase(after.chord / before.chord) for before, after in pairwise(legs)]
        sharpest = max(map(abs, bends))
        is_smooth = sharpest < 2.0  # Else it has reversed or turned about, or the fixes jump to and fro.
        for key in legs[-1].turned:
            if is_smooth and abs(sum(bends)) > 0.8 and all(leg.turned.get(key) == (0, 0) for leg in legs):
                self._set(key, "yaw_rate_unfilled")
        for key in legs[-1].sums:
            if all(key in leg.sums for leg in legs):
                if key[1] == SPEED:
                    self._judge_speed(key, is_straight=sharpest < 0.8)
                elif is_smooth and key[1] == HEADING:
                    self._judge_heading(key, abs(sum(bends)))

    def _judge_speed(self, key: Key, is_straight: bool) -> None:
        """In bends the way is longer than the chord, so there only too low a speed proves anything."""
        ratios = sorted(abs(leg.sums[key] / leg.chord) for leg in self._legs)
        ratio = median(ratios)
        is_dead = ratios[-1] < 0.15 and all(
            abs(leg.sums[key]) < 2 * CREEP * leg.seconds for leg in self._legs
        )
        self._unseen = {
            **self._unseen,
            key: is_dead * (self._unseen.get(key, 0.0) + abs(self._legs[-1].chord)),
        }
        is_high = is_straight and ratio > 1.6 and ratios[-1] < 1.4 * ratios[0]
        chords = sorted(abs(leg.sums[key] / leg.chord) * leg.straightness for leg in self._legs)
        is_low = ratios[1] < 0.6 and chords[0] > 0.15 and chords[-1] < min(0.6, 1.7 * chords[0])
        ratio = median(chords) if is_low else ratio
        if self._unseen[key] > _FURTHEST_CARRIED:
            self._set(key, "dead_encoder")
        elif (is_high or is_low) and key not in self._right_units:
            nearest = min(_UNITS, key=lambda factor: abs(math.log(ratio / factor)))
            is_unit = abs(math.log(ratio / nearest)) < 0.12
            ratio, unit = (nearest, f", as if in {_UNITS[nearest]}") if is_unit else (ratio, "")
            self._set(
                key, "speed_unit", ratio=ratio, unit=unit, scale=ratio * self._context.settings.odometer_scale
            )
        elif is_straight and 0.75 < ratio < 1.3:
            self._right_units |= {key}  # A unit does not change, so later it is the fixes that are wrong.
            self._set(key, "")

    def _judge_turn(self, key: Key, before: Leg, after: Leg) -> None:
        """See which of as it is, negated, in degrees or not there at all explains the bends of the fixes."""
        bend = cmath.phase(after.chord / before.chord)
        turn = before.turned[key][1] - before.turned[key][0] + after.turned[key][0]
        old = self._misfits.get(key, dict.fromkeys(_YAW_RATE_FAULTS, 0.0))
        misfits = {
            code: _MISFIT_MEMORY * old[code] + min(math.remainder(bend - factor * turn, math.tau) ** 2, 1.0)
            for code, factor in _YAW_RATE_FAULTS.items()
        }
        self._misfits = {**self._misfits, key: misfits}
        best = min(misfits, key=lambda code: misfits[code])
        present = misfits[self.faults.get(key, "")]
        if misfits[best] < min(present - 1.0, present / 3, misfits["yaw_rate_unfilled"] - 0.3):
            self._set(key, best)

    def _judge_heading(self, key: Key, turn: float) -> None:
        """A current or a slope looks the same, but unlike a wrong heading does not follow a turn."""
        errors = [leg.sums[key] / leg.chord for leg in self._legs]
        if not all(0.5 < abs(each) < 2 for each in errors):
            return
        error = cmath.phase(sum(errors))
        is_steady = all(
            abs(cmath.phase(each * cmath.rect(1, -error))) < min(abs(error) / 2, 0.5) for each in errors
        )
        if not self._has_wheels:
            is_steady = is_steady and turn > 0.8 and abs(error) > 0.8
        as_yaw, as_bearing = (
            sorted(abs(leg.sums.get((key[0], kind), 0j) / leg.chord - 1) for leg in self._legs)
            for kind in (AS_YAW, AS_BEARING)
        )
        if as_bearing[-1] < 0.25 and as_yaw[0] > 0.4:
            off = cmath.phase(self._legs[-1].sums[key[0], AS_YAW] / self._legs[-1].chord)
            self._set(key, "heading_wrong", degrees=math.degrees(off), hint=_BEARING_HINT)
        elif is_steady and abs(error) > (0.6 if key == ESTIMATE else 0.3 if turn > 1.5 else 0.5):
            self._set(key, "heading_wrong", degrees=math.degrees(error), hint=_OFFSET_HINT)
        elif abs(error) < 0.15 and as_bearing[0] > 0.4:  # To the north-east, a bearing and a yaw agree.
            self._set(key, "")

    def _set(self, key: Key, code: str, **details: float | str) -> None:
        self.faults = {other: fault for other, fault in self.faults.items() if other != key}
        if code:
            self.faults[key] = code
        if code and key != ESTIMATE:
            self._context.say(code, key[0], **details)
