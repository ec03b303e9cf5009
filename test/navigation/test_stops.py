"""Why and for how long a robot is not localized, as the node's log says it."""

import re

import numpy as np
import pytest
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND, GeoFix, Odometer, Pose
from kf_nav.core.memory import Memory, StoredPose
from kf_nav.core.results import Cause, Estimate, Mode, Trouble
from kf_nav.core.settings import Settings
from kf_nav.navigation.latest import Latest
from kf_nav.navigation.navigator import Navigator
from kf_nav.navigation.stops import Stops
from kf_nav.offline.verdict.standstill import on_standstill
from kf_nav.ros.stop_log import StopLog

STEP = SECOND // 10
OUTAGE = Cause(Trouble.OUTAGE, "no fix", has_heading=True)
FLOAT = Cause(Trouble.POOR_FIXES, "float", has_heading=True)
NO_HEADING = Cause(Trouble.HEADING, "no heading")


def field():
    return Scene(0, rows(3, 1.0)).wheels().gyro()


def logged(measurements, lead=0, **settings):
    """The log of a minute. Measurements are queued `lead` ahead of the outputs, as in a replay."""
    navigator = Navigator(Settings(**{"alert_limit": 0.4, "fix_latency_sigma": 0.0} | settings))
    stops = Stops(navigator.cause)
    log = StopLog(stops)
    waiting = sorted(measurements, key=lambda each: -each.stamp)
    lines = []
    for stamp in range(0, 60 * SECOND, STEP):
        while waiting and waiting[-1].stamp <= stamp + lead:
            navigator.add(waiting.pop())
        stops.follow(stamp, navigator.estimate(stamp))
        lines += [(stamp / SECOND, line.text) for line in log.lines()]
    return lines


def test_an_outage_gets_its_age_the_level_and_the_time_lost():
    scene = field()
    (fell, why), (rose, back) = logged(scene.fixes(heard=~scene.between(22, 52)).drive.measurements)
    age, level = re.fullmatch(
        r"Not localized: no fix for (\S+) s; level (\S+) m, limit 0.4 m\.", why
    ).groups()
    assert float(age) == pytest.approx(fell - 21.8, abs=0.51) and 0.4 < float(level) < 0.45
    assert back == f"Localized again after {rose - fell:.1f} s." and rose > 52


def test_a_replay_says_the_same_though_it_has_queued_what_ends_a_silence():
    heard = [each for each in field().fixes().drive.measurements if not 22 < each.stamp / SECOND < 23.2]
    live = logged(heard, alert_limit=0.0)
    assert "no input for" in live[0][1] and logged(heard, lead=SECOND, alert_limit=0.0) == live


def test_a_lone_fix_does_not_hide_the_outage_after_it():
    latest = Latest()
    for tenths in (*range(100), 140, 190):
        latest.add(Pose(tenths * STEP, "amcl", 0.0, 0.0, 0.0))
    latest.forget(15 * SECOND)
    ((measurement, period),) = latest.at(18 * SECOND)
    assert (measurement.stamp, period) == (14 * SECOND, STEP)


def float_fixes(scene):
    return scene.fixes(stated=np.where(scene.between(22, 99), 0.8, 0.015)).drive.measurements


def leaping_fixes(scene):
    return scene.fixes(extra=3 * scene.between(22, 28)).drive.measurements


def silent_inputs(scene):
    return [each for each in scene.fixes().drive.measurements if not 22 < each.stamp / SECOND < 25]


def unstated_fixes(scene):
    return scene.fixes(stated=0).drive.measurements


def unstated_poses(scene):
    measurements = scene.localiser().drive.measurements
    return [each._replace(covariance=None) if isinstance(each, Pose) else each for each in measurements]


@pytest.mark.parametrize(
    ("make", "settings", "cause"),
    [
        (float_fixes, {}, r"fix states a sigma of 0.8 m; level"),
        (leaping_fixes, {}, r"the fixes have jumped, or inputs disagree, by [23]\.|of fix is set aside"),
        (silent_inputs, {"alert_limit": 0.0}, r"no input for 0.\d s\.$"),
        (unstated_fixes, {"fix_sigma": 0.25}, r"fix states no accuracy, and fix_sigma is 0.25 m; level"),
        (
            unstated_poses,
            {"fix_topics": (), "pose_topics": ("amcl",), "pose_sigma": 0.3},
            r"amcl states no accuracy, and pose_sigma is 0.3 m; level",
        ),
    ],
)
def test_each_cause_is_named(make, settings, cause):
    _, first = logged(make(field()), **settings)[0]
    assert first.startswith("Not localized") and re.search(cause, first), first


