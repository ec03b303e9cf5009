"""The table of trust, the verdict on one measurement, and the doubt, with no filter."""

import math

import numpy as np
import pytest

from kf_nav.core.context import Context
from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import Settings
from kf_nav.estimation.integrity.charges import charges, counted
from kf_nav.estimation.integrity.doubt import Doubt
from kf_nav.estimation.integrity.evidence import PATIENCE, Evidence, Isolation, Misfit
from kf_nav.estimation.integrity.innovations import Hearing
from kf_nav.estimation.integrity.ledger import Ledger
from kf_nav.estimation.integrity.recovery import Answer, Checkpoint, Scope, coasted
from kf_nav.estimation.integrity.traces import trace_of
from kf_nav.estimation.integrity.trust import Effect, Standing, Trust, Verdict, Waits

USED, HELD, SUSPECT, EXCLUDED = Standing
AGREES, OUTLIER, LEAP, RETURN, OUTVOTED, DEFECT, UNTESTED = Verdict
GYRO, WHEELS = ("imu", "gyro"), ("wheels", "wheel_yaw_rate")


def history(*verdicts):
    """One verdict a second. Returns each change, as its time, the new standing and the effect."""
    trust, changes = Trust(), []
    for now, verdict in enumerate(verdicts):
        before = trust.standing
        trust, effect = trust.advanced(verdict, now, Waits(patience=5.0, probation=3.0))
        if trust.standing is not before:
            changes.append((now, trust.standing, effect))
    return changes


def test_a_spike_is_held_off_and_not_named():
    assert history(AGREES, LEAP, AGREES) == [(1, SUSPECT, Effect.NONE), (2, USED, Effect.NONE)]


def test_an_outlier_that_lasts_is_followed_and_never_named():
    assert history(*[OUTLIER] * 6) == [(0, HELD, Effect.NONE), (5, USED, Effect.FOLLOW)]


def test_a_step_that_stays_is_named_and_then_followed():
    expected = [(0, SUSPECT, Effect.NONE), (3, EXCLUDED, Effect.NONE), (6, USED, Effect.FOLLOW)]
    assert history(LEAP, *[OUTLIER] * 6) == expected


def test_an_outvoted_input_is_undone_named_and_let_back_in_only_after_unbroken_agreement():
    changes = history(*[OUTVOTED] * 30, AGREES, AGREES, OUTVOTED, *[UNTESTED] * 5, *[AGREES] * 4)
    assert changes == [(0, SUSPECT, Effect.UNDO), (2, EXCLUDED, Effect.NONE), (41, USED, Effect.NONE)]


def test_each_exclusion_has_its_own_times_and_size_and_a_relapse_needs_the_long_test():
    context = Context(Settings())
    ledger, windows = Ledger(context), []
    for start, size in ((10, 0.5), (40, 1.5)):
        for now in range(start, start + 10):
            verdict = OUTVOTED if now < start + 5 else AGREES
            ledger.advance(GYRO, verdict, Evidence((GYRO, WHEELS), 2.0, size), now, math.inf)
            windows += [ledger.trust(GYRO).window] if now == start + 3 else []
    spans = [(each.since / SECOND, each.until / SECOND, each.how) for each in ledger.exclusions]
    assert spans == [(10, 17, "by 29 degrees"), (40, 47, "by 86 degrees")]
    assert ["by 86 degrees" in each.message for each in context.findings] == [False, True]
    assert windows == [2.0, 20.0] and not ledger.unused


def test_an_input_without_a_vote_is_charged_only_by_the_test_that_it_must_pass():
    def charged(window):
        trusts = {GYRO: Trust(EXCLUDED, window=6.0), WHEELS: Trust()}
        return set(charges([Evidence((GYRO, WHEELS), window)], Isolation(), trusts.get))

    assert charged(2.0) == charged(6.0) == {GYRO} and not charged(20.0)


def place(offset, sigma=0.02, **more):
    return Misfit("position", math.inf, offset, sigma, 0.03**2, abs(offset) > 1, **more)


def hearing(misfit, trust=None, others=(), agreed=PATIENCE, rival=0j):
    return Hearing(misfit, trust or Trust(), others, agreed, rival)


STEPPED = Trust(EXCLUDED, verdict=OUTLIER, offset=3j)


