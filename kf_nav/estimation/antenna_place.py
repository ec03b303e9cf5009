"""Whether the turns clearly contradict the antenna's stated place. Until they do, that place holds."""

import math
from collections.abc import Iterable, Iterator

from kf_nav.core.memory import StoredError
from kf_nav.estimation.antenna import FORWARD, LEFT, Misplacement
from kf_nav.estimation.imm import motion_regimes
from kf_nav.estimation.motion.motion import Motion
from kf_nav.estimation.sources.position import PositionSource
from kf_nav.estimation.state import Change, Drop, Redraw, State

KNOWN = 0.1  # m of sigma; a part that is less sure stays as stated

_MOVED = 0.02  # m; a stated place that changes by more is another
_PRECISE = 0.1  # m, the error of fixes that can show the place
_TURNING = 0.1  # rad/s
_FURTHEST = 1.5  # m; so far to the side, it is the odometry that errs in turns
_HALF_TURN = 2.5  # rad
_CONFIRMED = 0.06  # m; a learnt place that is this near, and no less sure, bears the stated one out
_MEASURED = 0.01  # m, the sigma of a stated place that is right
_DOUBTED = 2.0  # sigmas, from which the learnt place begins to count
_REFUTED = 4.0  # sigmas, from which it alone does

# The sigma by which the point that a vehicle turns about may be off its base:
_TOLERANCE = 0.04  # m, at best
_SKIDDING = 0.4  # m, where every turn is a skid
_CORNERING = 0.02  # of the turn's radius
_FIRST_SKID = 0.3  # rad that count as skidded, so that the start of one turn proves nothing
_MEMORY = 30.0  # rad of turning


class AntennaPlace:
    def __init__(self, stated: tuple[float, float] | None) -> None:
        self.stated = stated  # forward and left; None while δ is not learnt
        self.misplacement = Misplacement()
        self._is_refuted = False
        self._is_settled = False  # whether the first half turn has been weighed
        self._turned = _FIRST_SKID  # rad, under precise fixes
        self._wandered = 0.0  # m·rad, the sum over those of how far the pivot may have been off

    def start(self, state: State) -> State:
        """With what was stored."""
        state = state.changed([FORWARD, LEFT] if self.stated else [])
        self._weigh(state)
        return state

    def review(
        self, state: State, receivers: list[PositionSource], motion: Motion, is_disputed: bool
    ) -> State:
        """After an update by the first of the receivers."""
        receiver = receivers[0]
        if receiver.count < 2 or not (motion.inputs.speed and motion.inputs.turn):
            return state  # Its transform, or a second receiver, may come a little late.
        forward, left, _ = receiver.batch.fix.lever
        stated = complex(forward, left)
        state = state.changed(self._changes(stated if len(receivers) == 1 else None))
        is_turning = abs(motion.kinematics.yaw_rate) > _TURNING
        if is_turning and motion.is_steerable and receiver.seen_sigma < _PRECISE:
            self._note_turn(state, motion)
        self._weigh(state)
        if not (is_turning or self._is_settled) and self._turned > _HALF_TURN:
            self._is_settled = True
            state = _confirmed(state)
        if self._is_refuted and not (is_turning or is_disputed):
            learnt = stated + self.misplacement.offset
            receiver.context.say("antenna_offset", receiver.name, stated=stated, learnt=learnt)
        return state

    def on_vehicle(self, errors: Iterable[StoredError]) -> Iterator[StoredError]:
        """The calibration, with the antenna's place for δ."""
        return self._shifted(errors, 1, self._wander)

    def from_stated(self, errors: Iterable[StoredError]) -> Iterator[StoredError]:
        """The reverse."""
        return self._shifted(errors, -1, 0.0)

    def _changes(self, stated: complex | None) -> list[Change]:
        """A place that the user has just stated wins over what was learnt."""
        if stated is None:
            self.stated = None
            return [Drop(FORWARD.key), Drop(LEFT.key)]
        if self.stated and abs(stated - complex(*self.stated)) < _MOVED:
            return []
        self.stated = stated.real, stated.imag
        self._is_settled = False
        self._turned = _FIRST_SKID
        self._wandered = _FIRST_SKID * _SKIDDING
        return [FORWARD, LEFT, Redraw(FORWARD.key, FORWARD.sigma), Redraw(LEFT.key, LEFT.sigma)]

    def _note_turn(self, state: State, motion: Motion) -> None:
        dt, velocity, yaw_rate = motion.kinematics.history.steps[0]
        angle = abs(yaw_rate) * dt
        skids = state.bank.weights.dot(motion_regimes(state).skids)
        kept = math.exp(-angle / _MEMORY)
        self._turned = kept * self._turned + angle
        self._wandered = kept * self._wandered + _SKIDDING * skids * angle + _CORNERING * abs(velocity) * dt

    @property
    def _wander(self) -> float:
        """A place that was refuted stays so, even if the ground turns slippery."""
        return 0.0 if self._is_refuted else self._wandered / self._turned

    def _weigh(self, state: State) -> None:
        learnt = 0j
        variance = 0.0
        squared_sigmas = 0.0
        for block, axis in ((FORWARD, 1), (LEFT, 1j)):
            mean, sigma = state.estimate_of(block)
            if sigma < KNOWN and abs((mean * axis).imag) + 3 * sigma < _FURTHEST:
                learnt += mean * axis
                variance = max(variance, sigma**2)
                squared_sigmas += mean**2 / (sigma**2 + _TOLERANCE**2 + self._wander**2)
        share = min(max((math.sqrt(squared_sigmas) - _DOUBTED) / (_REFUTED - _DOUBTED), 0.0), 1.0)
        self._is_refuted = share == 1
        doubt = 2 * min(share, 1 - share) * abs(learnt)
        self.misplacement = Misplacement(share * learnt, share * variance, doubt)

    def _shifted(self, errors: Iterable[StoredError], sign: int, sigma: float) -> Iterator[StoredError]:
        keys = FORWARD.key, LEFT.key
        for error in errors:
            key = error.source, error.name
            if key not in keys:
                yield error
            elif self.stated:
                value = error.value + sign * self.stated[keys.index(key)]
                yield error._replace(value=value, sigma=math.hypot(error.sigma, sigma))


def _confirmed(state: State) -> State:
    """A stated place that the turns bear out is better than what they show of it."""
    for block in (FORWARD, LEFT) if FORWARD.key in state.blocks else ():
        mean, sigma = state.estimate_of(block)
        if max(abs(mean), sigma) < _CONFIRMED:
            state = state.pinned(block.key, _MEASURED)
    return state
