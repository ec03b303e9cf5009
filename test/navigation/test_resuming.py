"""A restart from what was remembered, a step of the clock, and the word on whether the robot is localized."""

from dataclasses import replace

import numpy as np
import pytest
from driving import Run, altered, run
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND, GeoFix
from kf_nav.core.results import Estimate, Mode
from kf_nav.core.settings import PARAMETERS, Settings
from kf_nav.navigation.navigator import Navigator
from kf_nav.navigation.supervisor import Supervisor

DOCKED = [*rows(3, speed=1.0), (30, 0, 0), *rows(2, speed=1.0)]  # at rest from 60 s to 90 s
DAY = 86400 * SECOND


def between(drive, start, end=np.inf):
    return [each for each in drive.measurements if start <= each.stamp / SECOND < end]


def restarted(drive, stop, start, change=lambda memory: memory, **settings):
    memory = run(drive, between(drive, 0, stop), **settings).navigator.memory()
    return run(drive, between(drive, start), memory=change(memory), **settings)


def mower(script=DOCKED, **fixes):
    scene = Scene(0, script).wheels().gyro()
    return scene.fixes(**{name: value(scene) for name, value in fixes.items()})


@pytest.mark.parametrize("clock", [0, -DAY, 300 * DAY])
def test_a_robot_that_was_left_under_a_roof_knows_where_it_is_whatever_the_clock_says(clock):
    drive = mower(heard=lambda scene: ~scene.between(62, 105)).drive
    result = restarted(drive, 70, 80, lambda memory: memory.at(memory.stamp + clock), alert_limit=1.0)
    assert result.t[0] <= 80.5 and result.worst(80, 90) < 0.1 and result.worst_yaw(80) < 2
    assert result.worst(80) < 0.5 and not result.misled() and not result.codes
    assert result.column("is_localized")[result.during(80, 90)].all()


def test_the_calibration_is_kept_and_ages():
    drive, sigmas = mower(heard=lambda scene: scene.t < 62).drive, []
    for age in (0, 300 * DAY):
        memory = run(drive, between(drive, 0, 70)).navigator.memory()
        result = run(drive, between(drive, 80, 85), memory=memory.at(memory.stamp - age))
        scale = result.status.calibration["odometer_scale"]
        sigmas.append(scale.sigma)
        assert scale.value == pytest.approx(1.0 if age else 1.02, abs=0.005)
    assert sigmas[1] > 5 * sigmas[0]


def test_a_moving_robot_is_carried_over_a_short_gap_and_has_no_pose_after_a_long_one():
    drive = mower(heard=lambda scene: ~scene.between(24, 100)).drive
    short, long = restarted(drive, 25, 28), restarted(drive, 25, 50)
    assert short.t[0] <= 28.5 and short.worst(28, 35) < 1 and not short.misled()
    assert short.column("protection_level")[0] > 3
    assert long.t[0] >= 100 and long.worst(100) < 0.6


@pytest.mark.parametrize(("east", "yaw"), [(40.0, 2.0), (0.0, 3.0), (1.5, 0.0)])
def test_fixes_that_contradict_the_stored_pose_win_and_its_heading_goes_too(east, yaw):
    def carried_away(memory):
        return memory._replace(
            pose=memory.pose._replace(east=memory.pose.east + east, yaw=memory.pose.yaw + yaw)
        )

    result = restarted(mower().drive, 70, 80, carried_away)
    assert result.worst(82) < 1 and not result.column("is_localized")[result.during(82, 90)].any()
    assert result.worst(100) < 0.1 and result.worst_yaw(100) < 3


def test_a_localisers_frame_is_kept():
    scene = mower(heard=lambda scene: scene.t < 62).localiser(30 + 9j, 1.0)
    result = restarted(scene.drive, 70, 80, lambda memory: memory._replace(pose=None))
    assert result.t[0] <= 81 and result.worst(80) < 0.25 and not result.misled()