@pytest.mark.parametrize(
    ("case", "verdict"),
    [
        (hearing(place(0.01)), AGREES),
        (hearing(place(3j)), OUTLIER),
        (hearing(place(0.5j, is_leap=True)), LEAP),
        (hearing(place(0.5j, is_leap=True, is_witnessed=False)), AGREES),
        (hearing(place(0.5j, is_leap=True, is_witnessed=False), others=[place(0j)]), LEAP),
        (hearing(place(0.5j, is_leap=True), agreed=1.0), AGREES),
        (hearing(place(0.5j, is_leap=True), rival=0.52j), RETURN),
        (hearing(place(3j), STEPPED), OUTLIER),
        (hearing(place(3j), STEPPED, [place(0j)]), OUTVOTED),
        (hearing(place(3j), STEPPED, [place(0j, 2.0)]), OUTLIER),
        (hearing(place(3j), STEPPED, [place(0j, has_own_frame=True)]), OUTLIER),
        (hearing(place(0.05), STEPPED), AGREES),
        (hearing(place(0.9j), Trust(SUSPECT, verdict=LEAP, offset=0.3j)), AGREES),
    ],
    ids=[
        "sound",
        "far off",
        "leap",
        "leap that nothing would have felt",
        "leap beside another receiver",
        "leap at the start",
        "back to the rival",
        "step",
        "step beside another receiver",
        "step beside a poor one",
        "step beside a localiser",
        "step that is over",
        "skid",
    ],
)
def test_the_verdict_on_a_position(case, verdict):
    assert case.verdict() is verdict


def test_patience_is_earned_and_a_poorer_source_is_never_followed():
    assert hearing(place(3j), agreed=0.0).patience() == 2.0
    assert hearing(place(3j), STEPPED).patience() == PATIENCE
    assert hearing(place(3j), STEPPED, [place(0j, has_own_frame=True)]).patience() == 60.0
    assert hearing(place(3j, 0.5), Trust(HELD, offset=3j), [place(0j)]).patience() == math.inf
    assert hearing(place(3j), Trust(HELD, offset=3j), [place(0j, 0.5)], agreed=5.0).patience() == 5.0


def test_a_step_keeps_the_heading_a_runaway_does_not_and_a_localiser_moves_its_frame():
    assert hearing(place(3j), STEPPED).scope() is Scope.POSITION
    assert hearing(place(9j), Trust(HELD, offset=3j)).scope() is Scope.MOTION
    assert hearing(place(3j, has_own_frame=True), STEPPED, [place(0j)]).scope() is Scope.FRAME


def checkpoint(t, position=0j, yaw=0.0):
    return Checkpoint(t, position, 1e-4, yaw, 1e-4, {}, np.zeros(0), np.zeros(0))


def test_an_answer_comes_on_from_the_checkpoint_by_the_traces():
    t = np.arange(11.0)
    answer = coasted(checkpoint(4.0, 10j, math.pi / 2), trace_of(t, 2 * t), trace_of(t, 5 + 0 * t), 10.0)
    assert (answer.position, answer.yaw) == pytest.approx((22j, math.pi / 2))
    assert coasted(checkpoint(4.0), None, trace_of(t, 0.1 * t), 10.0)[::2] == (None, pytest.approx(0.6))


def aged(doubt, start, end, fix_sigma, is_carried=False):
    for now in range(start, end):
        doubt.age(fix_sigma, is_carried, now, 1.0)
    return doubt.at(end)[0]


def test_an_input_without_a_vote_puts_no_other_in_doubt():
    trusts = {GYRO: Trust(EXCLUDED), WHEELS: Trust(), ("lidar", "wheel_yaw_rate"): Trust(HELD)}
    against_gyro, against_lidar = (Evidence((WHEELS, key), 2.0) for key in trusts if key != WHEELS)
    assert counted([against_gyro, against_lidar, Evidence((WHEELS,))], trusts.get) == [against_lidar]


def test_a_followed_step_is_in_doubt_for_a_minute_or_until_it_comes_back():
    doubt = Doubt()
    doubt.step(0.4j, 0.0)
    assert aged(doubt, 0, 60, 0.02) == 0.4 and aged(doubt, 60, 90, 0.02) < 0.01
    doubt.step(2.0, 100.0)
    doubt.step(-2.05, 110.0)
    assert doubt.at(110.0) == (0.0, 0.0)


@pytest.mark.parametrize(
    ("fix_sigma", "is_of_fixes", "left"), [(0.02, True, 1.0), (0.02, False, 0.0), (5.0, False, 1.0)]
)
def test_fixes_end_a_doubt_at_once_only_if_they_are_not_in_doubt_and_good_enough(
    fix_sigma, is_of_fixes, left
):
    doubt = Doubt()
    doubt.weigh([Answer(3j, 0.0, 0.2), Answer()], checkpoint(0.0), is_of_fixes)
    before, angle = doubt.at(0.0)
    assert before >= 3 and angle == 0.2
    assert aged(doubt, 0, 2, fix_sigma) == left * before and aged(doubt, 2, 30, fix_sigma) < 0.1


def test_in_an_outage_doubt_stays_and_grows_while_the_vehicle_is_carried():
    doubt = Doubt()
    assert aged(doubt, 0, 4, math.inf, is_carried=True) == aged(doubt, 4, 500, math.inf) == 6.0
