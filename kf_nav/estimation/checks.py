"""Finds wrong units, signs and mountings, by comparing each input with the fixes apart from the filter.

The drive is cut into legs, each long enough for the fixes to give its length and direction. One odd leg
proves nothing, since fixes jump. Several in a row that are off in the same way name a fault.
"""

import cmath
import math
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND, Fix
from kf_nav.estimation.output import Output
from kf_nav.estimation.readings import CREEP, HEADING, SPEED, Reading
from kf_nav.estimation.sources.fixes import stated_sigma
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.sources.source import View
from kf_nav.estimation.state import Key


class LegSize(NamedTuple):
    sigmas: float  # of the fixes
    metres: float
    seconds: float = 0.0

    def is_reached(self, chord: complex, seconds: float, sigma: float) -> bool:
        return abs(chord) >= max(self.sigmas * sigma, self.metres) and seconds >= self.seconds


LONGEST_LEG = 60.0  # s; over a longer one, the fixes' own wandering passes for motion
_ESTIMATE: Key = ("", HEADING)  # The filter's own heading is checked like an input's.
_AS_YAW, _AS_BEARING = "yaw", "bearing"  # a heading taken either way, with the speed's sign as it is read

_LEG, _LEGS = LegSize(4.0, 1.0, 1.5), 4  # short, to be quick; and how many in a row name a fault
_LEAST_SPEED = 0.01  # m/s, so that a leg with still wheels has a mean yaw too
# rad between legs: no longer straight; and a reversal, or fixes that jump to and fro.
_BEND, _U_TURN = 0.8, 2.0
# A speed's distance over the fixes': dead below the first, then too low, right between the next two, high.
_DEAD, _LOW, _RIGHT, _HIGH = 0.15, 0.6, (0.75, 1.3), 1.6
# The largest such ratio over the least: a unit is steady, and slip is not.
_STEADY_HIGH, _STEADY_LOW = 1.4, 1.7
_COVERED = 0.8  # of a leg, for which a speed must have been heard to give its length
_ONWARD = 0.7  # of their lengths, that legs must add up to
_FURTHEST_CARRIED = 12.0  # m, after four legs; up to there, still wheels are taken for slip
_UNITS, _UNIT_MATCH = {3.6: "km/h", 2.237: "mph", 1.944: "knots", 3.281: "ft/s", 100.0: "cm/s"}, 0.12
_YAW_RATE_FAULTS = {"": 1.0, "yaw_rate_sign": -1.0, "yaw_rate_unit": math.pi / 180, "yaw_rate_unfilled": 0.0}
_DOUBLED_BACK = 0.7  # of straightness; the chord of such a leg does not show which way it turned
_WORST_BEND, _MISFIT_MEMORY = 1.0, 0.9  # rad; and from one leg to the next
# Another explanation must save this many worst misfits, be this many times better, and beat no turns by this.
_SAVED, _BETTER, _OVER_NONE = 1.0, 3.0, 0.3
_LENGTHS = 0.5, 2.0  # a heading's chord over the fixes'; beyond, it is the speed or the fixes that are wrong
# Heading errors, rad: surely right; wrong if it lasts through a wide turn; wrong; the filter's own is wrong.
_TRUE, _OFF_IN_TURNS, _OFF, _LOST = 0.15, 0.3, 0.5, 0.6
_WIDE_TURN = 1.5  # rad; a current or a slope looks like a wrong heading, but does not follow a turn
_FITS, _MISFITS = 0.25, 0.4  # of the chord's length, for a heading taken as a yaw or as a bearing
_OFFSET_HINT = "Yaw must be 0 to the east and counter-clockwise; a constant error goes in heading_offset"
_BEARING_HINT = "It looks like a bearing, clockwise from north: change heading_is_bearing"


class Leg(NamedTuple):
    chord: complex  # by the fixes
    seconds: float
    way: float  # by the odometry
    straightness: float  # the chord over the way, by the yaw rate in use
    sums: dict[Key, complex]  # a speed's distance, or the chord by a heading
    turned: dict[Key, tuple[float, float]]  # a yaw rate's mean angle over the leg, and its angle at the end


def bend_misfit(bend: Any, turn: Any, worst: float, period: float = math.tau) -> Any:
    """From 0 to 1: how ill a sensor's turn fits the fixes' bend. It is capped at `worst`: fixes jump."""
    return np.minimum((((bend - turn + period / 2) % period - period / 2) / worst) ** 2, 1.0)