def test_a_datum_in_the_settings_wins_and_the_pose_is_carried_into_its_map():
    drive = mower(heard=lambda scene: scene.t < 62).drive
    memory = run(drive, between(drive, 0, 70)).navigator.memory()
    kept = run(drive, between(drive, 80, 85), memory=memory, datum=())
    moved = run(drive, between(drive, 80, 85), memory=memory, datum=(48.001, 11.002, 500.0), datum_yaw=1.0)
    assert kept.navigator.map.datum == drive.map.datum
    here, there = (each.navigator.map.to_geodetic(*each.estimates[-1][1:3]) for each in (kept, moved))
    assert there == pytest.approx(here, abs=1e-8)
    assert moved.yaw_error[-1] == pytest.approx(-1.0, abs=0.02)


def test_initial_pose_gives_a_start_with_no_fix():
    scene = mower(heard=lambda scene: scene.t > 20)
    result = run(scene.drive, initial_pose=(0.0, 0.0, scene.yaw[0]))
    assert result.t[0] <= 0.5 and result.worst(0, 15) < 1 and result.worst(25) < 0.1


@pytest.mark.parametrize("step", [-3 * SECOND, DAY])
def test_a_step_of_the_clock_keeps_the_heading(step):
    drive, navigator, estimates = mower().drive, Navigator(), []
    for each in sorted(drive.measurements, key=lambda each: each.stamp):
        shift = DAY + step * (each.stamp >= 70 * SECOND)
        navigator.add(each._replace(stamp=each.stamp + shift), each.stamp + shift)
        if each.source == "fix" and (estimate := navigator.estimate(each.stamp + shift)):
            estimates.append(estimate._replace(stamp=each.stamp))
    result = Run(drive, navigator, estimates)
    assert result.worst_yaw(20) < 2 and result.worst(20) < 0.15
    assert all(each.mode is Mode.TRACKING for each in estimates if each.stamp > 71 * SECOND)


NOISES = [name for name, each in PARAMETERS.items() if each.live and each.limits and name != "alert_limit"]


@pytest.mark.parametrize("sigma", [0.015, 1.0])
@pytest.mark.parametrize(
    "ends", [*range(5), *(pytest.param(each, marks=pytest.mark.sweep) for each in range(5, 40))]
)
def test_it_returns_to_good_fixes_within_seconds_of_sane_settings(ends, sigma):
    """All at their lower limits, all at their upper ones, and mixtures."""
    scene, sane = Scene(ends, rows(4, speed=2.0)).wheels().imu().fixes(sigma), Settings()
    picks = [ends] * len(NOISES) if ends < 2 else scene.random.integers(2, size=len(NOISES))
    wild = replace(
        sane, **{name: PARAMETERS[name].limits[end] for name, end in zip(NOISES, picks, strict=True)}
    )
    navigator, estimates = Navigator(sane), []
    for each in sorted(scene.drive.measurements, key=lambda each: each.stamp):
        navigator.configure(wild if 42 <= each.stamp / SECOND < 46 else sane)
        navigator.add(each)
        if each.source == "fix":
            estimates.append(navigator.estimate(each.stamp))
    assert Run(scene.drive, navigator, list(filter(None, estimates))).worst(54) < 4 * sigma + 0.5


def test_the_level_grows_in_an_outage_until_the_robot_is_not_localized_and_shrinks_after():
    result = run(mower(rows(10, 1.0), heard=lambda scene: ~scene.between(60, 170)).drive, alert_limit=1.0)
    is_localized, level = result.column("is_localized"), result.column("protection_level")
    assert not result.misled() and np.count_nonzero(np.diff(is_localized)) == 3
    assert not is_localized[0] and is_localized[-1] and not is_localized[level > 1].any()


def test_with_all_inputs_dead_it_is_not_localized():
    navigator = run(drive := mower().drive, between(drive, 0, 70)).navigator
    assert navigator.estimate(70 * SECOND).is_localized and not navigator.estimate(73 * SECOND).is_localized


