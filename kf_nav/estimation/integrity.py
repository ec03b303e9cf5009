"""Fault detection and exclusion: which position source leads, which is set aside, and for how long.

A source is set aside if it leaps, if no mode explains it, or if the others and the odometry outvote it.
It is still compared, and returns when it agrees. If no other source speaks against it, it is followed in the
end, so the filter is never locked out.
"""

import math
from dataclasses import dataclass
from enum import Enum

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.estimation.coasting import Coast, Coasting
from kf_nav.estimation.position_update import Misfit
from kf_nav.estimation.sources.position import PositionSource

_BETTER = 0.7  # of another's sigma, to count as better; a near tie must not switch to and fro
_AGREES, _DISAGREES, _FAULTY = 3.0, 3.5, 5.0  # sigmas; chance gives the last about once a month
_OUTLIER = 4.5**2  # the NIS that confirms a leap, or holds off a source that does not lead
_SOUND = 1.3  # stated sigmas. Of a source that has lately been worse, a leap is as often the way back.
_SAME = 0.3  # of a step's length: two that differ by less are the same step
_PRECISE = 0.3  # m; a finer source that keeps drawing away shows that the estimate is running away
_RETURN, _NAMING = 1.0, 2.0  # s of agreement to be let back in, and of none to be named: not by one fix
_EARNING, _MOST_EARNED = 0.5, 8.0  # s of patience for each s of fixes that agree, and in all
_EARNING_GAP, _LOSING_GAP = 1.0, 2.0  # s between fixes that count in full, and beyond which patience is lost
_LEAST_PATIENCE, _LEAST_BATCHES = 2.0, 3  # s and batches: more than a spike
_STEP_PATIENCE = 15.0  # s at most, which outlasts most false RTK fixes
_FRAME_PATIENCE = 5.0, 60.0  # s between a localiser and the fixes: if it has stepped and is steady; at most
_OVERDUE = 1.2  # periods
_CONFIRMING = 3.0  # m of driving under fixes, which show a stored heading to be right
_STEP_MEMORY = 60.0, 600.0  # s for which a followed step is in doubt, and for which a step back is known


class Action(Enum):
    USE = "use the fix"
    HOLD = "leave it out"
    MOVE = "move the position to it, and keep the heading"
    REVERT = "go to where the odometry alone would have come"
    RESTART = "start again from it"
    REPLACE_FRAME = "place the source's own frame anew"


@dataclass
class Suspicion:
    """Of a source that is set aside. Times are in seconds."""

    since: float
    residual: complex  # which has stayed about the same since `steady`
    steady: float
    is_step: bool = False
    is_outvoted: bool = False
    is_named: bool = False
    batches: int = 0
    agreeing: float = math.inf  # since when


