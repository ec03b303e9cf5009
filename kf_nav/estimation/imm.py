"""The IMM's mode switching: which regimes are possible at a step, and the chances of going between them."""

from bisect import bisect_left
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.measurements import SECOND
from kf_nav.estimation.readings import Inputs
from kf_nav.estimation.state import Log, State
from kf_nav.filters.factors import Array, identity
from kf_nav.models import regimes as table
from kf_nav.models.regimes import FIX_REGIMES, GRIP, JOLT, MANOEUVRE, MOTION_REGIMES, REVERSE, MotionRegime

_MOTIONS = len(MOTION_REGIMES)
_LEAST_RATE = 3e-5  # per second; a mode that gains less is not run. It must be under every rate of SWITCHES.
_LEAST_SHARE = 1e-3  # of a mode, for another to be merged into it
_MOTION_TABLE = np.array([each[1:] for each in MOTION_REGIMES], float)
_LONGEST_SWITCH = 0.3  # s; over a longer step, the least weight of a mode grows no more
_SEQUENCE_GATE = 10.0  # times the gate, for the smoother to hold a fix off: one mode is surprised more often
_JOLT_MEMORY = 0.9  # from step to step: a jolt is spread thinly over the steps that it may have come in
# The smoother runs a single mode, where too little noise does more harm than too much. So odds are tilted.
_FAVOUR = np.ones((len(FIX_REGIMES), _MOTIONS))
_FAVOUR[table.EXACT] = 0.01
_FAVOUR[table.MULTIPATH] = 3.0
_FAVOUR[table.POOR] = 3.0
_FAVOUR[table.ASTRAY] = 30.0
_FAVOUR[table.WILD] = 300.0
_FAVOUR[:, table.ROUGH] *= 30.0
_START = identity(_MOTIONS)[[GRIP] * _MOTIONS]
_FIRST, _ENTERS, _LEAVES = np.array([(each.first, each.enters, each.leaves) for each in FIX_REGIMES]).T


class Conditions(NamedTuple):
    """What decides which regimes of the motion are possible."""

    is_blind: bool  # whether speed or yaw rate is unmeasured
    has_imu: bool
    has_gyro: bool  # whether one gives the yaw rate
    may_slip: bool
    may_reverse: bool
    is_stopping: bool
    is_steady: bool  # whether no slip or jolt may begin
    adapts: bool
    grips: bool = False  # whether any slip or jolt must end
    is_coarse: bool = False  # whether the fixes are off by metres
    is_misled: bool = False  # whether the fixes slide, which must not teach the gyro a bias


class Mixing(NamedTuple):
    """One switch of the bank: the modes after it, and how much of each came from each mode before."""

    stamp: int
    modes: Array
    shares: Array


class HeldOff(NamedTuple):
    """A fix that no mode explained."""

    stamp: int
    source: str


class ModeSequence(NamedTuple):
    """For the smoother's pass: the one mode to be in at each stamp, and the fixes to leave out."""

    stamps: list[int]
    modes: list[int]
    held_off: frozenset[HeldOff]


def fix_regimes(state: State, leads: bool) -> Array:
    """Of each mode. A source that does not lead is taken at its word."""
    if not leads:
        return _as_stated(len(state.bank.modes))
    fixes, _, _ = _of_modes(state.bank.modes.tobytes())
    return fixes


@cache
def _as_stated(count: int) -> Array:
    return np.full(count, table.AS_STATED)


def motion_regimes(state: State) -> Any:
    """A MotionRegime whose every field is an array over the modes."""
    _, _, regimes = _of_modes(state.bank.modes.tobytes())
    return regimes


@lru_cache(256)  # The same few sets of modes come up again and again.
def _of_modes(modes: bytes) -> tuple[Array, Array, MotionRegime]:
    fixes, motions = divmod(np.frombuffer(modes, int), _MOTIONS)
    return fixes, motions, MotionRegime("", *_MOTION_TABLE[motions].T.copy())


def _likeliest(modes: Array, weights: Array) -> tuple[tuple[int, float], ...]:
    """The regime of the fixes and that of the motion, each with its probability."""
    chances = (np.bincount(regimes, weights) for regimes in divmod(modes, _MOTIONS))
    return tuple((int(each.argmax()), float(each.max())) for each in chances)


def likeliest_regimes(state: State) -> tuple[tuple[str, tuple[str, float]], ...]:
    (fix, fix_chance), (motion, chance) = _likeliest(state.bank.modes, state.bank.weights)
    return ("fix", (FIX_REGIMES[fix].name, fix_chance)), ("motion", (MOTION_REGIMES[motion].name, chance))