def test_localized_does_not_flicker_at_the_limit():
    supervisor, blank = Supervisor(), Estimate(*[0] * 20, True, Mode.TRACKING)
    levels = [0.5] * 10 + [0.98, 1.02] * 100 + [0.5] * 15
    said = [
        supervisor.judged(
            blank._replace(stamp=index * SECOND // 10, protection_level=level), 1.0
        ).is_localized
        for index, level in enumerate(levels)
    ]
    assert np.flatnonzero(np.diff(said)).tolist() == [10, 218]


@pytest.fixture(scope="module")
def docked():
    """A drive with no fixes after 62 s, and what was known at 70 s."""
    drive = mower(heard=lambda scene: scene.t < 62).drive
    return drive, run(drive, between(drive, 0, 70)).navigator.memory()


@pytest.mark.parametrize("is_older", [False, True], ids=["with its settings", "from an older file"])
@pytest.mark.parametrize(
    ("name", "value"), [("odometer_scale", 1.25), ("gyro_bias", 0.01), ("fix_latency", 0.4)]
)
def test_a_setting_that_was_changed_wins_over_what_was_learnt(docked, name, value, is_older):
    _, memory = docked
    memory = memory._replace(settings={}) if is_older else memory
    before = {each.name for each in memory.calibration}
    after = Navigator(Settings(**{name: value}), memory=memory).memory().calibration
    assert name in before and after == tuple(each for each in memory.calibration if each.name != name)


def test_new_wheels_are_driven_on_the_scale_that_was_set_for_them(docked):
    drive, memory = docked
    changed = altered(drive, "speed", lambda each: each._replace(speed=each.speed * 1.25 / 1.02), 80)
    later = [each for each in changed if each.stamp >= 80 * SECOND]
    result = run(drive, later, memory=memory, odometer_scale=1.25)
    assert result.status.calibration["odometer_scale"].value == pytest.approx(1.25, abs=0.01)
    assert result.worst(80) < 1


def test_what_was_learnt_under_a_setting_is_kept_until_that_changes_even_back_to_its_default():
    drive, settings = mower(rows(2, speed=1.0)).drive, {"odometer_scale": 1.06, "datum_yaw": 0.5}
    memory = run(drive, **settings).navigator.memory()
    same, default = Navigator(Settings(**settings), memory=memory), Navigator(memory=memory)
    assert same.memory().calibration == memory.calibration and same.map.yaw == 0.5
    assert "odometer_scale" not in {each.name for each in default.memory().calibration}
    assert default.map.yaw == 0 and default.memory().pose.yaw == pytest.approx(memory.pose.yaw + 0.5)


@pytest.mark.parametrize(
    ("latitude", "has_datum"),
    [(50.7, False), (50.7, True), (-60.0, False), (-60.0, True)],
)
def test_a_robot_that_was_shipped_is_not_localized_from_the_first_fix_on(docked, latitude, has_datum):
    drive, memory = docked
    fixes = [GeoFix(t * SECOND, "fix", latitude, 11.0, 0.0, (1.0, 0.0, 1.0)) for t in range(83, 90)]
    datum = drive.map.datum if has_datum else ()
    result = run(drive, between(drive, 80, 90) + fixes, memory=memory, datum=datum)
    assert result.column("is_localized")[result.during(81, 83)].all()
    assert not result.column("is_localized")[result.during(83)].any()
    if not has_datum:
        assert result.column("protection_level")[result.during(83)].min() > 290e3


def test_one_wild_fix_at_the_start_costs_a_resumed_robot_only_a_moment(docked):
    drive, memory = docked
    here = drive.map.to_geodetic(memory.pose.east, memory.pose.north)
    fixes = [GeoFix(t * SECOND, "fix", *here, 0.0, (1.0, 0.0, 1.0)) for t in range(82, 90)]
    fixes[0] = fixes[0]._replace(latitude=50.7)
    result = run(drive, between(drive, 80, 90) + fixes, memory=memory, datum=())
    assert result.t[~result.column("is_localized")].tolist() == [82, 82.5, 83]
    assert result.navigator.map.datum == drive.map.datum
