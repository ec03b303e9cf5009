"""The judge: it turns the evidence on each input into trust, and says what the filter must undo."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from kf_nav.core.context import Context
from kf_nav.estimation.integrity.charges import Charge, charges, counted
from kf_nav.estimation.integrity.doubt import Doubt
from kf_nav.estimation.integrity.evidence import PATIENCE, Evidence, Isolation, Misfit, isolated
from kf_nav.estimation.integrity.innovations import LEAST_PATIENCE, Hearing
from kf_nav.estimation.integrity.ledger import Ledger
from kf_nav.estimation.integrity.parity import LONG, SHORT, same_place
from kf_nav.estimation.integrity.recorder import ESTIMATE, RATES, TURNS, Recorder
from kf_nav.estimation.integrity.recovery import Answer, Checkpoint, Reset, Scope, coasted
from kf_nav.estimation.integrity.traces import MEMORY, Trace
from kf_nav.estimation.integrity.trust import Effect, Verdict
from kf_nav.estimation.readings import (
    ACCELEROMETER,
    HEADING,
    PLACE,
    SPEED,
    WHEEL_YAW_RATE,
    quantity_of,
    source_of,
)
from kf_nav.estimation.state import Key

_ROUND = 0.9  # s between rounds of tests, at least
_MOST_CREDIT = 1.0  # s of agreement that one measurement can earn
_TRUCE = 5.0  # s without a failed test, which end a dispute
_LOST_YAW = 0.6  # rad between the estimate and the direction of travel, at which the filter starts again


class Dispute(NamedTuple):
    """Tests fail, and nobody has been outvoted yet."""

    start: Checkpoint  # the last before it
    failed: float  # when a test last did
    places: tuple[Key, ...] = ()  # the position sources among the suspects


class Judge:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.recorder = Recorder()
        self.ledger = Ledger(context)
        self.is_slipping = False  # whether another odometry contradicts the wheels
        self.is_yaw_disputed = False  # whether two yaw rates or headings do
        self.has_unproven_heading = False  # whether one is in use that has yet to be seen to be right
        self._charges: dict[Key, Charge] = {}  # of the last round
        self._last_agreed = -math.inf
        self.start_afresh()

    def start_afresh(self) -> None:
        """The pose has been replaced, so nothing has agreed with it yet. The trust in each input stays."""
        self.doubt = Doubt()
        self._agreed = 0.0  # s for which measurements have lately agreed with the estimate
        self._places: dict[Key, Misfit] = {}  # each position source's last
        self._checkpoints: tuple[Checkpoint, ...] = ()
        self._dispute: Dispute | None = None
        self.recorder.forget_estimate()

    @property
    def is_disputed(self) -> bool:
        return self._dispute is not None

    def is_due(self, now: float) -> bool:
        """Rounds are quicker in a new dispute, as the error grows until one names the culprit."""
        is_urgent = self._dispute and now - self._dispute.start.t < LONG / 2
        return not self._checkpoints or now - self._checkpoints[-1].t >= (_ROUND / 3 if is_urgent else _ROUND)

    def follow_estimate(self, shift: complex) -> None:
        """An update or a reset has moved the position."""
        self._places = {key: each._replace(offset=each.offset - shift) for key, each in self._places.items()}

    def review(self, key: Key, misfit: Misfit, now: float) -> Reset | None:
        """Judge a position, a heading or any other measurement that is about to update the filter."""
        hearing = self._hear(key, misfit, now)
        verdict, evidence = self._verdict(key, hearing)
        patience = hearing.patience() if verdict is Verdict.OUTLIER else math.inf
        effect = self.ledger.advance(key, verdict, evidence, now, patience)
        self._note(key, hearing, verdict, now)
        if effect is Effect.UNDO:
            return self._undo([key], evidence.window, now)
        return self._follow(key, hearing, verdict, now) if effect is Effect.FOLLOW else None

    def cross_check(
        self,
        present: Checkpoint,
        leader: Key | None,
        defects: Sequence[Evidence],
        east: float,
        is_carried: bool,
    ) -> Reset | None:
        """A round of tests between the raw inputs. The `defects` are what they have found in themselves."""
        now = present.t
        self._keep(present._replace(antennas=dict(self.recorder.antennas)), is_carried)
        evidence = self._parity_tests(now) + self._place_tests(now)
        failed = counted(evidence, self.ledger.trust)
        isolation = isolated(failed, self._outvoted_sensors())
        self._charge(evidence, isolation, [*defects, *self._leg_tests(evidence, leader, east, now)], now)
        self._note_slip(failed, isolation, now)
        if failed:
            self._weigh(failed, isolation, present)
        else:
            self._settle(now)
        return self._review_rates(now) or self._review_estimate(now)

    def _hear(self, key: Key, misfit: Misfit, now: float) -> Hearing:
        others = []
        if quantity_of(key) == PLACE:
            others = [each for other, each in self._used_places(now).items() if other != key]
            self._places[key] = misfit
        return Hearing(misfit, self.ledger.trust(key), others, self._agreed, self.doubt.rival)

    def _verdict(self, key: Key, hearing: Hearing) -> Charge:
        """The last round's stands."""
        if charge := self._charges.get(key):
            return charge
        return hearing.verdict(), Evidence((key,), 0.0, abs(hearing.misfit.offset))

    def _note(self, key: Key, hearing: Hearing, verdict: Verdict, now: float) -> None:
        """What a measurement leaves behind: credit for the estimate, its offset, and any doubt."""
        ledger = self.ledger
        misfit = hearing.misfit
        is_used = ledger.uses(key)
        has_vote = ledger.has_vote(key)
        if is_used and (quantity_of(key) == PLACE or not self._places):
            self._agreed = min(self._agreed + min(now - self._last_agreed, _MOST_CREDIT), PATIENCE)
            self._last_agreed = now
        if not is_used and (hearing.was_used or (hearing.is_drifting and not has_vote)):
            ledger.note_offset(key, misfit.offset, now)
        if is_used and not hearing.trust.has_vote:
            self._clear(key)
        if (
            is_used
            or misfit.is_refuted
            or (not has_vote and (quantity_of(key) == HEADING or hearing.opponents))
        ):
            self.doubt.held.pop(key, None)
        else:
            self.doubt.held[key] = misfit
        if is_used and verdict is Verdict.AGREES and (step := hearing.step_taken()):
            self.doubt.step(step, now)

    def _follow(self, key: Key, hearing: Hearing, verdict: Verdict, now: float) -> Reset:
        scope = hearing.scope()
        shift = hearing.misfit.offset
        self._clear(key)
        if scope is Scope.FRAME:
            del self._places[key]
            return Reset(scope)
        self._dispute = None
        self._checkpoints = ()
        if scope is Scope.HEADING:
            return Reset(scope)
        if verdict is not Verdict.RETURN and hearing.agreed > LEAST_PATIENCE:
            self._context.say("recovered", source_of(key))
        self.doubt.step(shift, now)
        return Reset(scope, shift)

    def _keep(self, present: Checkpoint, is_carried: bool) -> None:
        now = present.t
        dt = now - self._checkpoints[-1].t if self._checkpoints else 0.0
        self._checkpoints = (*(each for each in self._checkpoints if now - each.t < LONG + _TRUCE), present)
        fix_sigma = min((each.sigma for each in self._used_places(now).values()), default=math.inf)
        self.doubt.age(fix_sigma, is_carried, now, dt)

    def _outvoted_sensors(self) -> list[str]:
        charged = (key for key, (verdict, _) in self._charges.items() if verdict is Verdict.OUTVOTED)
        return [source_of(key) for key in charged if not self.ledger.has_vote(key)]

    def _parity_tests(self, now: float) -> list[Evidence]:
        """A wrong yaw rate teaches the filter a wrong lever arm and latency, so the earlier ones are used."""
        antennas = dict(self.recorder.antennas)
        if self._dispute and self.is_yaw_disputed:
            antennas.update(self._dispute.start.antennas)
        return self.recorder.parity_tests(now, self.ledger.has_vote, antennas)

    def _place_tests(self, now: float) -> list[Evidence]:
        voters = [key for key, each in self._places.items() if now < each.until and self.ledger.has_vote(key)]
        return [
            same_place((one, other), self._places[one], self._places[other])
            for one, other in combinations(voters, 2)
        ]

    def _leg_tests(
        self, parity: list[Evidence], leader: Key | None, east: float, now: float
    ) -> list[Evidence]:
        """Those that fail. A unit or a sign does not change, so one that is proven is not doubted again."""
        ledger = self.ledger
        failed = []
        agreed = {
            key for each in parity if len(each.inputs) == 2 and not each.has_failed for key in each.inputs
        }
        for key in agreed:
            if (
                quantity_of(key) == WHEEL_YAW_RATE
                and not ledger.trust(key).is_proven
                and self.recorder.has_moved(key)
            ):
                ledger.prove(key)
        if leader and ledger.has_vote(leader):
            for evidence in self.recorder.leg_tests(leader, ledger.trust, east, now):
                (key,) = evidence.inputs
                if not evidence.has_failed:
                    ledger.prove(key)
                elif quantity_of(key) == HEADING or not evidence.ratio or not ledger.trust(key).is_proven:
                    failed.append(evidence)
        return failed

    def _charge(
        self, evidence: list[Evidence], isolation: Isolation, defects: list[Evidence], now: float
    ) -> None:
        ledger = self.ledger
        self._charges = charges(evidence, isolation, ledger.trust)
        # The regimes follow the slip of wheels that have no stand-in, and do that better than with no speed.
        speeds = [key for key in self.recorder.heard(now, SPEED) if ledger.uses(key)]
        if len(speeds) == 1 and self.recorder.has_wheels(speeds[0]):
            self._charges.pop(speeds[0], None)
        for key in filter(ledger.is_misconfigured, ledger.unused):
            self._charges[key] = Verdict.UNTESTED, Evidence((key,))
        for each in defects:
            self._charges[each.inputs[0]] = Verdict.DEFECT, each

    def _note_slip(self, failed: list[Evidence], isolation: Isolation, now: float) -> None:
        """Wheels that are outvoted slip. So, most likely, do wheels in a dispute that no fix can settle."""
        wheels = set(filter(self.recorder.has_wheels, self.recorder.heard(now, SPEED)))
        self.is_slipping = any(
            self.ledger.code(key) == "wheel_slip" for key in wheels.intersection(self._charges)
        )
        self.is_yaw_disputed = any(all(quantity_of(key) in TURNS for key in each.inputs) for each in failed)
        self.has_unproven_heading = any(
            self.ledger.uses(key) and not self.ledger.trust(key).is_proven
            for key in filter(self.recorder.is_in_map, self.recorder.heard(now, HEADING))
        )
        has_lasted = self._dispute and now - self._dispute.start.t > _TRUCE
        if has_lasted and not (isolation.is_certain or self._used_places(now)):
            for each in failed:
                if each.window == SHORT and all(quantity_of(key) == SPEED for key in each.inputs):
                    for source, _ in wheels.intersection(each.inputs):
                        self.is_slipping = True
                        self._context.say("wheel_slip", source, how=f"by {each.size / each.window:.1f} m/s")

    def _weigh(self, failed: list[Evidence], isolation: Isolation, present: Checkpoint) -> None:
        """In a dispute, each suspect has an answer: where the vehicle would be without it."""
        now = present.t
        if self._dispute is None or now - self._dispute.start.t > MEMORY / 2:
            self._dispute = Dispute(self._checkpoint(now - min(each.window for each in failed)), now)
            self.doubt.peak = None
        places = tuple(isolation.suspects.intersection(self._used_places(now)))
        self._dispute = Dispute(self._dispute.start, now, places)
        answers = [self._answer(self._dispute.start, [key], now) for key in isolation.suspects]
        self.doubt.weigh(answers, present, bool(places))

    def _settle(self, now: float) -> None:
        """End a dispute that is over. A doubt of the yaw lasts until there are fixes to settle it."""
        if self._dispute and now - self._dispute.failed > _TRUCE:
            self.recorder.settled.update(dict.fromkeys(self._dispute.places, now))
            self._dispute = None
        if not self._dispute and self._used_places(now):
            self.doubt.angle = 0.0

    def _review_rates(self, now: float) -> Reset | None:
        ledger = self.ledger
        recorder = self.recorder
        undone: dict[Key, float] = {}  # the window of the test that each has failed
        for key in sorted(key for key in ledger.unused.union(self._charges) if quantity_of(key) in RATES):
            verdict, evidence = self._charges.get(key, (Verdict.AGREES, Evidence((key,))))
            if verdict is Verdict.AGREES and quantity_of(key) != ACCELEROMETER:
                is_heard = key in recorder.heard(now, quantity_of(key))
                if not is_heard or (ledger.trust(key).window >= LONG and not recorder.has_moved(key)):
                    verdict = Verdict.UNTESTED
            effect = ledger.advance(key, verdict, evidence, now, math.inf, recorder.has_wheels(key))
            has_taught = quantity_of(key) != ACCELEROMETER or recorder.has_driven(key, now - SHORT)
            if effect is Effect.UNDO and has_taught and recorder.is_filled(key):
                undone[key] = evidence.window
            if ledger.uses(key):
                self._clear(key)
        return self._undo(list(undone), min(undone.values()), now) if undone else None

    def _review_estimate(self, now: float) -> Reset | None:
        """The filter may have settled on a wrong heading, unless a sound heading input vouches for it."""
        _, evidence = self._charges.pop(ESTIMATE, (None, None))
        is_vouched = any(map(self.ledger.uses, self.recorder.heard(now, HEADING)))
        is_lost = evidence is not None and abs(evidence.size) > _LOST_YAW
        return Reset(Scope.EVERYTHING) if is_lost and not is_vouched else None

    def _undo(self, keys: list[Key], window: float, now: float) -> Reset | None:
        """Go back to before the fault, and come on from there without these inputs."""
        if any(map(self.ledger.is_misconfigured, keys)):
            return Reset(Scope.EVERYTHING)
        if not self._checkpoints:
            return None
        start = self._checkpoint(now - max(window, SHORT) - _ROUND)
        if self._dispute and self._dispute.start.t < start.t:
            start = self._dispute.start
        error, _ = self.doubt.at(now)
        if self._used_places(now):
            self.doubt = Doubt()
        self._dispute = None
        self._checkpoints = tuple(each for each in self._checkpoints if each.t <= start.t)
        if not any(self.recorder.has_driven(key, start.t) for key in keys):
            return Reset(Scope.CALIBRATION, checkpoint=start)
        return Reset(Scope.POSE, error=error, answer=self._answer(start, keys, now), checkpoint=start)

    def _answer(self, start: Checkpoint, without: list[Key], now: float) -> Answer:
        def best(*quantities: str) -> Trace | None:
            keys = (key for key in self.recorder.heard(now, *quantities) if key not in without)
            traces = (self.recorder.traces[key] for key in keys if self.ledger.uses(key))
            return next((trace for trace in traces if trace.start <= start.t), None)

        return coasted(start, best(SPEED), best(*TURNS), now)

    def _checkpoint(self, time: float) -> Checkpoint:
        """The last before that time, or else the oldest."""
        return next((each for each in reversed(self._checkpoints) if each.t <= time), self._checkpoints[0])

    def _used_places(self, now: float) -> dict[Key, Misfit]:
        return {key: each for key, each in self._places.items() if now < each.until and self.ledger.uses(key)}

    def _clear(self, key: Key) -> None:
        """Its trace has a step, or a fault that is over, on which the long tests would go on failing."""
        self.recorder.forget(key)
        self._charges.pop(key, None)