class Imm:
    """With a `sequence`, it runs that one mode at each step. If it `is_logged`, it can make one."""

    def __init__(self, sequence: ModeSequence | None, is_logged: bool) -> None:
        self.sequence = sequence
        self._log = Log() if is_logged else None
        self.switched = 0  # the stamp at which the fixes' regime last could

    def start(self, state: State, stamp: int, possible: Array) -> State:
        """Merge the bank, and spread it over the fixes' `possible` regimes."""
        first = _FIRST * possible
        return self._mixed(state, stamp, np.tile(first / first.sum(), (len(first), 1)), _START, 0.0)

    def switch(
        self, state: State, stamp: int, dt: float, conditions: Conditions, inputs: Inputs, leader: Any
    ) -> State:
        """The fixes' regime switches only from one fix to the next. One that is not possible ends at once."""
        fixes = identity(len(FIX_REGIMES))
        if leader and leader.stamp > self.switched:
            fixes = _within((stamp - self.switched) / SECOND, *_fix_rates(leader.error.possible().tobytes()))
            self.switched = stamp
        least = _LEAST_RATE * min(dt, _LONGEST_SWITCH)
        state = self._mixed(state, stamp, fixes, _within(dt, *_motion_rates(conditions)), least)
        if not (inputs.speed and conditions.may_reverse):
            return state
        # Vehicles seldom reverse far. Without this, a stop in an outage would leave both directions open.
        speed = abs(inputs.speed.value)
        is_reversing = motion_regimes(state).direction < 0
        penalty = speed * dt / table.USUAL_REVERSE * max(1.0, speed / table.REVERSING_SPEED)
        return state.weighed(is_reversing * -penalty) if is_reversing.any() else state

    def is_unexplained(self, fix: HeldOff, least_misfit: float) -> bool:
        """Whether a fix is beyond the gate in every mode. The misfit is its NIS over the gate."""
        if self.sequence:
            return fix in self.sequence.held_off and least_misfit > _SEQUENCE_GATE
        if least_misfit > 1 and self._log:
            self._log = Log(fix, self._log)
        return bool(least_misfit > 1)

    def in_hindsight(self, state: State) -> ModeSequence:
        """The likeliest regimes of each step: the last weights, passed back through the shares."""
        assert self._log
        mixings = self._log.entries(Mixing)
        weights = state.bank.weights
        modes = []
        jolts = 0.0
        for mixing in reversed(mixings):
            favoured = weights * _FAVOUR.take(mixing.modes)
            (fix, _), (motion, _) = _likeliest(mixing.modes, favoured)
            jolts = _JOLT_MEMORY * jolts + favoured.dot(mixing.modes % _MOTIONS == JOLT) / favoured.sum()
            if jolts > 0.5:
                motion = JOLT
                jolts = 0.0
            modes.append(fix * _MOTIONS + motion)
            weights = weights.dot(mixing.shares)
        held_off = frozenset(self._log.entries(HeldOff))
        return ModeSequence([each.stamp for each in mixings], modes[::-1], held_off)

    def _mixed(self, state: State, stamp: int, fixes: Array, motions: Array, least: float) -> State:
        of_fixes, of_motion, _ = _of_modes(state.bank.modes.tobytes())
        switches = fixes[of_fixes, :, None] * motions[of_motion, None]
        switches = switches.reshape(len(switches), -1)
        if self.sequence:
            stamps, modes, _ = self.sequence
            switches = identity(switches.shape[1])[[modes[min(bisect_left(stamps, stamp), len(modes) - 1)]]]
        bank, shares = state.bank.mixed(switches, least, _LEAST_SHARE)
        if self._log:
            self._log = Log(Mixing(stamp, bank.modes, shares), self._log)
        return State(bank, *state[1:])


@cache
def _fix_rates(is_possible: bytes) -> tuple[Array, Array]:
    possible = np.frombuffer(is_possible, bool)
    odds = _ENTERS * possible * (1 - identity(len(possible)))
    totals = odds.sum(axis=1)
    changes = odds / np.maximum(totals, 1e-9)[:, None] - identity(len(possible))
    rates = np.where(totals > 0, np.where(possible, _LEAVES, 1e12), 0.0)
    return changes, rates[:, None]


def _within(seconds: float, changes: Array, rates: Array) -> Array:
    """The chances of a switch. A regime ends at its rate, and its row of `changes` then moves its weight."""
    return identity(len(rates)) - changes * np.expm1(-seconds * rates)


@cache
def _motion_rates(conditions: Conditions) -> tuple[Array, Array]:
    usual = MANOEUVRE if conditions.is_blind and not conditions.adapts else GRIP
    may_drift = conditions.adapts and not conditions.is_blind
    possible = {
        GRIP: conditions.adapts,
        MANOEUVRE: conditions.is_blind,
        REVERSE: conditions.may_reverse,
        table.ROUGH: may_drift and conditions.may_slip,
        table.SLIP: conditions.adapts and conditions.may_slip and not conditions.grips,
        JOLT: conditions.adapts and not conditions.grips,
        table.SHAKEN: conditions.adapts and conditions.has_imu,
        table.WARMING: may_drift and conditions.has_gyro and not conditions.is_misled,
    }
    possible[usual] = True
    rates = np.zeros((_MOTIONS, _MOTIONS))
    for source, switches in table.SWITCHES.items():
        for target, rate in switches.items():
            is_reversal = REVERSE in (source, target)
            begins_slip = MOTION_REGIMES[target].slips and not MOTION_REGIMES[source].slips
            is_open = possible[target] and (conditions.is_stopping or not is_reversal)
            if is_open and not (conditions.is_steady and begins_slip):
                rates[source, target] = rate
        if conditions.is_coarse:
            rates[source, table.WARMING] *= table.COARSE_WARMING
        if not possible[source] or (source == REVERSE and conditions.is_stopping and not possible[GRIP]):
            rates[source] = 1e12 * identity(_MOTIONS)[usual]
    totals = rates.sum(axis=1)
    return rates / np.maximum(totals, 1e-9)[:, None] - identity(_MOTIONS), totals[:, None]
