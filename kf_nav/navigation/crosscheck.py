"""Checks each input against the fixes, apart from the filter, and sets aside those that are plainly wrong.

The drive is cut into legs, each long enough for the fixes to give its length and direction. One odd leg proves
nothing, since fixes jump. Several in a row that are off in the same way name a fault.
"""

import cmath
import math
from statistics import median
from typing import NamedTuple

from kf_nav.navigation.channel import SPEED
from kf_nav.navigation.context import Context, Copyable
from kf_nav.navigation.measurements import SECOND, Fix
from kf_nav.navigation.odometry import CREEP, Reading
from kf_nav.navigation.state import Key

ESTIMATE: Key = ("", "heading")  # The filter's own heading is checked like an input's.

_LEGS = 4  # in a row, to name a fault
_LEG_SIGMAS = 4.0
_SHORTEST_LEG = (1.0, 1.5)  # m, s
_LONGEST_LEG = 60.0  # s
_UNITS = {3.6: "km/h", 2.237: "mph", 1.944: "knots", 3.281: "ft/s", 100.0: "cm/s"}
_YAW_RATE_FAULTS = {"": 1.0, "yaw_rate_sign": -1.0, "yaw_rate_unit": math.pi / 180, "yaw_rate_unfilled": 0.0}


class Leg(NamedTuple):
    chord: complex  # by the fixes
    sums: dict[Key, complex]  # a speed's distance, or the chord by a heading
    turned: dict[Key, tuple[float, float]]  # a yaw rate's mean angle over the leg, and its angle at the end