def test_a_receiver_that_stays_off_is_named_once_it_is_set_aside():
    scene = field()
    navigator = Navigator(Settings(alert_limit=0.4))
    for each in sorted(
        scene.fixes(extra=30 * scene.between(22, 99)).drive.measurements, key=lambda m: m.stamp
    ):
        if each.stamp <= 25 * SECOND:
            navigator.add(each)
    assert navigator.cause(25 * SECOND).text.startswith(
        "the position of fix is set aside (source_faulty, by 30 m)"
    )


def test_fixes_far_from_a_stored_datum_are_named():
    pose = StoredPose(0, 0.0, 0.0, 0.0, (0.01, 0.0, 0.01), 0.001)
    navigator = Navigator(memory=Memory(datum=(48.0, 11.0, 0.0, 0.0), pose=pose))
    for tenths in range(5):
        navigator.add(Odometer(tenths * STEP, "speed", 0.0))
        navigator.add(GeoFix(tenths * STEP, "fix", 50.7, 11.0))
    assert re.match(r"the fixes are 300.\d km from the datum", navigator.cause(4 * STEP).text)


def scripted(*parts):
    """Follows parts of (seconds, cause), in which the robot is localized if the cause is None."""
    causes = [cause for seconds, cause in parts for _ in range(round(seconds * 10))]
    stops = Stops(lambda stamp: causes[stamp // STEP])
    log = StopLog(stops)
    lines = []
    for index, cause in enumerate(causes):
        estimate = Estimate(index * STEP, *[0.0] * 18, False, cause is None, Mode.TRACKING)._replace(
            speed=1.0
        )
        stops.follow(estimate.stamp, estimate)
        lines += [(index / 10, line.text) for line in log.lines()]
    return stops, lines


def test_the_wait_for_a_first_heading_is_no_stop():
    stops, lines = scripted((100, NO_HEADING), (3, FLOAT), (20, None))
    assert (stops.count, stops.lost, lines) == (0, 0, [])


def test_a_long_drive_without_a_heading_is_not_fine():
    def levels(seconds):
        stops, _ = scripted((seconds, NO_HEADING), (60, None))
        return {remark.level for remark in on_standstill(stops, 0.5)}

    assert levels(10) == {"fine"} and "check" in levels(70)


def test_a_robot_that_has_a_heading_and_never_starts_has_stood_since_then():
    stops, lines = scripted((20, NO_HEADING), (30.1, FLOAT))
    assert lines == [(30.0, "Not localized for 10.0 s now: float.")]
    assert (stops.current.since, stops.lost, stops.on_duty) == (20 * SECOND, 30 * SECOND, 30 * SECOND)


def test_a_stop_that_outlasts_its_first_cause_names_the_main_one():
    stops, lines = scripted((5, None), (2, OUTAGE), (20, FLOAT), (1, None))
    assert lines[-1] == (27.0, "Localized again after 22.0 s. For most of that time: float.")
    assert stops.last.why == "no fix. Then mostly: float"


def test_the_longest_stops_are_kept():
    lengths = 3, 9, 1, 8, 2, 7, 6, 1, 5, 4
    stops, _ = scripted(*(part for length in lengths for part in ((1, None), (length, OUTAGE))), (1, None))
    assert [stop.length / SECOND for stop in stops.ranked()] == [9, 8, 7, 6, 5] and stops.count == 10


def test_a_flag_that_flaps_gets_few_lines_which_still_add_up():
    stops, lines = scripted(*[(1.2, None), (0.8, OUTAGE)] * 300, (70, None))
    assert len(lines) <= 2 * 5 + 3 * 10
    text = "\n".join(text for _, text in lines)
    single = re.findall(r"again after (\S+) s", text)
    counts, totals = zip(*re.findall(r"(\d+) more times, for (\S+) s in all", text), strict=True)
    assert len(single) + sum(map(int, counts)) == stops.count == 300
    assert sum(map(float, (*single, *totals))) == pytest.approx(240)


def test_a_long_stop_after_many_short_ones_is_logged_while_it_lasts():
    _, lines = scripted(*[(1, None), (1, OUTAGE)] * 10, (1, None), (100, FLOAT), (1, None))
    assert lines[-2:] == [
        (61.0, "Not localized for 40.0 s now: float."),
        (121.0, "Localized again after 100.0 s."),
    ]


def test_a_jump_of_the_clock_is_no_time_lost():
    stops, _ = scripted((1, None), (2.1, OUTAGE))
    stops.clock_jumped()
    stops.follow(3600 * SECOND, Estimate(0, *[0.0] * 18, False, True, Mode.TRACKING))
    assert stops.lost == 2 * SECOND
