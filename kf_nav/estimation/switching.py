"""Which regimes are possible at a step, and the chances of going from one mode to another."""

from bisect import bisect_left
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from kf_nav.estimation.calibration import Senses
from kf_nav.estimation.state import State
from kf_nav.filters.factors import Array, identity
from kf_nav.models.regimes import (
    FIX_REGIMES,
    GRIP,
    JOLT,
    MANOEUVRE,
    MOTION_REGIMES,
    REVERSE,
    ROUGH,
    SHAKEN,
    SLIP,
    SWITCHES,
    MotionRegime,
)

_MOTIONS = len(MOTION_REGIMES)
_LEAST_RATE = 3e-5  # per second; a mode that gains less is not run. It must be under every rate of SWITCHES.
_LEAST_SHARE = 1e-3  # of a mode, for another to be merged into it
_MOTION_TABLE = np.array([each[1:] for each in MOTION_REGIMES], float)
# One filter suffers more from too little noise than from too much, so in its pass these count for more.
_FAVOUR = np.array([30.0 if each.drift or each.lasting > 1 else 1.0 for each in FIX_REGIMES])
_START = identity(_MOTIONS)[[GRIP] * _MOTIONS]
_FIRST, _ENTERS, _LEAVES = np.array([(each.first, each.enters, each.leaves) for each in FIX_REGIMES]).T


class Mixing(NamedTuple):
    """One switch of the bank: the modes after it, and how much of each came from each mode before."""

    stamp: int
    modes: Array
    shares: Array


class HeldOff(NamedTuple):
    """A fix that no mode explained."""

    stamp: int
    source: str


class Script(NamedTuple):
    """For the smoother's pass: the one mode to be in at each stamp, and the fixes to leave out."""

    stamps: list[int]
    modes: list[int]
    held_off: frozenset[HeldOff]


def fix_regimes(state: State) -> Array:
    return _of_modes(state.bank.modes.tobytes())[0]


def regimes_of(state: State) -> Any:
    """A MotionRegime whose every field is an array over the modes."""
    return _of_modes(state.bank.modes.tobytes())[2]


@lru_cache(256)  # The same few sets of modes come up again and again.
def _of_modes(modes: bytes) -> tuple[Array, Array, MotionRegime]:
    fixes, motions = divmod(np.frombuffer(modes, int), _MOTIONS)
    return fixes, motions, MotionRegime("", *_MOTION_TABLE[motions].T.copy())


def likeliest(modes: Array, weights: Array) -> tuple[tuple[int, float], ...]:
    """The regime of the fixes and that of the motion, each with its probability."""
    chances = (np.bincount(regimes, weights) for regimes in divmod(modes, _MOTIONS))
    return tuple((int(each.argmax()), float(each.max())) for each in chances)


def script_of(state: State) -> Script:
    """The likeliest regimes of each step in hindsight: the last weights, passed back through the shares."""
    mixings, weights, modes, jolts = state.log.entries(Mixing), state.bank.weights, [], 0.0
    for mixing in reversed(mixings):
        favoured = weights * _FAVOUR[mixing.modes // _MOTIONS]
        (fix, _), (motion, _) = likeliest(mixing.modes, favoured)
        # A jolt is spread thinly over the steps that it may have come in, so their chances are added up.
        jolts = 0.9 * jolts + favoured.dot(mixing.modes % _MOTIONS == JOLT) / favoured.sum()
        if jolts > 0.5:
            motion, jolts = JOLT, 0.0
        modes.append(fix * _MOTIONS + motion)
        weights = weights.dot(mixing.shares)
    return Script([mixing.stamp for mixing in mixings], modes[::-1], frozenset(state.log.entries(HeldOff)))


class Switching:
    def __init__(self, script: Script | None, is_logged: bool) -> None:
        self.script, self._is_logged = script, is_logged

    def start(self, state: State, stamp: int, possible: Array) -> None:
        """Merge the bank, and spread it over the fixes' `possible` regimes."""
        first = _FIRST * possible
        self._mix(state, stamp, np.tile(first / first.sum(), (len(first), 1)), _START, 0.0)

    def switch(self, state: State, stamp: int, dt: float, motions: Array, fixes: Array | None) -> None:
        fixes = identity(len(FIX_REGIMES)) if fixes is None else fixes
        self._mix(state, stamp, fixes, motions, _LEAST_RATE * min(dt, 0.3))

    def _mix(self, state: State, stamp: int, fixes: Array, motions: Array, least: float) -> None:
        of_fixes, of_motion, _ = _of_modes(state.bank.modes.tobytes())
        switches = fixes[of_fixes, :, None] * motions[of_motion, None]
        switches = switches.reshape(len(switches), -1)
        if self.script:
            stamps, modes, _ = self.script
            switches = identity(switches.shape[1])[[modes[min(bisect_left(stamps, stamp), len(modes) - 1)]]]
        state.bank, shares = state.bank.mixed(switches, least, _LEAST_SHARE)
        if self._is_logged:
            state.note(Mixing(stamp, state.bank.modes, shares))


def fix_switches(seconds: float, possible: Array) -> Array:
    """Between two fixes. A regime that is not `possible` ends at once."""
    return _within(seconds, *_fix_rates(possible.tobytes()))


@cache
def _fix_rates(is_possible: bytes) -> tuple[Array, Array]:
    possible = np.frombuffer(is_possible, bool)
    odds = _ENTERS * possible * (1 - identity(len(possible)))
    totals = odds.sum(axis=1)
    changes = odds / np.maximum(totals, 1e-9)[:, None] - identity(len(possible))
    return changes, (np.where(possible, _LEAVES, 1e12) * (totals > 0))[:, None]


def _within(seconds: float, changes: Array, rates: Array) -> Array:
    """The chances of a switch. A regime ends at its rate, and its row of `changes` then moves its weight."""
    return identity(len(rates)) - changes * np.expm1(-seconds * rates)


def motion_switches(
    dt: float, senses: Senses, is_inertial: bool, may_reverse: bool, is_stopping: bool, adapts: bool
) -> Array:
    is_blind = not (is_inertial or (senses.speed and senses.turn))
    may_slip = bool(senses.speed or senses.turn) or senses.has_heading
    return _within(dt, *_motion_rates(is_blind, is_inertial, may_slip, may_reverse, is_stopping, adapts))


@cache
def _motion_rates(
    is_blind: bool, is_inertial: bool, may_slip: bool, may_reverse: bool, is_stopping: bool, adapts: bool
) -> tuple[Array, Array]:
    usual = MANOEUVRE if is_blind and not adapts else GRIP
    possible = {GRIP: adapts, MANOEUVRE: is_blind, REVERSE: may_reverse, usual: True}
    possible |= {ROUGH: adapts and not is_blind, SLIP: adapts and may_slip, JOLT: adapts}
    possible[SHAKEN] = adapts and is_inertial
    rates = np.zeros((_MOTIONS, _MOTIONS))
    for source, switches in SWITCHES.items():
        for target, rate in switches.items():
            is_open = possible[target] and (is_stopping or REVERSE not in (source, target))
            rates[source, target] = rate * is_open
        if not possible[source] or (source == REVERSE and is_stopping and not possible[GRIP]):
            rates[source] = 1e12 * identity(_MOTIONS)[usual]
    totals = rates.sum(axis=1)
    return rates / np.maximum(totals, 1e-9)[:, None] - identity(_MOTIONS), totals[:, None]