class Crosscheck(Copyable):
    def __init__(self, context: Context) -> None:
        self._context = context
        self.faults: dict[Key, str] = {}  # inputs that are set aside, and why
        self._start: Fix | None = None
        self._legs: tuple[Leg, ...] = ()
        self._sums: dict[Key, complex] = {}
        self._turned: dict[Key, tuple[float, float]] = {}
        self._weight = 0.0

    def copy(self) -> "Crosscheck":
        twin = super().copy()
        twin._sums, twin._turned = self._sums.copy(), self._turned.copy()
        return twin

    def step(self, readings: list[Reading], yaws: dict[Key, float], speed: float, dt: float) -> None:
        """Add a filter step, in which the vehicle went at `speed`, to the present leg."""
        sums, weight = self._sums, (abs(speed) + 0.01) * dt
        self._weight += weight
        for key, value, *_ in readings:
            if key[1] == SPEED:
                sums[key] = sums.get(key, 0j) + abs(value) * dt
                if abs(value) > 2 * CREEP and self.faults.get(key) == "dead_encoder":
                    self._set(key, "")
                    self._start = None
            else:
                total, angle = self._turned.get(key, (0.0, 0.0))
                self._turned[key] = total + (angle + value * dt / 2) * weight, angle + value * dt
        for key, yaw in yaws.items():
            sums[key] = sums.get(key, 0j) + cmath.rect(speed * dt, yaw)

    def fix(self, fix: Fix, sigma: float) -> bool:
        """End the leg if it is long enough. Returns whether the filter has been misled and should restart."""
        start = self._start
        if start is None or fix.stamp - start.stamp > _LONGEST_LEG * SECOND:
            self._begin(fix, ())
            return False
        chord = complex(fix.east - start.east, fix.north - start.north)
        is_short = abs(chord) < max(_LEG_SIGMAS * sigma, _SHORTEST_LEG[0])
        if is_short or fix.stamp - start.stamp < _SHORTEST_LEG[1] * SECOND or fix.source != start.source:
            return False
        turned = {key: (total / self._weight, angle) for key, (total, angle) in self._turned.items()}
        self._begin(fix, (*self._legs[1 - _LEGS :], Leg(chord, self._sums, turned)))
        if len(self._legs) < _LEGS or not self._judge():
            return False
        self._legs = ()
        return True

    def _begin(self, fix: Fix, legs: tuple[Leg, ...]) -> None:
        self._start, self._legs, self._sums, self._turned, self._weight = fix, legs, {}, {}, 0.0

    def _judge(self) -> bool:
        legs, known = self._legs, set(self.faults)
        bends = [
            cmath.phase(after.chord / before.chord) for before, after in zip(legs, legs[1:], strict=False)
        ]
        if max(map(abs, bends)) > 2.0:  # reversing, or fixes that jump to and fro
            return False
        for key in legs[-1].turned:
            if all(key in leg.turned for leg in legs):
                self._judge_yaw_rate(key, bends)
        is_lost = False
        for key in legs[-1].sums:
            if all(key in leg.sums for leg in legs):
                if key[1] != SPEED:
                    is_lost |= self._judge_heading(key)
                elif max(map(abs, bends)) < 0.8:  # In bends, the way is longer than the chord.
                    self._judge_speed(key)
        return is_lost or any(key not in known and key[1] != "heading" for key in self.faults)

    def _judge_speed(self, key: Key) -> None:
        ratios = [abs(leg.sums[key] / leg.chord) for leg in self._legs]
        ratio = sum(abs(leg.sums[key]) for leg in self._legs) / sum(abs(leg.chord) for leg in self._legs)
        if max(ratios) < 0.15:
            self._set(key, "dead_encoder")
        elif max(ratios) < 1.4 * min(ratios) and not 0.6 < ratio < 1.6:
            nearest = min(_UNITS, key=lambda factor: abs(math.log(ratio / factor)))
            is_unit = abs(math.log(ratio / nearest)) < 0.12
            ratio, unit = (nearest, f", as if in {_UNITS[nearest]}") if is_unit else (ratio, "")
            self._set(
                key, "speed_unit", ratio=ratio, unit=unit, scale=ratio * self._context.settings.odometer_scale
            )
        elif 0.75 < median(ratios) < 1.3:
            self._set(key, "")

    def _judge_yaw_rate(self, key: Key, bends: list[float]) -> None:
        """See which of as it is, negated, in degrees or not there at all explains the bends of the fixes."""
        angles = [leg.turned[key] for leg in self._legs]
        turns = [before[1] - before[0] + after[0] for before, after in zip(angles, angles[1:], strict=False)]
        if abs(sum(bends)) < 0.5:
            return
        if not any(turns):
            if abs(sum(bends)) > 0.8:
                self._set(key, "yaw_rate_unfilled")
            return
        misfits = {
            code: sum((bend - factor * turn) ** 2 for bend, turn in zip(bends, turns, strict=True))
            for code, factor in _YAW_RATE_FAULTS.items()
        }
        best = min(misfits, key=lambda code: misfits[code])
        if misfits[best] < (0.05 if best else 0.3) * misfits["yaw_rate_unfilled"]:
            self._set(key, best)

    def _judge_heading(self, key: Key) -> bool:
        """Returns whether the heading has just been found wrong."""
        if any(not 0.5 < abs(leg.sums[key] / leg.chord) < 2 for leg in self._legs):
            return False
        errors = [leg.sums[key] / leg.chord for leg in self._legs]
        error = cmath.phase(sum(errors))
        is_steady = all(abs(cmath.phase(each / sum(errors))) < min(abs(error) / 2, 0.5) for each in errors)
        if key == ESTIMATE:
            return is_steady and abs(error) > 0.6
        if is_steady and abs(error) > 0.3 and key not in self.faults:
            self._set(key, "heading_wrong", degrees=math.degrees(error))
            return True
        if abs(error) < 0.15:
            self._set(key, "")
        return False

    def _set(self, key: Key, code: str, **details: float | str) -> None:
        self.faults = {other: fault for other, fault in self.faults.items() if other != key}
        if code:
            self.faults[key] = code
            self._context.say(code, key[0], **details)
