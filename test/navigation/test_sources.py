"""Several sources, of which one errs: that one is named and set aside, and the estimate holds."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from driving import run
from scenes import Scene, rows

from kf_nav.core.measurements import SECOND, Fix, Gyro, Odometer
from kf_nav.core.results import Mode
from kf_nav.core.settings import Settings
from kf_nav.navigation.navigator import Navigator

FIELD = rows(6, speed=1.0)  # 120 s
ORIGIN, TURN = 40 - 25j, 2.2  # of a localiser's frame


def robot(script=FIELD, seed=0):
    return Scene(seed, script).gyro()


def ramp(scene, start, end):
    """Seconds since `start`, and zero from `end` on."""
    return (scene.t - start) * scene.between(start, end)


@pytest.mark.parametrize("leap", [30, 3j])
def test_the_better_receiver_is_set_aside_when_it_leaps_and_let_back_in(leap):
    scene = robot().wheels().fixes(0.3, name="other")
    result = run(scene.fixes(extra=leap * scene.between(40, 85)).drive)
    assert result.named("source_faulty") == {"fix"} and "recovered" not in result.codes
    assert result.worst(10) < 0.8 and result.worst(95) < 0.1 and not result.misled()
    assert not result.status.inputs["fix"].is_set_aside
    assert result.status.inputs["fix"].dropped["set aside"] > 200


def test_a_receiver_that_slides_away_is_outvoted_by_the_other_and_the_wheels():
    scene = robot().wheels().fixes(0.3, name="other")
    result = run(scene.fixes(extra=0.25j * ramp(scene, 40, 120)).drive)
    assert result.named("source_faulty") == {"fix"} and result.status.inputs["fix"].is_set_aside
    assert result.worst(10) < 3 and result.worst(70) < 1


def test_the_poorer_receiver_does_no_harm_when_it_errs():
    scene = robot().wheels().fixes()
    result = run(scene.fixes(0.3, extra=8 * scene.between(40, 120), name="other").drive)
    assert result.named("source_faulty") == {"other"} and result.worst(10) < 0.1


def test_a_false_rtk_fix_that_no_other_sensor_felt_is_not_followed():
    scene = robot().wheels()
    result = run(scene.fixes(extra=0.5j * scene.between(44, 52)).drive)
    assert result.named("source_faulty") == {"fix"}
    assert result.worst(10) < 0.25 and result.worst_yaw(15) < 2 and not result.misled()


def test_a_sole_receiver_that_steps_and_stays_is_followed_and_the_heading_survives():
    scene = robot().wheels()
    result = run(scene.fixes(extra=2 * scene.between(44, 120)).drive)
    assert "recovered" in result.codes and result.worst_yaw(15) < 2
    assert np.abs(result.error[result.during(65)] - 2).max() < 0.15
    assert result.column("protection_level")[result.during(47, 100)].min() > 1.9  # Either place may be true.


def test_a_scan_matcher_that_sticks_is_set_aside():
    scene = robot().wheels().fixes(0.5)
    result = run(scene.lidar(stuck=scene.between(42, 75)).drive)
    assert result.named("source_faulty") == {"lidar"} and "wheel_slip" not in result.codes
    assert result.worst(15) < 1.5 and not result.status.inputs["lidar"].is_set_aside


def test_wheels_that_spin_in_an_outage_are_shown_up_by_the_lidar():
    scene = robot().lidar()
    scene.wheels(scene.velocity + 1.0 * scene.between(64, 72)).fixes(heard=~scene.between(60, 95))
    result = run(scene.drive)
    assert result.named("wheel_slip") == {"speed"} and "source_faulty" not in result.codes
    assert result.worst(15) < 1 and result.column("is_slipping")[result.during(66, 72)].any()


def test_a_localiser_in_its_own_frame_carries_the_robot_through_a_building():
    scene = robot(rows(9, speed=1.0)).wheels()
    scene.fixes(heard=~scene.between(50, 160)).localiser(ORIGIN, TURN, heard=scene.between(25, 170))
    result = run(scene.drive)
    assert not result.codes and result.worst(10) < 0.25 and not result.misled()
    latitude, longitude, _, yaw = result.status.inputs["amcl"].datum
    assert abs(complex(*scene.drive.map.to_map(latitude, longitude)) - ORIGIN) < 0.5
    assert abs(cmath.phase(cmath.rect(1, yaw - TURN))) < 0.01


def test_a_loop_closure_moves_the_localisers_frame_and_not_the_robot():
    scene = robot().wheels()
    scene.fixes(heard=scene.t < 90).localiser(ORIGIN, TURN, extra=3 * scene.between(50, 120))
    result = run(scene.drive)
    assert result.worst(10) < 0.3 and not result.status.inputs["amcl"].is_set_aside


def test_without_fixes_the_localisers_frame_is_the_map():
    result = run(robot().wheels().localiser().drive, fix_topics=(), pose_topics=("amcl",))
    assert not result.codes and result.worst(1) < 0.2 and result.worst_yaw(1) < 2


def test_two_receivers_give_a_heading_at_rest():
    scene = robot([(20, 0, 0)]).wheels().fixes(lever=0.6).fixes(lever=-0.6, name="other")
    result = run(scene.drive)
    assert not result.codes and result.worst_yaw(5) < 3


def test_a_disturbed_compass_does_no_harm():
    scene = robot().wheels().fixes(0.5)
    result = run(scene.heading(0.03, extra=0.7 * scene.between(42, 70)).drive)
    assert result.worst_yaw(15) < 5 and result.worst(15) < 1.5


def test_a_right_heading_is_believed_when_the_antenna_is_off_centre_in_tight_turns():
    turns = [(5, 0.4, 0.0), (7, 0.15, 0.6), (3, 0.4, 0.0), (5, 0.1, -0.7)] * 6
    result = run(robot(turns).wheels().fixes(lever=1.2 + 0.6j).heading().drive)
    assert not result.codes and result.worst_yaw(5) < 2


@pytest.mark.parametrize("seed", range(2))
def test_a_robot_that_stands_for_long_under_noisy_fixes_keeps_its_heading(seed):
    scene = robot([*rows(3, speed=1.0), (420, 0, 0), (10, 1.0, 0)], seed)
    result = run(scene.wheels().fixes(2.0, rate=1).drive, period=2.0)
    assert not result.codes and result.worst_yaw(60) < 12 and not result.column("is_slipping").any()


def test_a_disabled_input_is_not_used_and_a_silent_one_keeps_only_its_calibration():
    scene = robot(rows(12, speed=1.0)).wheels().fixes(0.5, name="other", rate=1)
    scene.fixes(extra=5 * scene.between(40, 200), rate=1)
    navigator, sizes, errors = Navigator(settings := Settings()), {}, {}
    for each in sorted(scene.drive.measurements, key=lambda each: each.stamp):
        navigator.add(each)
        if each.source == "fix":
            t, estimate = each.stamp // SECOND, navigator.estimate(each.stamp)
            navigator.configure(replace(settings, disabled_topics=("fix", "speed") * (39 <= t < 200)))
            sizes[t] = len(navigator._history.engine.filter.state.bank.mean)
            errors[t] = abs(complex(estimate.east, estimate.north) - scene.position[scene.t >= t][0])
            if t == 199:
                scale = navigator.status(each.stamp).calibration["odometer_scale"]
    assert "source_faulty" not in {each.code for each in navigator.findings()}
    assert navigator.status(each.stamp).inputs["fix"].dropped["disabled"] == 161
    assert max(errors[t] for t in range(40, 200)) < 2.5 and errors[239] < 0.1
    assert sizes[199] < sizes[38] == sizes[239]
    assert math.isclose(scale.value, 1.02, abs_tol=0.005)


def sound_robot(seed, count, sigma):
    scene = robot(rows(count, speed=1.0), seed).wheels().lidar().heading(0.03)
    return scene.fixes(sigma).fixes(max(2 * sigma, 0.5), name="other").localiser(ORIGIN, TURN).drive


@pytest.mark.parametrize(
    ("seed", "count", "sigma"),
    [
        (0, 8, 0.015),
        (1, 8, 1.0),
        *(pytest.param(seed, 90, (0.015, 0.2, 1.0)[seed % 3], marks=pytest.mark.sweep) for seed in range(6)),
    ],
)
def test_sound_sources_raise_no_alarm(seed, count, sigma):
    result = run(sound_robot(seed, count, sigma))
    assert not result.codes and result.misled() < 0.01 and result.rmse() < 1.5 * sigma + 0.02


@pytest.mark.parametrize("seed", [10, 32, 34, 45])
def test_half_turns_under_rough_fixes_do_not_pass_for_a_gyro_of_the_wrong_sign(seed):
    """In these drives, the chords across the turns happen to bend the other way."""
    assert not run(Scene(seed, rows(6)).wheels().gyro().fixes(1.0).drive, period=5).codes


@pytest.mark.parametrize("seed", range(4))
def test_a_localiser_does_not_fix_its_frame_on_the_first_heading_of_rough_fixes(seed):
    scene = robot([*rows(1, speed=1.0), (90, 1.0, 0.01)], seed).wheels().fixes(1.5, white=0.15)
    result = run(scene.localiser(ORIGIN, TURN).drive)
    frame = result.status.inputs["amcl"].frame
    assert abs(math.remainder(frame.yaw - TURN, math.tau)) < 4 * frame.yaw_sigma < 0.1
    assert not result.codes and not result.misled() and result.rmse() < 3.5


def test_a_localiser_alone_cannot_improve_the_heading_of_an_initial_pose():
    scene = robot().wheels().localiser(ORIGIN, TURN)
    result = run(scene.drive, initial_pose=(0.0, 0.0, scene.yaw[0] + 0.2))
    assert result.status.inputs["amcl"].frame.yaw_sigma > 0.15 and not result.misled()


def test_a_localiser_that_is_silent_at_rest_is_no_outage():
    scene = robot([(20, 1, 0), (20, 0, 0), (20, 1, 0)]).wheels()
    result = run(scene.localiser(heard=scene.t < 21).drive, fix_topics=(), pose_topics=("amcl",))
    is_tracking = np.array([each.mode is Mode.TRACKING for each in result.estimates])
    assert is_tracking[result.during(5, 39)].all() and not is_tracking[-1]


@pytest.mark.parametrize("sensor", ["imu", "gyro"])
def test_without_fixes_the_imu_shows_that_the_lidar_sticks_and_not_the_wheels(sensor):
    scene = getattr(Scene(0, FIELD), sensor)().wheels()
    start = 65 if sensor == "imu" else 75  # A gyro can tell only in a turn.
    scene.fixes(heard=scene.t < 55).lidar(stuck=scene.between(start, 85), turns=False)
    result = run(scene.drive, correction_time=0.0)
    assert result.named("source_faulty") == {"lidar"} and not result.misled()
    assert result.worst(15) < 2.5 and result.worst_yaw(15) < 15


def test_a_start_in_motion_is_not_taken_for_a_leap():
    for seed in range(8):
        navigator, random = Navigator(), np.random.default_rng(seed)
        for tick in range(7):
            stamp, place = tick * SECOND // 5, cmath.rect(0.4 * tick, 2.0)
            seen = place + complex(*random.normal(0, 0.3, 2))
            navigator.add(Gyro(stamp, "gyro", 0.01))
            navigator.add(Odometer(stamp, "speed", 2.0))
            navigator.add(Fix(stamp, "fix", seen.real, seen.imag, (0.09, 0.0, 0.09)))
        estimate = navigator.estimate(stamp)
        assert abs(complex(estimate.east, estimate.north) - place) < 1.0
