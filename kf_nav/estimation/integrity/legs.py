"""Tests for a wrong unit, sign or mounting. Each holds one input against the fixes, and needs no other.

The fixes are cut into legs that are long enough to have a length and a direction. One odd leg proves nothing,
since fixes jump. A test returns None unless the legs show clearly that the input is right, or what is wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.estimation.integrity.evidence import Evidence
from kf_nav.estimation.integrity.traces import MEMORY, Trace, path, trace_of
from kf_nav.estimation.state import Key
from kf_nav.filters.factors import Array

DEGREES = 180 / math.pi
BEARING = "bearing"

_LEG_SIGMAS = 4.0  # of the fixes
_LEG_LEVERS = 3.0  # so that turning on the spot makes no leg
_LEG_METRES = 1.0
_LEG_SECONDS = 1.5
_FEWEST_LEGS = 4
_MOST_LEGS = 8
_BEND = 0.8  # rad between legs, beyond which the way is not straight
_U_TURN = 2.0  # rad; a sharper bend is a reversal, or fixes that jump to and fro
_DOUBLED_BACK = 0.7  # a leg's chord over its way, below which the chord's direction means little
_RIGHT_SPEED = 1.3  # the factor by which a speed may be off, and pass
WRONG_SPEED = 1.6  # and by which it must be off to fail
_STEADY_SPEED = 1.4  # between legs: a wrong unit gives a steady factor, and slip does not
_DEAD_SPEED = 0.15
_STILL = 0.06  # m/s, the noise of a speed without a sign
_FURTHEST_CARRIED = 15.0  # m; up to there, still wheels are taken for slip
_CLEARLY = 3.0  # how many times better an explanation of the bends must fit than another
_RIGHT_HEADING = 0.15  # rad
_WRONG_IN_TURNS = 0.3  # rad; a current or a slope looks like a wrong heading, but does not follow a turn
_WRONG_HEADING = 0.5  # rad


class Legs(NamedTuple):
    times: Array  # of their ends
    chords: Array
    lever: complex

    @property
    def bends(self) -> Array:
        return np.angle(self.chords[1:] / self.chords[:-1])

    def since(self, time: float) -> "Legs | None":
        """Those that begin after a time, if there are enough for a test."""
        count = len(self.chords) - int(self.times.searchsorted(time))
        return self.newest(count) if count >= _FEWEST_LEGS else None

    def newest(self, count: int) -> "Legs":
        return Legs(self.times[-count - 1 :], self.chords[-count:], self.lever)

    def reckoned(self, speed: Trace | None, times: Array, yaws: Array) -> Array:
        """The chords by these yaws, over the length of each way. Without a speed, the fixes give one."""
        if speed is None or speed.start > self.times[0]:
            speed = trace_of(self.times, np.append(0.0, np.abs(self.chords).cumsum()))
        chords = np.diff(path(speed, trace_of(times, yaws), self.times, self.lever))
        return chords / (np.abs(np.diff(speed.at(self.times))) + 1e-9)


def cut(positions: Trace, lever: complex, scatter: float, reach: float = 0.0) -> Legs:
    """The newest legs. The arguments are as in parity.Antenna."""
    seen = positions.samples
    lengths = np.maximum(_LEG_SIGMAS * np.maximum(seen.noise, scatter), max(_LEG_METRES, _LEG_LEVERS * reach))
    ends = leg_ends(seen.t, seen.value, lengths, _MOST_LEGS)
    return Legs(seen.t[ends], np.diff(seen.value[ends]), lever)


def leg_ends(times: Array, places: Array, lengths: Array, most: float = math.inf) -> list[int]:
    """Indices that cut a path into legs of at least these lengths, counted back from its end."""
    ends = [len(times) - 1]
    for index in reversed(range(ends[0])):
        end = ends[-1]
        if len(ends) > most:
            break
        is_long = abs(places.item(index) - places.item(end)) > max(lengths.item(index), lengths.item(end))
        if is_long and times.item(end) - times.item(index) > _LEG_SECONDS:
            ends.append(index)
    return ends[::-1]


def speed_factor(key: Key, speed: Trace, legs: Legs) -> Evidence | None:
    """In bends the way is longer than the chord, so there only too low a speed proves anything."""
    read = speed.samples
    ratios = np.abs(np.diff(np.interp(legs.times, read.t, read.raw)) / legs.chords)
    jumps_about = np.count_nonzero(np.abs(legs.newest(_FEWEST_LEGS).bends) > _U_TURN) > 1
    if ratios.max() < _DEAD_SPEED:
        carried = abs(legs.chords.sum())
        is_still = ratios.dot(np.abs(legs.chords)) < _STILL * (legs.times[-1] - legs.times[0])
        is_steady = not jumps_about and ratios.max() < _STEADY_SPEED * ratios.min()
        is_dead = carried > _FURTHEST_CARRIED and (is_still or is_steady)
        return Evidence((key,), 0.0, carried, 0.0) if is_dead else None
    if np.count_nonzero((ratios > 1 / _RIGHT_SPEED) & (ratios < _RIGHT_SPEED)) >= _FEWEST_LEGS - 1:
        return Evidence((key,))
    ratios = np.sort(ratios[-_FEWEST_LEGS:])
    ratio = float(ratios[1:-1].mean())
    is_straight = np.abs(legs.newest(_FEWEST_LEGS).bends).max() < _BEND
    is_high = is_straight and ratio > WRONG_SPEED and ratios[-1] < _STEADY_SPEED * ratios[0]
    is_low = _DEAD_SPEED < ratio < 1 / WRONG_SPEED and ratios[-2] < _STEADY_SPEED * ratios[0]
    is_low &= ratios[-1] < 1 / _RIGHT_SPEED  # Fixes that slide lengthen some legs, and a wrong unit all.
    return Evidence((key,), MEMORY, ratio=ratio) if is_high or (is_low and not jumps_about) else None


def turn_factor(key: Key, turn: Trace, speed: Trace | None, legs: Legs) -> Evidence | None:
    """Whether the yaw rate explains the bends of the fixes as it is, negated, or in degrees."""
    read = turn.samples
    bends = legs.bends
    if not np.ptp(read.raw.real):
        has_turned = abs(bends.sum()) > _BEND and np.abs(bends).max() < _U_TURN
        return Evidence((key,), MEMORY, ratio=0.0) if has_turned else None
    chords = {ratio: legs.reckoned(speed, read.t, read.raw.real / ratio) for ratio in (1.0, -1.0, DEGREES)}
    misfits = {
        ratio: bend_misfit(bends - np.angle(each[1:] * each[:-1].conj())) for ratio, each in chords.items()
    }
    for ratio, misfit in misfits.items():
        is_plain = np.abs(chords[ratio]) > _DOUBLED_BACK
        is_clear = is_plain[1:] & is_plain[:-1] & (np.abs(bends) < _U_TURN)
        rival = misfits[-1.0 if ratio == 1 else 1.0][is_clear].sum()
        own = misfit[is_clear].sum()
        if rival > max(own + 1, _CLEARLY * own) and bend_misfit(bends[is_clear]).sum() > _CLEARLY * own + 0.3:
            return Evidence((key,), math.inf if ratio == 1 else MEMORY, ratio=ratio)
    return None


def heading_offset(key: Key, heading: Trace, speed: Trace | None, legs: Legs, east: float) -> Evidence | None:
    """Whether the heading is the direction of travel. `east` is the angle of true east in the map."""
    legs = legs.newest(_FEWEST_LEGS + 1)
    read = heading.samples
    chords = legs.reckoned(speed, read.t, read.raw.real)
    if np.abs(legs.bends).max() > _U_TURN or np.abs(chords).min() < _DOUBLED_BACK:
        return None
    errors = np.angle(chords / legs.chords)
    error = float(np.angle(np.exp(1j * errors).sum()))
    turned = abs(legs.bends.sum())
    as_read = speed and trace_of(speed.samples.t, speed.samples.raw)  # A wrong heading misleads its sign.
    bearings = math.pi / 2 + 2 * east - read.raw.real
    as_bearing = np.abs(np.angle(legs.reckoned(as_read, read.t, bearings) / legs.chords))
    if as_bearing.max() < _RIGHT_HEADING:
        as_yaw = np.angle(legs.reckoned(as_read, read.t, read.raw.real) / legs.chords)
        if np.abs(as_yaw).min() > _WRONG_IN_TURNS:
            return Evidence((key,), MEMORY, as_yaw.item(-1), reason=BEARING)
    if abs(error) < _RIGHT_HEADING:  # To the north-east, a bearing and a yaw agree.
        return Evidence((key,)) if as_bearing.max() > _WRONG_IN_TURNS else None
    if speed is None:  # It may be a boat.
        is_wrong = min(turned, abs(error)) > _BEND
    else:
        ratios = np.abs(np.diff(speed.at(legs.times)) / legs.chords)
        is_driven = np.abs(np.log(ratios + 1e-9)).max() < math.log(WRONG_SPEED)  # Else it is slip.
        is_wrong = is_driven and abs(error) > (_WRONG_IN_TURNS if turned > _BEND else _WRONG_HEADING)
    is_steady = np.abs(np.angle(np.exp(1j * (errors - error)))).max() < min(abs(error) / 2, _WRONG_HEADING)
    return Evidence((key,), MEMORY, error) if is_wrong and is_steady else None


def bend_misfit(angles: Array, worst: float = 1.0, period: float = math.tau) -> Array:
    """From 0 to 1: the square of each wrapped angle. It is capped at `worst`, since fixes jump."""
    return np.minimum((((angles + period / 2) % period - period / 2) / worst) ** 2, 1.0)