class Integrity:
    def __init__(self, context: Context) -> None:
        self._context, self.coasting = context, Coasting()
        self.sources: dict[str, PositionSource] = {}
        self.leader: PositionSource | None = None
        self.coast: Coast | None = None  # of the last vote
        self._misfits: dict[str, Misfit] = {}
        self._agreed: frozenset[str] = frozenset()  # the sources that have ever agreed with another
        self._first_agreed: complex | None
        self.start_afresh(0)

    def start_afresh(self, stamp: int) -> None:
        """Patience is earned by fixes that agree. So a poor start is undone in seconds."""
        self.last_fix, self._earned = stamp, 0.0
        self._aside: dict[str, Suspicion] = {}
        self._followed = 0j, 0.0  # the last step that was, and when
        self.held_off = 0j  # m to a source that is set aside, weighted by the chance that it is right
        self._is_pose_doubted, self._first_agreed = False, None

    def doubt_pose(self) -> None:
        """The pose is a stored one. Until fixes have confirmed its heading too, a contradicting fix wins."""
        self._is_pose_doubted = True

    def hear(self, source: PositionSource) -> None:
        """The best source that is heard and trusted leads. The best of all keeps the state's time."""
        self.sources[source.name], leader, sources = source, self.leader, self.sources.values()
        if source.name in self._aside:
            return
        if not (leader and self.is_trusted(leader, source.stamp)) or _is_better(source, leader):
            self.leader = source
        takes_time = all(_is_better(source, each) for each in sources if each.keeps_time)
        for each in sources:
            each.leads = each is self.leader
            each.keeps_time = each is source if takes_time else each.keeps_time

    def judge(self, source: PositionSource, misfit: Misfit, position: complex) -> Action:
        """What to make of a source's latest batch, which the estimate at `position` misses by so much."""
        name, now = source.name, source.stamp / SECOND
        self._misfits[name], disagreement = misfit, self._disagreement(source, misfit)
        if self._is_pose_doubted and (action := self._confirm(source, misfit, position)):
            return action
        if disagreement > _DISAGREES and (action := self._vote(source, position)):
            return action
        # Only a source that is good enough to tell the two places apart is a witness.
        witnesses = [each for each in self._others(source) if abs(misfit.offset) > _DISAGREES * each.sigma]
        # In the first second, it is as likely that the dead reckoning is wrong.
        is_leap = _is_leap(source, misfit, bool(witnesses)) and (bool(witnesses) or self._earned > _EARNING)
        suspicion = self._aside.pop(name, None)
        is_outlier = is_leap or misfit.is_unexplained
        if source.leads:
            self._earn(source.stamp, not (suspicion or is_outlier))
        else:
            is_outlier |= misfit.nis > _OUTLIER or disagreement > _DISAGREES
        if suspicion is None and not is_outlier:
            if self.leader and 0 < disagreement < _AGREES:
                self._agreed |= {name, self.leader.name}
            return Action.USE
        suspicion = suspicion or Suspicion(now, misfit.residual, now, is_leap)
        if abs(misfit.residual - suspicion.residual) > _SAME * abs(misfit.residual) + _AGREES * source.sigma:
            # What goes on drawing away is no step, but a skid or a slide.
            suspicion.residual, suspicion.steady = misfit.residual, now
            suspicion.is_step = is_leap and suspicion.batches > 1
        if suspicion.batches and self._agrees(source, suspicion, disagreement, bool(witnesses)):
            suspicion.agreeing = min(suspicion.agreeing, now)
            if not suspicion.is_outvoted or now - suspicion.agreeing >= _RETURN:
                self.held_off = 0j
                return Action.USE
            self._aside[name] = suspicion
            return Action.HOLD
        if self._is_confirmed(source, misfit, is_leap):
            return self._follow(source, 0j)
        suspicion.is_outvoted = bool(witnesses and suspicion.batches) and name in self._agreed
        suspicion.batches, suspicion.agreeing, self._aside[name] = suspicion.batches + 1, math.inf, suspicion
        self._name(source, suspicion, witnesses)
        return self._wait(source, suspicion, witnesses)

    def settle(self, source: PositionSource, offset: complex, moved: complex) -> None:
        """After an update by a source, which has left it this offset and moved the position by so much."""
        for each in self._others(source):
            each.is_placed_by(source)
        for name, misfit in self._misfits.items():
            self._misfits[name] = misfit._replace(
                offset=offset if name == source.name else misfit.offset - moved
            )

    def is_outage(self, stamp: int) -> bool:
        """Whether each source has missed its turn."""
        return all(stamp - each.stamp > _OVERDUE * each.period * SECOND for each in self.sources.values())

    def is_trusted(self, source: PositionSource, stamp: int) -> bool:
        return source.is_heard(stamp) and source.name not in self._aside

    def is_named(self, source: PositionSource) -> bool:
        """Whether it is set aside as faulty, and not only held off for a moment."""
        return source.name in self._aside and self._aside[source.name].is_named

    def gives_height(self, source: PositionSource) -> bool:
        """The leader does, or else the best source that has an altitude."""
        others = [each for each in self._others(source) if not math.isnan(each.batch.fix.up)]
        is_best = not any(each.leads or _is_better(each, source) for each in others)
        return source.leads or (is_best and not math.isnan(source.batch.fix.up))

    def sighting(self, stamp: int) -> tuple[complex, float]:
        """From the position to the leader's last fix, and its sigma, which is infinite in an outage."""
        if not (self.leader and self.leader.name in self._misfits):
            return 0j, math.inf
        sigma = self.leader.sigma if self.leader.is_heard(stamp) else math.inf
        return self._misfits[self.leader.name].offset, sigma

    def doubt(self, stamp: int) -> float:
        """How far away, in metres, another position is that may as well be the true one."""
        step, followed = self._followed
        doubt = abs(step) * (stamp / SECOND - followed < _STEP_MEMORY[0])
        for name, suspicion in self._aside.items():
            source = self.sources[name]  # A far poorer one puts no good one in doubt.
            has_say = (
                self.leader and _BETTER**2 * source.sigma <= self.leader.sigma and source.is_heard(stamp)
            )
            if has_say and not suspicion.is_outvoted:
                doubt = max(doubt, abs(self._misfits[name].offset))
        return doubt

    def _confirm(self, source: PositionSource, misfit: Misfit, position: complex) -> Action | None:
        is_far = abs(misfit.offset) ** 2 > _FAULTY**2 * (misfit.variance + source.sigma**2)
        if is_far and self._is_best(source):
            return Action.REPLACE_FRAME if source.has_own_frame and source.is_at_origin else Action.RESTART
        self._first_agreed = position if self._first_agreed is None else self._first_agreed
        self._is_pose_doubted = abs(position - self._first_agreed) < _CONFIRMING + _FAULTY * source.sigma
        return None

    def _vote(self, source: PositionSource, position: complex) -> Action | None:
        """Between a source and the leader. Each third source has a vote, and so has the odometry."""
        assert self.leader
        leader, ours = self.leader, self._misfits[source.name].offset
        theirs = self._misfits[self.leader.name].offset
        thirds = [self._misfits[each.name].offset for each in self._others(source) if each is not leader]
        votes = sum((2 * abs(x - ours) < abs(x - theirs)) - (abs(x - theirs) < abs(x - ours)) for x in thirds)
        self.coast, surest = None, _DISAGREES**2
        for coast in self.coasting.coasts(self._context.settings.position_drift):
            near, far = (abs(position + each - coast.position) ** 2 for each in (ours, theirs))
            is_near = near < min(far / 2**2, _AGREES**2 * (coast.variance + source.sigma**2))
            if is_near and (sureness := far / (coast.variance + leader.sigma**2)) > surest:
                self.coast, surest = coast, sureness
        if votes + bool(self.coast) <= 0:
            return None
        now = source.stamp / SECOND
        self._aside.pop(source.name, None)
        self._aside[leader.name] = Suspicion(now, theirs - ours, now, is_outvoted=True, batches=1)
        self._agreed |= {leader.name}
        self.coasting, self._followed = Coasting(), (0j, now)
        self.hear(source)
        return Action.REVERT if self.coast else Action.MOVE

    def _wait(self, source: PositionSource, suspicion: Suspicion, witnesses: list[PositionSource]) -> Action:
        """Hold a source off for as long as the evidence against it allows."""
        now, residual = source.stamp / SECOND, self._misfits[source.name].residual
        others = self._others(source)
        waited, steady = now - suspicion.since, now - suspicion.steady
        if source.has_own_frame and not all(each.has_own_frame for each in others):
            has_settled = steady > (_FRAME_PATIENCE[0] if suspicion.is_step else _STEP_PATIENCE)
            if has_settled or waited > _FRAME_PATIENCE[1]:
                del self._aside[source.name]
                return Action.REPLACE_FRAME
            return Action.HOLD
        if witnesses:  # A localiser only knows that the fixes have moved, not which place is right.
            is_final = all(each.has_own_frame for each in witnesses) and steady > _FRAME_PATIENCE[1]
            return self._follow(source, residual) if is_final else Action.HOLD
        if not self._is_best(source):
            return Action.HOLD
        is_steady, patience = steady > waited / 2, self._earned
        if suspicion.is_step:
            patience *= _STEP_PATIENCE / _MOST_EARNED
        elif not (is_steady or others or source.sigma > _PRECISE):
            patience = 0.0
        spent = waited / max(patience, _LEAST_PATIENCE)
        self.held_off = residual * min(spent, 1.0) * math.sqrt(0.5)
        if spent < 1 or suspicion.batches < _LEAST_BATCHES:
            return Action.HOLD if self._earned or suspicion.is_step else Action.USE
        is_step = suspicion.is_step or (is_steady and self._earned == _MOST_EARNED)
        return self._follow(source, residual) if is_step else Action.RESTART

    def _follow(self, source: PositionSource, doubted_step: complex) -> Action:
        if doubted_step:
            self._context.say("recovered", source.name)
        self._aside, self.held_off, self._followed = {}, 0j, (doubted_step, source.stamp / SECOND)
        self.coasting = Coasting()
        self.hear(source)
        return Action.MOVE

    def _name(self, source: PositionSource, suspicion: Suspicion, witnesses: list[PositionSource]) -> None:
        distance, sigmas = abs(self._misfits[source.name].offset), [each.sigma for each in witnesses]
        sigma = math.hypot(source.sigma, self._misfits[source.name].slack, min(sigmas, default=0.0))
        has_lasted = source.stamp / SECOND - suspicion.since >= _NAMING
        if distance > _FAULTY * sigma and has_lasted and (witnesses or suspicion.is_step):
            suspicion.is_named = True
            self._context.say("source_faulty", source.name, how=f"by {distance:.2g} m")

    def _agrees(
        self, source: PositionSource, suspicion: Suspicion, disagreement: float, is_opposed: bool
    ) -> bool:
        misfit = self._misfits[source.name]
        if self._is_best(source) and not (suspicion.is_step or suspicion.is_outvoted or is_opposed):
            return not misfit.is_unexplained
        return max(abs(misfit.offset) / math.sqrt(misfit.variance + source.sigma**2), disagreement) < _AGREES

    def _is_confirmed(self, source: PositionSource, misfit: Misfit, is_leap: bool) -> bool:
        """Whether a source steps back the way that was followed, or stands with others that are set aside."""
        (step, followed), near = self._followed, _SAME * abs(misfit.offset)
        is_recent = source.stamp / SECOND - followed < _STEP_MEMORY[1]
        if is_leap and is_recent and abs(misfit.residual + step) < near:
            return True
        heard = (self._misfits[name] for name in self._aside if self.sources[name].is_heard(source.stamp))
        return sum(abs(each.offset - misfit.offset) < near for each in heard) > len(self._others(source))

    def _is_best(self, source: PositionSource) -> bool:
        return source.leads or all(_is_better(source, each) for each in self._others(source))

    def _disagreement(self, source: PositionSource, misfit: Misfit) -> float:
        """With the leader, in sigmas; zero if that is not heard and trusted."""
        if not (self.leader and self.leader in self._others(source)):
            return 0.0
        variance = misfit.variance + misfit.slack**2 + source.sigma**2 + self.leader.sigma**2
        return abs(misfit.offset - self._misfits[self.leader.name].offset) / math.sqrt(variance)

    def _others(self, source: PositionSource) -> list[PositionSource]:
        """Those that are heard and trusted."""
        others = (self.sources[name] for name in self._misfits if name != source.name)
        return [each for each in others if self.is_trusted(each, source.stamp)]

    def _earn(self, stamp: int, agrees: bool) -> None:
        gap, self.last_fix = (stamp - self.last_fix) / SECOND, stamp
        self._earned = max(self._earned - max(gap - _LOSING_GAP, 0.0) * _EARNING, 0.0)
        if agrees:
            self._earned = min(self._earned + min(gap, _EARNING_GAP) * _EARNING, _MOST_EARNED)


def _is_better(source: PositionSource, other: PositionSource) -> bool:
    return source.sigma_in_map < _BETTER * other.sigma_in_map


def _is_leap(source: PositionSource, misfit: Misfit, is_opposed: bool) -> bool:
    """Whether the source has leapt away from the estimate, and no sensor has felt it."""
    leap = abs(source.batch.leap)
    was_sound = source.seen_sigma < _SOUND * source.sigma and misfit.is_witnessed
    return 0 < leap * (1 - _SAME) < abs(misfit.offset) and misfit.nis > _OUTLIER and (is_opposed or was_sound)