class InputChecks:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.faults: dict[Key, str] = {}  # inputs that are set aside, and why
        self._start: Fix | None
        self._legs: tuple[Leg, ...]
        self._weight, self._way = 0.0, 0j
        self._begin(None, ())
        self._has_wheels = False
        self._is_filled: dict[Key, bool] = {}
        self._carried: dict[Key, float] = {}  # how far the fixes have gone on end while a speed read nothing
        self._right_units: frozenset[Key] = frozenset()
        self._right_headings: frozenset[Key] = frozenset()  # an input's at some time, and the filter's now
        self._misfits: dict[Key, dict[str, float]] = {}

    def step(self, rates: list[Reading], yaws: dict[Key, float], view: View, last: Output, dt: float) -> None:
        """Add a filter step to the present leg."""
        motion = view.motion
        (_, as_read, yaw_rate) = motion.kinematics.history.steps[0]
        self._has_wheels = bool(motion.inputs.speed)
        velocity = -motion.kinematics.velocity if motion.is_backwards else motion.kinematics.velocity
        if not self._has_wheels:
            velocity = as_read = math.copysign(abs(last.slip), (last.slip / last.facing).real)
        # The legs are those of the antenna, which swings about the base in a turn.
        swing = (
            1j * yaw_rate * (complex(*self._start.lever[:2]) + motion.kinematics.sideslip)
            if self._start
            else 0j
        )
        velocity, as_read = velocity + swing, as_read + swing
        sums, weight = self._sums, (abs(velocity) + _LEAST_SPEED) * dt
        half_turn = cmath.rect(1.0, -yaw_rate * dt / 2)
        self._weight, self._way = self._weight + weight, (self._way * half_turn + weight) * half_turn
        for reading in rates:
            key, value, self._is_filled[reading.key] = reading.key, reading.value, reading.is_filled
            if key[1] == SPEED:
                sums[key] = sums.get(key, 0j) + abs(value + swing) * dt
                self._heard[key] = self._heard.get(key, 0.0) + dt
                if abs(value) > 2 * CREEP and self.faults.get(key) == "dead_encoder":
                    self._set(key, "")
                    self._start = None
            else:
                total, angle = self._turned.get(key, (0.0, 0.0))
                self._turned[key] = total + (angle + value.real * dt / 2) * weight, angle + value.real * dt
        ways = {_ESTIMATE: velocity * cmath.rect(dt, last.yaw)} if motion.has_yaw(view.state) else {}
        for key, yaw in yaws.items():
            ways[key], ways[key[0], _AS_YAW] = velocity * cmath.rect(dt, yaw), as_read * cmath.rect(dt, yaw)
            ways[key[0], _AS_BEARING] = as_read * cmath.rect(dt, math.pi / 2 + 2 * view.east_angle - yaw)
        for key, way in ways.items():
            sums[key] = sums.get(key, 0j) + way

    def forget_legs(self) -> None:
        """The fixes have stepped."""
        self._begin(None, ())

    def finds_fault(self, source: PositionSource) -> bool:
        """End the leg if it is long enough. Returns whether what was just found has misled the filter."""
        start, fix = self._start, source.batch.fix
        if (
            start is None
            or start.source != fix.source
            or (seconds := (fix.stamp - start.stamp) / SECOND) > LONGEST_LEG
        ):
            self._begin(fix, ())
            return False
        chord = complex(fix.east - start.east, fix.north - start.north)
        if not _LEG.is_reached(
            chord, seconds, max(stated_sigma(fix, self._context.settings), source.seen_sigma)
        ):
            return False
        for key, heard in self._heard.items():
            if heard < _COVERED * seconds:
                del self._sums[key]
        turned = {key: (total / self._weight, angle) for key, (total, angle) in self._turned.items()}
        leg, known = (
            Leg(
                chord,
                seconds,
                self._weight - _LEAST_SPEED * seconds,
                abs(self._way) / self._weight,
                self._sums,
                turned,
            ),
            set(self.faults),
        )
        self._begin(fix, (*self._legs[1 - _LEGS :], leg))
        for before in self._legs[-2:-1]:
            for key in filter(before.turned.__contains__, turned):
                self._judge_turn(key, before, leg)
        if len(self._legs) == _LEGS:
            self._judge()
        if found := self.faults.keys() - known:
            self._legs = ()
            self._set(_ESTIMATE, "")  # The filter will restart, and so mend its own.
        harmless = self._right_headings if _ESTIMATE in self._right_headings else ()  # They were held off.
        return any(self._is_filled.get(key, True) and key not in harmless for key in found)

    def _begin(self, fix: Fix | None, legs: tuple[Leg, ...]) -> None:
        self._start, self._legs, self._weight, self._way = fix, legs, 0.0, 0j
        self._sums: dict[Key, complex] = {}
        self._heard: dict[Key, float] = {}  # s, of each speed
        self._turned: dict[Key, tuple[float, float]] = {}

    def _judge(self) -> None:
        legs = self._legs
        bends = [cmath.phase(after.chord / before.chord) for before, after in pairwise(legs)]
        sharpest, turn = max(map(abs, bends)), abs(sum(bends))
        is_driven = self._is_going() or all(leg.way > _DEAD * abs(leg.chord) for leg in legs)
        for key in legs[-1].turned:
            if (
                sharpest < _U_TURN
                and turn > _BEND
                and is_driven
                and all(leg.turned.get(key) == (0, 0) for leg in legs)
            ):
                self._set(key, "yaw_rate_unfilled")
        for key in legs[-1].sums:
            if all(key in leg.sums for leg in legs):
                if key[1] == SPEED:
                    self._judge_speed(key, is_straight=sharpest < _BEND)
                elif sharpest < _U_TURN and key[1] == HEADING:
                    self._judge_heading(key, turn)

    def _is_going(self) -> bool:
        """Whether the legs lead somewhere. Those that noise makes of a parked vehicle go to and fro."""
        return abs(sum(leg.chord for leg in self._legs)) > _ONWARD * sum(abs(leg.chord) for leg in self._legs)

    def _judge_speed(self, key: Key, is_straight: bool) -> None:
        """In bends the way is longer than the chord, so there only too low a speed proves anything."""
        legs = self._legs
        ratios = sorted(abs(leg.sums[key] / leg.chord) for leg in legs)
        chords = sorted(abs(leg.sums[key] / leg.chord) * leg.straightness for leg in legs)
        is_dead = ratios[-1] < _DEAD and all(abs(leg.sums[key]) < 2 * CREEP * leg.seconds for leg in legs)
        self._carried[key] = is_dead * (self._carried.get(key, 0.0) + abs(legs[-1].chord) * self._is_going())
        is_high = is_straight and median(ratios) > _HIGH and ratios[-1] < _STEADY_HIGH * ratios[0]
        is_low = ratios[1] < _LOW and chords[0] > _DEAD and chords[-1] < min(_LOW, _STEADY_LOW * chords[0])
        ratio = median(chords if is_low else ratios)
        if self._carried[key] > _FURTHEST_CARRIED:
            self._set(key, "dead_encoder")
        elif (is_high or is_low) and key not in self._right_units:
            nearest = min(_UNITS, key=lambda factor: abs(math.log(ratio / factor)))
            is_unit = abs(math.log(ratio / nearest)) < _UNIT_MATCH
            ratio, unit = (nearest, f", as if in {_UNITS[nearest]}") if is_unit else (ratio, "")
            self._set(
                key, "speed_unit", ratio=ratio, unit=unit, scale=ratio * self._context.settings.odometer_scale
            )
        elif is_straight and _RIGHT[0] < ratio < _RIGHT[1]:
            self._right_units |= {key}  # A unit does not change, so later it is the fixes that are wrong.
            self._set(key, "")

    def _judge_turn(self, key: Key, before: Leg, after: Leg) -> None:
        """See which of as it is, negated, in degrees or not there at all explains the bends of the fixes."""
        bend = cmath.phase(after.chord / before.chord)
        turn = before.turned[key][1] - before.turned[key][0] + after.turned[key][0]
        misfits = self._misfits.setdefault(key, dict.fromkeys(_YAW_RATE_FAULTS, 0.0))
        new = {code: bend_misfit(bend, each * turn, _WORST_BEND) for code, each in _YAW_RATE_FAULTS.items()}
        if min(before.straightness, after.straightness) < _DOUBLED_BACK or abs(bend) > _U_TURN:
            new[""] = new["yaw_rate_sign"] = min(new[""], new["yaw_rate_sign"])
        for code, misfit in new.items():
            misfits[code] = _MISFIT_MEMORY * misfits[code] + misfit
        best, present = min(misfits, key=misfits.__getitem__), misfits[self.faults.get(key, "")]
        most = min(present - _SAVED, present / _BETTER, misfits["yaw_rate_unfilled"] - _OVER_NONE)
        if misfits[best] < most:
            self._set(key, best)

    def _judge_heading(self, key: Key, turn: float) -> None:
        errors = [leg.sums[key] / leg.chord for leg in self._legs]
        if not all(_LENGTHS[0] < abs(each) < _LENGTHS[1] for each in errors):
            return
        error = cmath.phase(sum(errors))
        self._right_headings = self._right_headings - {key} if key == _ESTIMATE else self._right_headings
        self._right_headings |= {key} if abs(error) < _TRUE else set()
        is_steady = all(abs(cmath.phase(each / sum(errors))) < min(abs(error) / 2, _OFF) for each in errors)
        limit = _LOST if key == _ESTIMATE else _OFF_IN_TURNS if turn > _WIDE_TURN else _OFF
        if not self._has_wheels:  # It may be a boat.
            is_steady = is_steady and min(turn, abs(error)) > _BEND
        as_yaw, as_bearing = (
            sorted(abs(leg.sums.get((key[0], kind), 0j) / leg.chord - 1) for leg in self._legs)
            for kind in (_AS_YAW, _AS_BEARING)
        )
        if as_bearing[-1] < _FITS and as_yaw[0] > _MISFITS:
            off = cmath.phase(self._legs[-1].sums[key[0], _AS_YAW] / self._legs[-1].chord)
            self._set(key, "heading_wrong", degrees=math.degrees(off), hint=_BEARING_HINT)
        elif is_steady and abs(error) > limit:
            self._set(key, "heading_wrong", degrees=math.degrees(error), hint=_OFFSET_HINT)
        elif abs(error) < _TRUE and as_bearing[0] > _MISFITS:  # To the north-east, a bearing and a yaw agree.
            self._set(key, "")

    def _set(self, key: Key, code: str, **details: float | str) -> None:
        self.faults.pop(key, None)
        if code:
            self.faults[key] = code
        if code and key != _ESTIMATE:
            self._context.say(code, key[0], **details)
